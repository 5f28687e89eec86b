"""Turning the failed bits at each pause of a retention sweep into interval counts."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import optimize

from analysis.arrays import Floats
from analysis.errors import AnalysisError
from analysis.life.data import LifeData


@dataclass(frozen=True, eq=False)
class Sweep:
    """The fraction of `bits` that failed at each pause, as measured and as a rising curve."""

    pause_s: Floats
    measured_fraction: Floats
    rising_fraction: Floats
    bits: float
    warnings: tuple[str, ...]

    @classmethod
    def of(cls, pause_s: Floats, failed_bits: Floats, tested_bits: Floats) -> Self:
        warnings = []
        pauses, index = np.unique(pause_s, return_inverse=True)
        if len(pauses) < len(pause_s):
            warnings.append("Rows with the same pause are added together, as different bits.")
        tested = np.bincount(index, tested_bits)
        fraction = np.bincount(index, failed_bits) / tested
        bits = float(tested.min())
        if np.ptp(tested) > 0:
            warnings.append(
                "The number of tested bits differs between pauses. Each pause's failed fraction "
                f"is applied to the smallest number, {bits:,.0f}."
            )
        if pauses[0] == 0:
            stuck, pauses, fraction = fraction[0], pauses[1:], fraction[1:]
            if stuck == 1 or not len(pauses):
                raise AnalysisError("No working bit was tested with a pause above 0 s.")
            if stuck:
                warnings.append(
                    f"{stuck * bits:,.0f} bit(s) failed with no pause. They are not retention "
                    "failures, and are left out."
                )
            fraction = np.maximum(fraction - stuck, 0) / (1 - stuck)
            bits *= 1 - stuck

        # Each pause is a fresh trial, so the likeliest rising curve pools any that fall.
        rising = optimize.isotonic_regression(fraction).x
        falls = np.flatnonzero(np.diff(fraction) < 0) + 1
        if len(falls):
            drop = (fraction[falls - 1] - fraction[falls]) * bits
            warnings.append(
                f"The count falls at {len(falls)} pause(s), most at "
                f"{pauses[falls[drop.argmax()]]:g} s, by {drop.max():,.0f} bit(s). Each is "
                "averaged with the pauses before it."
            )
        return cls(pauses, fraction, rising, bits, tuple(warnings))

    def life_data(self) -> LifeData:
        """The rise between pauses as interval counts, and the rest as survivors."""
        edges = np.concatenate([[0.0], self.pause_s, [np.inf]])
        cumulative = np.concatenate([[0.0], self.rising_fraction, [1.0]]) * self.bits
        # Rounding undoes the division that made the fractions.
        counts = np.maximum(np.diff(cumulative), 0)
        whole = np.round(counts)
        return LifeData.of(
            edges[:-1], edges[1:], np.where(abs(counts - whole) < 1e-3, whole, counts)
        )

    def ends_flatter_than(self, shape: float) -> bool:
        """Whether the last step, on Weibull paper, has less than this slope."""
        with np.errstate(divide="ignore", invalid="ignore"):
            rise = np.diff(np.log(-np.log1p(-self.rising_fraction[-2:])))
        return bool((rise < shape * np.diff(np.log(self.pause_s[-2:]))).any())

    def time_to_fraction(self, fraction: float) -> float | None:
        """Interpolate between the two pauses around `fraction`, on logarithmic axes."""
        after = int(np.searchsorted(self.rising_fraction, fraction))
        if after == len(self.pause_s) or after == 0 or self.rising_fraction[after - 1] == 0:
            return None
        pair = slice(after - 1, after + 1)
        log_fractions, log_pauses = np.log(self.rising_fraction[pair]), np.log(self.pause_s[pair])
        return float(np.exp(np.interp(np.log(fraction), log_fractions, log_pauses)))
