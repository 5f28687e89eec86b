"""A life distribution with known parameters, and what follows from it."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize

from analysis.arrays import Floats
from analysis.checks import require_fraction
from analysis.errors import AnalysisError
from analysis.life.families import Distribution, Family, family_of, log_one_minus_exp


@dataclass(frozen=True)
class Population:
    """A share of the units, whose ln(time to failure) is location + spread * z."""

    fraction: float
    location: float
    spread: float


@dataclass(frozen=True)
class LifeCurve:
    """One or more populations, and the share of units that never fail."""

    family: Family
    populations: tuple[Population, ...]
    immune_fraction: float = 0.0

    @classmethod
    def of(cls, distribution: Distribution, shape: float, scale: float) -> "LifeCurve":
        """`shape` is the Weibull beta or lognormal sigma, and `scale` is eta or the median."""
        if not (0 < shape < math.inf and 0 < scale < math.inf):
            raise AnalysisError("The shape and the scale must be above 0.")
        family = family_of(distribution)
        return cls(family, (Population(1.0, math.log(scale), family.shape(shape)),))

    def failed_fraction(self, time: ArrayLike) -> Floats:
        return -np.expm1(self.log_reliability(time))

    def reliability(self, time: ArrayLike) -> Floats:
        return np.exp(self.log_reliability(time))

    def conditional_reliability(self, time: float, *, age: float) -> float:
        """The chance of lasting a further `time`, for a unit that has reached `age`."""
        return float(np.exp(self.log_reliability(age + time) - self.log_reliability(age)))

    def hazard(self, time: float) -> float:
        return math.exp(self.log_hazard(time))

    def time_to_fraction(self, fraction: float) -> float:
        return math.exp(self.log_time_to_fraction(fraction))

    def mean(self) -> float:
        return math.exp(self.log_moment(1))

    def standard_deviation(self) -> float:
        return math.exp(self.log_standard_deviation())

    def log_failed_fraction(self, time: ArrayLike) -> Floats:
        return self._mixed(self.family.log_cdf(self._z(_log(time))))

    def log_reliability(self, time: ArrayLike) -> Floats:
        surviving = self._mixed(self.family.log_sf(self._z(_log(time))))
        if self.immune_fraction:
            surviving = np.logaddexp(surviving, math.log(self.immune_fraction))
        elif len(self.populations) == 1:
            return surviving
        # A sum of survivals near 1 has lost the digits that say how few have failed.
        failed = self.log_failed_fraction(time)
        return np.where(failed < -1, log_one_minus_exp(failed), surviving)

    def log_cumulative_hazard(self, time: ArrayLike) -> Floats:
        if len(self.populations) == 1 and not self.immune_fraction:
            return self.family.log_cumulative_hazard(self._z(_log(time))[0])
        failed = self.log_failed_fraction(time)
        return np.where(failed < -40, failed, _log(-self.log_reliability(time)))

    def log_hazard(self, time: float) -> float:
        z = self._z(_log(time))
        spreads = np.array([population.spread for population in self.populations])
        if len(z) == 1 and not self.immune_fraction and z[0] > 0:
            # Density over survival cancels badly in the far tail, so ask the family for it.
            return float(_log(-self.family.survival_terms(z)[1] / spreads / time)[0])
        density = self._mixed(self.family.log_pdf(z)[0] - np.log(spreads * time))
        return float(density - self.log_reliability(time))

    def log_time_to_fraction(self, fraction: float) -> float:
        require_fraction("failed fraction", fraction)
        limit = 1 - self.immune_fraction
        if fraction >= limit:
            raise AnalysisError(
                f"Only {100 * limit:.3g}% ever fail, so {100 * fraction:g}% is never reached."
            )
        z = float(self.family.quantile(fraction / limit))
        each = [population.location + population.spread * z for population in self.populations]
        if len(each) == 1:
            return each[0]

        def excess(log_time: float) -> float:
            failed = self._mixed(self.family.log_cdf(self._z(np.asarray(log_time))))
            return float(failed) - math.log(fraction)

        return float(optimize.brentq(excess, min(each) - 1, max(each) + 1, xtol=1e-15))

    def log_moment(self, order: int) -> float:
        if self.immune_fraction:
            raise AnalysisError("Some units never fail, so there is no mean life.")
        each = [
            order * population.location + self.family.log_moment(order * population.spread)
            for population in self.populations
        ]
        return float(self._mixed(np.array(each)))

    def log_standard_deviation(self) -> float:
        second = self.log_moment(2)
        return (second + math.log(-math.expm1(2 * self.log_moment(1) - second))) / 2

    def _z(self, log_time: Floats) -> Floats:
        return np.array([(log_time - p.location) / p.spread for p in self.populations])

    def _mixed(self, logs: Floats) -> Floats:
        """Weigh one logarithm for each population by its fraction, and add."""
        if len(logs) == 1:
            return np.asarray(logs[0] + math.log(self.populations[0].fraction))
        shares = np.log([population.fraction for population in self.populations])
        return np.asarray(np.logaddexp.reduce(logs.T + shares, axis=-1).T)


def _log(values: ArrayLike) -> Floats:
    with np.errstate(divide="ignore"):
        return np.log(np.asarray(values, dtype=np.float64))
