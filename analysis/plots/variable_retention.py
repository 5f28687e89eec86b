"""The plot of bits found over repeats of one pause."""

import numpy as np
from matplotlib.figure import Figure

from analysis.plots.style import colour, finish, new_figure, whole_ticks
from analysis.variable_retention import VariableRetention


def plot_new_bits(study: VariableRetention) -> Figure:
    """Draw a line for each device and readout, of the bits that its first repeat missed."""
    figure, axes = new_figure(
        "Bits found by repeating one pause", "Minutes since the first repeat", "New failing bits"
    )
    readouts, named = sorted({each.readout_hours for each in study.series}), set()
    for each in study.series:
        hours, seen = np.array(each.seen_by_hours).T
        name = f"{each.readout_hours:g} h" + ", controls" * each.control
        first_repeat = len(seen) // each.repeats - 1
        axes.step(
            60 * hours[first_repeat:],
            seen[first_repeat:] - seen[first_repeat],
            where="post",
            color=colour(readouts.index(each.readout_hours)),
            linestyle=":" if each.control else "-",
            lw=1,
            label=None if name in named else name,
        )
        named.add(name)
    whole_ticks(axes.yaxis)
    axes.legend(fontsize=8)
    return finish(
        figure, note="One line for each device. A line that still climbs has more to find."
    )
