"""The plot of parametric drift."""

import math

import numpy as np
from matplotlib.figure import Figure

from analysis.drift import Drift
from analysis.plots.style import BAND_ALPHA, LIMIT_COLOUR, colour, finish, label, new_panels

_MOST_PANELS = 12


def plot_drift(drift: Drift, *, simulated: bool = False) -> Figure:
    """Draw a panel per parameter: the mean change, its interval and the extreme devices."""
    largest = sorted(drift.parameters, key=lambda each: -abs(each.worst_percent))[:_MOST_PANELS]
    shown = [each for each in drift.parameters if each in largest]
    columns = min(len(shown), 3)
    figure, panels = new_panels(math.ceil(len(shown) / columns), columns, "Parametric drift")
    for axes in panels[len(shown) :]:
        axes.set_visible(False)
    for axes, parameter in zip(panels, shown, strict=False):
        hours, mean, lower, upper, lowest, highest = np.array(
            [
                (
                    p.readout_hours,
                    p.mean_percent,
                    p.mean_lower,
                    p.mean_upper,
                    p.lowest_percent,
                    p.highest_percent,
                )
                for p in parameter.points
            ],
            dtype=float,
        ).T
        axes.fill_between(hours, lower, upper, color=colour(0), alpha=BAND_ALPHA, linewidth=0)
        axes.plot(hours, mean, "o-", color=colour(0), ms=4)
        axes.plot(hours, lowest, ":", hours, highest, ":", color=colour(0), lw=1)
        if drift.limit_percent is not None:
            limit = math.copysign(drift.limit_percent, parameter.worst_percent)
            axes.axhline(limit, color=LIMIT_COLOUR, lw=1)
        where = "" if parameter.temperature_c is None else f" at {parameter.temperature_c:g} °C"
        axes.set_title(label(parameter.parameter) + where, fontsize=10)
        axes.set(xlabel="Stress hours", ylabel="Change (%)")
    note = f"Shaded: {100 * drift.confidence:g}% interval of the mean. Dotted: the extreme devices."
    if drift.limit_percent is not None:
        note += " Red: the limit."
    if len(shown) < len(drift.parameters):
        note += f" These are the {len(shown)} of {len(drift.parameters)} that moved most."
    return finish(figure, simulated=simulated, note=note)
