"""The plot of parametric drift."""

import math
from dataclasses import astuple

import numpy as np
from matplotlib.figure import Figure

from analysis.drift import Drift
from analysis.plots.style import BAND_ALPHA, LIMIT_COLOUR, colour, finish, label, new_grid

_MOST_PANELS = 12


def plot_drift(drift: Drift) -> Figure:
    """Draw a panel per parameter: the mean change, its interval and the extreme devices."""
    largest = sorted(drift.parameters, key=lambda each: -abs(each.worst_percent))[:_MOST_PANELS]
    shown = [each for each in drift.parameters if each in largest]
    figure, panels = new_grid(len(shown), "Parametric drift")
    for axes, parameter in zip(panels, shown, strict=True):
        points = np.array([astuple(point) for point in parameter.points], dtype=float)
        hours, _, mean, lower, upper, lowest, highest = points.T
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
    return finish(figure, note=note)
