"""The standard forms behind the life distributions: ln(time) = location + spread * z."""

import math
from abc import ABC, abstractmethod
from typing import Literal

import numpy as np
from scipy import special

from analysis.arrays import Floats
from analysis.checks import require_choice
from analysis.errors import AnalysisError

Distribution = Literal["weibull", "lognormal", "exponential"]
DISTRIBUTIONS: tuple[Distribution, ...] = ("weibull", "lognormal", "exponential")


def log_one_minus_exp(x: Floats) -> Floats:
    """Return ln(1 - e^x) for x <= 0, accurately at both ends."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(x > -math.log(2), np.log(-np.expm1(x)), np.log1p(-np.exp(x)))


class Family(ABC):
    """A density of z. All is in logarithms, as one bit in 1e9 lies far out in a tail."""

    @abstractmethod
    def log_pdf(self, z: Floats) -> tuple[Floats, Floats, Floats]:
        """Return ln f(z) and its first two derivatives."""

    @abstractmethod
    def log_sf(self, z: Floats) -> Floats: ...

    @abstractmethod
    def log_cdf(self, z: Floats) -> Floats: ...

    @abstractmethod
    def quantile(self, fraction: Floats | float) -> Floats: ...

    @abstractmethod
    def log_moment(self, power: float) -> float:
        """Return ln E[exp(power * z)]."""

    @abstractmethod
    def shape(self, spread: float) -> float:
        """Return the shape as engineers quote it. The function is its own inverse."""

    def survival_terms(self, z: Floats) -> tuple[Floats, Floats, Floats]:
        """Return ln S(z) and its first two derivatives."""
        value = self.log_sf(z)
        density, slope, _ = self.log_pdf(z)
        hazard = np.exp(density - value)
        return value, -hazard, -hazard * (slope + hazard)

    @abstractmethod
    def log_between(self, low: Floats, high: Floats) -> Floats:
        """Return ln(F(high) - F(low))."""

    @abstractmethod
    def log_cumulative_hazard(self, z: Floats) -> Floats: ...


class SmallestExtremeValue(Family):
    """The logarithm of a Weibull time."""

    def log_pdf(self, z: Floats) -> tuple[Floats, Floats, Floats]:
        log_sf = self.log_sf(z)
        return z + log_sf, 1 + log_sf, log_sf

    def log_sf(self, z: Floats) -> Floats:
        # The cap keeps products finite. Survival there is already exp(-1e130).
        return -np.exp(np.minimum(z, 300))

    def log_cdf(self, z: Floats) -> Floats:
        return np.where(z < -40, z, log_one_minus_exp(self.log_sf(z)))

    def survival_terms(self, z: Floats) -> tuple[Floats, Floats, Floats]:
        value = self.log_sf(z)
        return value, value, value

    def log_between(self, low: Floats, high: Floats) -> Floats:
        # The unit survives to `low`, and then meets the hazard that lies between the two.
        added = np.minimum(high, 300) + np.log(-np.expm1(low - high))
        return self.log_sf(low) + self.log_cdf(added)

    def log_cumulative_hazard(self, z: Floats) -> Floats:
        return np.minimum(z, 300)

    def quantile(self, fraction: Floats | float) -> Floats:
        return np.asarray(np.log(-np.log1p(-fraction)))

    def log_moment(self, power: float) -> float:
        return math.lgamma(1 + power)

    def shape(self, spread: float) -> float:
        return 1 / spread


class Normal(Family):
    """The logarithm of a lognormal time."""

    def log_pdf(self, z: Floats) -> tuple[Floats, Floats, Floats]:
        return -0.5 * (z * z + math.log(2 * math.pi)), -z, np.full_like(z, -1.0)

    def log_sf(self, z: Floats) -> Floats:
        return special.log_ndtr(-z)

    def log_cdf(self, z: Floats) -> Floats:
        return special.log_ndtr(z)

    def log_between(self, low: Floats, high: Floats) -> Floats:
        # The lower tail keeps the digits, so an interval in the upper one is mirrored.
        larger, smaller = special.log_ndtr(np.where(low < 0, [high, low], [-low, -high]))
        return np.asarray(larger + log_one_minus_exp(smaller - larger))

    def log_cumulative_hazard(self, z: Floats) -> Floats:
        return np.where(z < -9, self.log_cdf(z), np.log(-self.log_sf(np.maximum(z, -9))))

    def quantile(self, fraction: Floats | float) -> Floats:
        return np.asarray(special.ndtri(fraction))

    def log_moment(self, power: float) -> float:
        return power**2 / 2

    def shape(self, spread: float) -> float:
        return spread


def family_of(distribution: str) -> Family:
    require_choice("distribution", distribution, DISTRIBUTIONS)
    return Normal() if distribution == "lognormal" else SmallestExtremeValue()


def held_shape(distribution: str, shape: float | None) -> float | None:
    """Return the shape that a fit must keep, if any. An exponential is a Weibull of shape 1."""
    if shape is not None and not 0.01 <= shape <= 100:
        raise AnalysisError(f"A fixed shape must be between 0.01 and 100, not {shape:g}.")
    if distribution != "exponential":
        return shape
    if shape not in (None, 1):
        raise AnalysisError("The exponential has no shape to fix. Choose the Weibull instead.")
    return 1.0
