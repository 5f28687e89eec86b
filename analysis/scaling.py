"""Rates per gigabit and per square centimetre, and their trend over process generations."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from analysis.checks import require_fraction, require_not_negative, require_positive
from analysis.errors import AnalysisError
from analysis.least_squares import FittedValue, fit_linear

__all__ = ["Density", "ScalingForecast", "density", "forecast_scaling"]

_MOST_GENERATIONS = 50


@dataclass(frozen=True)
class Density:
    fit_per_gb: float | None
    fit_per_cm2: float | None
    weak_bits_per_cm2: float | None
    warnings: tuple[str, ...] = ()

    def labelled(self) -> dict[str, float]:
        """Return the figures that are known, by name."""
        values = {
            "FIT per Gb": self.fit_per_gb,
            "FIT per cm²": self.fit_per_cm2,
            "Weak bits per cm²": self.weak_bits_per_cm2,
        }
        return {name: value for name, value in values.items() if value is not None}


@dataclass(frozen=True)
class ScalingForecast:
    """rate = coefficient * generation ** exponent, where the oldest generation is 1."""

    coefficient: float
    exponent: FittedValue
    rates: tuple[float, ...]
    forecasts: dict[int, FittedValue]
    """Each later generation's rate, with its prediction interval."""
    confidence: float
    warnings: tuple[str, ...] = ()


def density(
    *,
    fit: float | None = None,
    megabits: float | None = None,
    gb_per_cm2: float | None = None,
    weak_fraction: float | None = None,
) -> Density:
    """Normalise a part's FIT and its share of weak bits, as far as the arguments allow."""
    if gb_per_cm2 is not None:
        require_positive("bit density", gb_per_cm2)
    if (fit is None) != (megabits is None) or (fit is None and weak_fraction is None):
        raise AnalysisError("Give a part's FIT with its size, or its share of weak bits, or both.")
    per_gb = per_cm2 = weak_bits = None
    if fit is not None and megabits is not None:
        require_not_negative("FIT", fit)
        require_positive("size of the part", megabits)
        per_gb = fit * 1024 / megabits
        per_cm2 = None if gb_per_cm2 is None else per_gb * gb_per_cm2
    if weak_fraction is not None:
        if gb_per_cm2 is None or not 0 <= weak_fraction <= 1:
            raise AnalysisError("Defect density needs a share of 0% to 100%, and the Gb per cm².")
        # White counts a gigabit of area density as 1e9 bits.
        weak_bits = weak_fraction * gb_per_cm2 * 1e9
    return Density(per_gb, per_cm2, weak_bits)


def forecast_scaling(
    rates: Sequence[float], *, generation: int, confidence: float = 0.9
) -> ScalingForecast:
    """Fit a power law to successive generations' rates, oldest first, and extend it."""
    require_positive("rate", rates)
    require_fraction("confidence", confidence)
    if len(rates) < 2:
        raise AnalysisError("A trend needs the rates of two or more generations.")
    if not len(rates) < generation <= _MOST_GENERATIONS:
        raise AnalysisError(
            f"The generation to forecast must be from {len(rates) + 1} to {_MOST_GENERATIONS}."
        )
    design = np.column_stack([np.ones(generation), np.log(np.arange(1, generation + 1))])
    fit = fit_linear(design[: len(rates)], np.log(rates), confidence)
    forecasts = {
        index + 1: _exponential(fit.predict(design[index]))
        for index in range(len(rates), generation)
    }
    warning = (
        f"This is a trend through {len(rates)} generations, not a physical law. A new cell or "
        "material can break it."
    )
    return ScalingForecast(
        math.exp(fit.coefficients[0]),
        fit.coefficient(1),
        tuple(rates),
        forecasts,
        confidence,
        (warning,),
    )


def _exponential(logarithm: FittedValue) -> FittedValue:
    if abs(logarithm.value) > 200:
        raise AnalysisError("The rates change too steeply for a forecast. Check their units.")
    if logarithm.lower is None or logarithm.upper is None or logarithm.upper > 200:
        return FittedValue(math.exp(logarithm.value), None, None)
    return FittedValue(
        math.exp(logarithm.value), math.exp(logarithm.lower), math.exp(logarithm.upper)
    )
