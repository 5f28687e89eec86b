"""Plots of normalised rates, and of their trend over process generations."""

import numpy as np
from matplotlib.figure import Figure

from analysis.plots.style import colour, finish, new_figure, new_panels, whole_ticks
from analysis.scaling import Density, ScalingForecast


def plot_density(result: Density) -> Figure:
    """Draw the normalised rates that are known, each on its own scale."""
    known = result.labelled()
    figure, panels = new_panels(len(known), 1, "Normalised rates", (7.5, 1.0 + 1.1 * len(known)))
    for axes, (name, value) in zip(panels, known.items(), strict=True):
        axes.bar_label(axes.barh(0, value), [f"{value:,.4g}"], padding=6)
        axes.set(xlabel=name, yticks=[], xlim=(0, 1.2 * value or 1))
    return finish(figure)


def plot_scaling(forecast: ScalingForecast) -> Figure:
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
    whole_ticks(axes.xaxis)
    axes.set_ylim(bottom=0)
    axes.legend(fontsize=9, frameon=False, loc="lower left")
    note = f"Bars: {100 * forecast.confidence:g}% prediction intervals. {forecast.warnings[0]}"
    return finish(figure, note=note)
