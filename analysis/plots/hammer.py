"""The plot of first flipping counts over stress hours."""

import numpy as np
from matplotlib.figure import Figure

from analysis.hammer import HammerSeries, HammerStudy
from analysis.plots.style import BAND_ALPHA, colour, finish, marker, new_grid, whole_ticks


def describe(series: HammerSeries) -> str:
    words = [f"{series.sides}-sided"]
    for value, unit in ((series.open_ns, "ns open"), (series.temperature_c, "°C")):
        if value is not None:
            words.append(f"{value:g} {unit}")
    return ", ".join(words)


def plot_first_flips(study: HammerStudy) -> Figure:
    """Draw a panel for each way of hammering, with stressed devices beside the controls."""
    figure, panels = new_grid(len(study.series), "First flipping count")
    for axes, series in zip(panels, study.series, strict=True):
        for control, name in enumerate(("Stressed", "Controls")):
            points = [
                (each.readout_hours, each.lowest_count, each.median_count)
                for each in series.readouts
                if each.control == control
            ]
            if points:
                hours, lowest, median = np.array(points, float).T
                shade = colour(control)
                axes.fill_between(hours, lowest, median, color=shade, alpha=BAND_ALPHA, linewidth=0)
                axes.plot(hours, median, color=shade, marker=marker(control), ms=4, label=name)
                axes.plot(hours, lowest, ":", color=shade, marker=marker(control), ms=2, lw=1)
        axes.set_title(describe(series), fontsize=10)
        axes.set(xlabel="Readout hours", ylabel="Activations of each aggressor")
        axes.set_ylim(bottom=0)
        whole_ticks(axes.yaxis)
        axes.legend(fontsize=8)
    return finish(figure, note="Solid: the median row. Dotted: the weakest row.")
