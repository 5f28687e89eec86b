"""Plots of failure rates."""

import numpy as np
from matplotlib.figure import Figure

from analysis.constants import HOURS_PER_YEAR
from analysis.fit_rate import FIT_HOURS, LotFitRates, SystemRate
from analysis.plots.style import colour, finish, label, name_ticks, new_figure

_MOST_LOTS = 30


def plot_fit_rates(rates: LotFitRates) -> Figure:
    """Draw the upper bound and the point estimate of each lot, and of the lots pooled."""
    lots = list(rates.lots.items()) if len(rates.lots) > 1 else []
    note = "A lot without failures has only a bound, which its device-hours set."
    if len(lots) > _MOST_LOTS:
        lots = sorted(lots, key=lambda lot: -lot[1].point_fit)[:_MOST_LOTS]
        note += f" These are the {_MOST_LOTS} worst of {len(rates.lots)} lots."
    names = [*(f"Lot {label(name)}" for name, _ in lots), "Pooled"]
    shown = [*(rate for _, rate in lots), rates.pooled]
    figure, axes = new_figure("Failure rate in use", "FIT (failures in 10⁹ device-hours)")
    figure.set_figheight(max(3.0, 2.0 + 0.35 * len(shown)))
    places = np.arange(len(shown))
    bound = f"upper bound, {100 * rates.pooled.confidence:g}% confidence"
    bars = axes.barh(places, [rate.fit for rate in shown], 0.6, color=colour(5), label=bound)
    bars[-1].set_color(colour(0))
    texts = [f"{rate.fit:,.4g}  ({rate.failures} failed)" for rate in shown]
    axes.bar_label(bars, texts, padding=8, fontsize=9)
    estimates = [rate.point_fit for rate in shown]
    axes.plot(estimates, places, "D", color="black", label="point estimate", clip_on=False)
    name_ticks(axes, names, vertical_axis=True)
    axes.invert_yaxis()
    axes.set_xlim(0, 1.35 * max(max(rate.fit, rate.point_fit) for rate in shown))
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False, fontsize=9)
    return finish(figure, note=note)


def plot_failed_fraction(system: SystemRate) -> Figure:
    """Draw the chance that the system has had a failure, over its powered life."""
    figure, axes = new_figure(
        f"Chance of a failure at {system.fit:,.4g} FIT", "Powered years", "Systems failed (%)"
    )
    hours = np.linspace(0, system.powered_hours, 200)
    axes.plot(hours / HOURS_PER_YEAR, -100 * np.expm1(-system.fit * hours / FIT_HOURS))
    axes.set_ylim(bottom=0)
    return finish(figure, note="A constant rate leaves out wear-out.")
