"""The words that a code cannot mend, device by device."""

import numpy as np
from matplotlib.figure import Figure

from analysis.correction import Correction
from analysis.plots import style

_MOST_DEVICES = 20


def plot_correction(correction: Correction) -> Figure:
    """Draw each device's lost words now, after retiring rows, and at the mission's end."""
    shown = correction.devices[:_MOST_DEVICES]
    figure, axes = style.new_figure(f"A code that mends {correction.code}", "Words lost")
    figure.set_figheight(2.4 + 0.4 * len(shown))
    series: dict[str, list[float]] = {"now": [each.uncorrectable_words for each in shown]}
    if correction.spare_rows:
        series["after retiring rows"] = [each.words_after_retiring for each in shown]
    if any(each.mission_words is not None for each in shown):
        series["expected at the mission's end"] = [each.mission_words or 0 for each in shown]
    height = 0.8 / len(series)
    for index, (name, words) in enumerate(series.items()):
        places = np.arange(len(shown)) + height * (index + 0.5) - 0.4
        bars = axes.barh(places, words, height, color=style.colour(index), label=name)
        axes.bar_label(bars, [f"{count:,.4g}" for count in words], padding=3, fontsize=8)
    style.name_ticks(axes, [each.device for each in shown], vertical_axis=True)
    axes.invert_yaxis()
    axes.set_xlim(0, 1.15 * max([1, *(count for words in series.values() for count in words)]))
    style.whole_ticks(axes.xaxis)
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False, fontsize=9)
    more = len(shown) < len(correction.devices)
    note = f"These are the worst {len(shown)} of {len(correction.devices)} devices." * more
    return style.finish(figure, note=note)
