"""Plots of retention margin, of soft-error acceleration and of scaling."""

import math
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
    new_panels,
    plain_log_ticks,
)
from analysis.scaling import Density, ScalingForecast
from analysis.soft_errors import SoftErrorMatrix

_MOST_PANELS = 9


def plot_q_ratio(
    first_failing_pause_s: float, refresh_limit_s: float, *, simulated: bool = False
) -> Figure:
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
    return finish(figure, simulated=simulated)


def plot_soft_errors(matrices: Mapping[str, SoftErrorMatrix], *, simulated: bool = False) -> Figure:
    """Draw each named matrix's factors against temperature, with the product and mean models."""
    shown = list(matrices.items())[:_MOST_PANELS]
    columns = min(len(shown), 3)
    figure, panels = new_panels(math.ceil(len(shown) / columns), columns, "Soft-error acceleration")
    for axes in panels[len(shown) :]:
        axes.set_visible(False)
    for axes, (name, matrix) in zip(panels, shown, strict=False):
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
    return finish(figure, simulated=simulated, note=note)


def plot_density(result: Density, *, simulated: bool = False) -> Figure:
    """Draw the normalised rates that are known, each on its own scale."""
    known = result.labelled()
    figure, panels = new_panels(len(known), 1, "Normalised rates", (7.5, 1.0 + 1.1 * len(known)))
    for axes, (name, value) in zip(panels, known.items(), strict=True):
        axes.bar_label(axes.barh(0, value), [f"{value:,.4g}"], padding=6)
        axes.set(xlabel=name, yticks=[], xlim=(0, 1.2 * value or 1))
    return finish(figure, simulated=simulated)


def plot_scaling(forecast: ScalingForecast, *, simulated: bool = False) -> Figure:
    """Draw the measured generations, the power law, and the forecasts with their intervals."""
    figure, axes = new_figure("Rate by process generation", "Generation (oldest is 1)", "Rate")
    generations = np.linspace(1, max(forecast.forecasts), 100)
    law = f"{forecast.coefficient:.5g} x^{forecast.exponent.value:.4g}"
    axes.plot(generations, forecast.coefficient * generations**forecast.exponent.value, label=law)
    measured = range(1, len(forecast.rates) + 1)
    axes.plot(measured, forecast.rates, "o", color="black", label="measured")
    later = list(forecast.forecasts)
    value, lower, upper = np.array(
        [(each.value, each.lower, each.upper) for each in forecast.forecasts.values()], dtype=float
    ).T
    axes.plot(later, value, "D", color=colour(1), label="forecast")
    axes.vlines(later, lower, upper, color=colour(1))
    axes.locator_params(axis="x", integer=True)
    axes.set_ylim(bottom=0)
    axes.legend(fontsize=9, frameon=False, loc="lower left")
    note = f"Bars: {100 * forecast.confidence:g}% prediction intervals. {forecast.warnings[0]}"
    return finish(figure, simulated=simulated, note=note)
