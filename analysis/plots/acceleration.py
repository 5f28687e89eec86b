"""Plots of acceleration laws and of the models built from them."""

from collections.abc import Callable, Mapping

import numpy as np
from matplotlib.figure import Figure

from analysis.mechanisms import ModelComparison, SummedRate
from analysis.plots.style import colour, finish, name_ticks, new_figure, plain_log_ticks


def plot_acceleration(
    laws: Mapping[str, Callable[[float], float]], use: float, stress: float, x_label: str
) -> Figure:
    """Draw each law's factor as one stress rises from its level in use to that of the test."""
    figure, axes = new_figure("Acceleration factor", x_label, "Factor")
    levels = np.linspace(use, stress, 100).tolist()
    for index, (name, law) in enumerate(laws.items()):
        factors = [law(level) for level in levels]
        text = f"{name}: {factors[-1]:,.5g}"
        axes.plot(levels, factors, "o-", markevery=[-1], color=colour(index), label=text)
    axes.set_yscale("log")
    plain_log_ticks(axes.yaxis)
    figure.legend(loc="outside right center", fontsize=9, frameon=False)
    return finish(figure)


def plot_junction(ambient_c: float, theta_ja_k_per_w: float, power_w: float) -> Figure:
    """Draw the junction temperature against power, out to twice the given power."""
    figure, axes = new_figure("Self-heating", "Power (W)", "Junction temperature (°C)")
    powers = power_w * np.arange(3)
    junctions = ambient_c + theta_ja_k_per_w * powers
    axes.plot(powers, junctions, "o-", markevery=[1], label=f"{junctions[1]:.5g} °C")
    axes.legend(frameon=False)
    return finish(figure)


def plot_model_comparison(comparison: ModelComparison) -> Figure:
    """Draw the rate that each model gives for the same test."""
    rates = {model.name: model.rate.fit for model in comparison.models}
    figure = _rates("One test under each model", rates, comparison.models[0].rate.confidence)
    return finish(figure, note=" ".join(comparison.warnings))


def plot_mechanisms(total: SummedRate) -> Figure:
    """Draw each mechanism's rate and their sum."""
    rates = {name: rate.fit for name, rate in total.mechanisms.items()}
    # The trailing space keeps the sum apart from a mechanism of the same name.
    figure = _rates("Rate by mechanism", {**rates, "All together ": total.fit}, total.confidence)
    return finish(figure)


def _rates(title: str, fits: Mapping[str, float], confidence: float) -> Figure:
    figure, axes = new_figure(title, f"FIT, upper bound at {100 * confidence:g}% confidence")
    axes.plot(list(fits.values()), range(len(fits)), "o")
    for place, fit in enumerate(fits.values()):
        axes.annotate(
            f"{fit:,.5g}", (fit, place), (8, 0), textcoords="offset points", va="center", fontsize=9
        )
    axes.set_xscale("log")
    axes.margins(x=0.18, y=0.1)
    plain_log_ticks(axes.xaxis)
    name_ticks(axes, list(fits), vertical_axis=True)
    axes.invert_yaxis()
    return figure
