"""Plots of retention margin and of soft-error acceleration."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from analysis.plots.style import (
    LIMIT_COLOUR,
    colour,
    finish,
    label,
    marker,
    new_figure,
    new_grid,
    plain_log_ticks,
)
from analysis.soft_errors import SoftErrorMatrix

_MOST_PANELS = 9


def plot_q_ratio(first_failing_pause_s: float, refresh_limit_s: float) -> Figure:
    """Draw the gap between the refresh limit and the first failing pause."""
    ratio = first_failing_pause_s / refresh_limit_s
    figure, axes = new_figure(f"Retention margin: Q-ratio {ratio:.3g}", "Pause in refresh (s)")
    figure.set_figheight(2.4)
    axes.semilogx([refresh_limit_s, first_failing_pause_s], [0, 0], lw=4)
    limit, first = f"{1000 * refresh_limit_s:g} ms", f"{first_failing_pause_s:g} s"
    axes.axvline(refresh_limit_s, color=LIMIT_COLOUR, label=f"refresh limit, {limit}")
    axes.plot(first_failing_pause_s, 0, "D", color="black", label=f"first failure, {first}")
    axes.set_yticks([])
    axes.margins(x=0.2)
    plain_log_ticks(axes.xaxis)
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False, fontsize=9)
    return finish(figure)


def plot_soft_errors(matrices: Mapping[str, SoftErrorMatrix]) -> Figure:
    """Draw each named matrix's factors against temperature, with the product and mean models."""
    shown = list(matrices.items())[:_MOST_PANELS]
    figure, panels = new_grid(len(shown), "Soft-error acceleration")
    for axes, (name, matrix) in zip(panels, shown, strict=True):
        cells = [(c.temperature_c, c.voltage_v, c.acceleration_factor) for c in matrix.cells]
        celsius, volts, factors = np.array(cells).T
        models = [m for m in matrix.models if m.voltage_law == matrix.models[0].voltage_law]
        for index, voltage in enumerate(np.unique(volts)):
            at = np.flatnonzero(volts == voltage)
            at = at[np.argsort(celsius[at])]
            shade = colour(index)
            axes.plot(celsius[at], factors[at], marker(index), color=shade, label=f"{voltage:g} V")
            for model, dashes in zip(models, ("-", ":"), strict=False):
                axes.plot(celsius[at], np.array(model.factors)[at], dashes, color=shade, lw=1)
        axes.set_title(label(name), fontsize=10)
        axes.set(xlabel="Temperature (°C)", ylabel="Acceleration factor")
        axes.legend(fontsize=9, frameon=False)
    note = "Solid: the product of the thermal and voltage factors. Dotted: their mean."
    if len(shown) < len(matrices):
        note += f" These are the first {len(shown)} of {len(matrices)}."
    return finish(figure, note=note)
