"""Plots for sizing a test and judging a lot."""

import numpy as np
from matplotlib.figure import Figure

from analysis.acceptance import (
    Demonstration,
    LotAcceptance,
    PdaResult,
    chance_of_acceptance,
    plan_demonstration,
)
from analysis.plots.style import (
    BAND_ALPHA,
    LIMIT_COLOUR,
    colour,
    finish,
    label,
    new_figure,
    plain_log_ticks,
    whole_ticks,
)
from analysis.wording import count_of


def plot_demonstration(test: Demonstration) -> Figure:
    """Draw the trade between devices and hours, and what each further failure would cost."""
    figure, axes = new_figure(
        f"Tests that show {test.target_fit:g} FIT at {100 * test.confidence:g}% confidence",
        "Stress hours",
        "Devices",
    )
    hours = np.geomspace(test.hours / 5, test.hours * 5, 20)
    for failures in range(test.allowed_failures, test.allowed_failures + 3):
        needed = plan_demonstration(
            test.target_fit,
            acceleration_factor=test.acceleration_factor,
            hours=test.hours,
            allowed_failures=failures,
            confidence=test.confidence,
        )
        axes.loglog(hours, needed.device_hours / hours, label=f"{failures} failed")
    chosen = f"{count_of(test.devices, 'device')} for {test.hours:,.0f} h"
    axes.plot(test.hours, test.devices, "D", color="black", label=chosen)
    plain_log_ticks(axes.xaxis)
    plain_log_ticks(axes.yaxis)
    axes.legend(fontsize=9, frameon=False)
    return finish(figure)


def plot_operating_curve(lot: LotAcceptance) -> Figure:
    """Draw the chance that the sampling plan passes a lot, against how bad the lot is."""
    figure, axes = new_figure(
        f"Sampling plan: {lot.tested:,} tested, {lot.allowed_failures} may fail",
        "Defective devices in the lot (%)",
        "Chance of acceptance (%)",
    )
    percents = np.linspace(0, min(100, 2 * lot.ltpd_percent), 200)
    chances = [
        100 * chance_of_acceptance(lot.tested, lot.allowed_failures, p / 100) for p in percents
    ]
    axes.plot(percents, chances)
    ltpd = f"LTPD {lot.ltpd_percent:.3g}%"
    axes.plot(lot.ltpd_percent, 100 * (1 - lot.confidence), "D", color=LIMIT_COLOUR, label=ltpd)
    axes.legend(frameon=False)
    return finish(figure)


def plot_pda(result: PdaResult, lot: str = "") -> Figure:
    """Draw the lot's failures against the limits for acceptance and resubmission."""
    figure, axes = new_figure(
        f"{label(lot)}: " * bool(lot)
        + f"{result.failed:,} of {result.submitted:,} failed burn-in: {result.disposition}",
        "Failed devices",
    )
    figure.set_figheight(2.4)
    end = 1.3 * max(result.resubmission_limit + 1, result.failed)
    edges = (-0.5, result.allowed_failures + 0.5, result.resubmission_limit + 0.5, end)
    zones = {"accept": colour(2), "resubmit": colour(4), "reject": LIMIT_COLOUR}
    for index, (name, shade) in enumerate(zones.items()):
        axes.axvspan(edges[index], edges[index + 1], color=shade, alpha=BAND_ALPHA, linewidth=0)
        axes.text((edges[index] + edges[index + 1]) / 2, 0.8, name, ha="center")
    axes.plot(result.failed, 0.35, "D", color="black")
    axes.set(xlim=(-0.5, end), ylim=(0, 1), yticks=[])
    whole_ticks(axes.xaxis)
    limit = result.allowed_functional_failures
    note = "" if limit is None else f"Functional failures have their own limit of {limit}."
    return finish(figure, note=note)
