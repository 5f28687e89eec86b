"""Groups of devices on one plot: their histories, and their ratios to a reference."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from analysis.comparison import Comparison
from analysis.plots import style

_MOST_GROUPS = 14


def plot_comparison(
    comparison: Comparison,
    histories: pd.DataFrame,
    *,
    title: str,
    x_label: str,
    y_label: str,
    as_given: bool = False,
) -> Figure:
    """Overlay each `group`'s `value` against `hours`, beside the ratios in the same colours.

    Where a group has several values at one time, the line is their median and the band their range.
    With `as_given`, the rows are joined as they come instead, which suits a staircase.
    """
    figure, (overlay, ratios) = style.new_panels(1, 2, title, (10, 3.9))
    shown = [comparison.reference, *comparison.groups][:_MOST_GROUPS]
    for index, each in enumerate(shown):
        rows = histories[histories["group"] == each.group]
        name, colour = style.label(each.group), style.colour(index)
        if as_given:
            overlay.plot(rows["hours"], rows["value"], color=colour, label=name)
            continue
        own = rows.groupby("hours")["value"]
        middle = own.median()
        overlay.fill_between(
            middle.index, own.min(), own.max(), color=colour, alpha=style.BAND_ALPHA, linewidth=0
        )
        overlay.plot(middle, marker=style.marker(index), color=colour, markersize=4, label=name)
    overlay.set(xlabel=x_label, ylabel=y_label)
    if histories["value"].max() > 100 * histories["value"].min() > 0:
        overlay.set_yscale("log")
    elif (histories["value"] % 1 == 0).all():
        style.whole_ticks(overlay.yaxis)
    overlay.legend(fontsize=8)
    _draw_ratios(ratios, comparison)
    note = (
        f"Bars are {100 * comparison.confidence:g}% bounds. One that meets the edge has no limit "
        "on that side."
    )
    if len(shown) <= len(comparison.groups):
        note += f" These are the first {len(shown)} of {len(comparison.groups) + 1} groups."
    return style.finish(figure, note=note)


def _draw_ratios(axes: Axes, comparison: Comparison) -> None:
    groups = comparison.groups[: _MOST_GROUPS - 1]
    values = [1.0, *(v for each in groups for v in (each.ratio, each.lower, each.upper) if v)]
    room = max(max(values) / min(values), 1.01) ** 0.15
    left, right = min(values) / room, max(values) * room
    for place, each in enumerate(groups):
        colour = style.colour(place + 1)
        if each.p_value is not None:
            axes.hlines(place, each.lower or left, each.upper or right, color=colour)
        if each.ratio:
            axes.plot(each.ratio, place, style.marker(place + 1), color=colour)
    axes.axvline(1, color=style.colour(0), linewidth=1)
    style.name_ticks(axes, [each.group for each in groups], vertical_axis=True)
    if right / left > 4:
        axes.set_xscale("log")
    axes.set(xlim=(left, right), ylim=(len(groups) - 0.5, -0.5))
    axes.set_xlabel(f"Ratio to {style.label(comparison.reference.group)}")
    if right / left > 4:
        style.plain_log_ticks(axes.xaxis)
