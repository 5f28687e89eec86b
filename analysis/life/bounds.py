"""Fisher-matrix and likelihood-ratio bounds on any function of a fit's parameters."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import optimize, special

from analysis.arrays import Floats
from analysis.checks import require_fraction
from analysis.errors import AnalysisError
from analysis.life.newton import Maximum

BoundsMethod = Literal["fisher", "likelihood-ratio"]
Link = Literal["identity", "log", "logit", "failed", "surviving"]

# Past e^230, about 1e100, a number says only that the data sets no limit.
LARGEST_LOG = 230.0
_STEP = 1e-4
_FARTHEST = 1e3


@dataclass(frozen=True)
class Estimate:
    """A value with two-sided bounds. A bound is None where the data sets no limit."""

    value: float
    lower: float | None
    upper: float | None
    confidence: float
    method: BoundsMethod
    warnings: tuple[str, ...] = ()


def fraction_band(
    maximum: Maximum,
    log_hazard: Callable[[Floats, Floats], Floats],
    times: Floats,
    confidence: float,
) -> Floats:
    """Return a whole curve of failed fractions with Fisher bounds, as (lower, fitted, upper)."""
    require_fraction("confidence", confidence)
    centre = maximum.parameters
    steps = _STEP * maximum.axes.T
    rises = [log_hazard(centre + step, times) - log_hazard(centre - step, times) for step in steps]
    reach = special.ndtri((1 + confidence) / 2) * np.linalg.norm(rises, axis=0) / (2 * _STEP)
    logs = log_hazard(centre, times) + np.outer([-1, 0, 1], reach)
    return -np.expm1(-np.exp(np.minimum(logs, LARGEST_LOG)))


@dataclass(frozen=True)
class Quantity:
    """A function of the parameters, on a scale without limits, so that bounds keep in range.

    The links "failed" and "surviving" both start from the log of the cumulative hazard.
    """

    unlimited: Callable[[Floats], float]
    link: Link

    def value(self, maximum: Maximum) -> float:
        value = self._natural(self.unlimited(maximum.parameters))
        if value is None:
            raise AnalysisError("The fit puts this beyond 1e100, far past what the data can show.")
        return value

    def standard_error(self, maximum: Maximum, spread: float) -> float:
        """Carry `spread` to the natural scale, for the links that parameters use."""
        value = self.value(maximum)
        return spread * {"identity": 1.0, "log": value, "logit": value * (1 - value)}[self.link]

    def spread(self, maximum: Maximum) -> float:
        """The standard error on the scale without limits."""
        return math.hypot(*self._slopes(maximum, np.zeros(len(maximum.parameters))))

    def estimate(
        self,
        maximum: Maximum,
        confidence: float,
        method: BoundsMethod,
        warnings: tuple[str, ...] = (),
    ) -> Estimate:
        require_fraction("confidence", confidence)
        value = self.value(maximum)
        reach = float(special.ndtri((1 + confidence) / 2))
        if method == "fisher":
            centre, half_width = self.unlimited(maximum.parameters), reach * self.spread(maximum)
            ends = [centre - half_width, centre + half_width]
        elif method == "likelihood-ratio":
            ends = [self._extreme(maximum, reach, sign) for sign in (-1, 1)]
        else:
            raise AnalysisError(f"Bounds are 'fisher' or 'likelihood-ratio', not {method!r}.")
        lower, upper = (
            self._natural(end) for end in ends[:: -1 if self.link == "surviving" else 1]
        )
        if lower is None or upper is None:
            warnings = (*warnings, "The data does not limit this value on both sides.")
        return Estimate(value, lower, upper, confidence, method, warnings)

    def _natural(self, x: float) -> float | None:
        if math.isnan(x):
            return None
        if self.link == "identity":
            return x if math.isfinite(x) else None
        if self.link == "log":
            return math.exp(x) if x < LARGEST_LOG else None
        if self.link == "logit":
            return float(special.expit(x))
        hazard = math.exp(min(x, LARGEST_LOG))
        return -math.expm1(-hazard) if self.link == "failed" else math.exp(-hazard)

    def _at(self, maximum: Maximum, offset: Floats) -> float:
        """The quantity at `offset` standard errors from the maximum."""
        try:
            with np.errstate(all="ignore"):
                return self.unlimited(maximum.parameters + maximum.axes @ offset)
        except (ValueError, ArithmeticError):
            return math.nan

    def _slopes(self, maximum: Maximum, offset: Floats) -> Floats:
        point, steps = maximum.parameters + maximum.axes @ offset, _STEP * maximum.axes.T
        try:
            with np.errstate(all="ignore"):
                pairs = zip(point + steps, point - steps, strict=True)
                rises = [self.unlimited(after) - self.unlimited(before) for after, before in pairs]
        except (ValueError, ArithmeticError):
            rises = [math.nan] * len(offset)
        return np.asarray(np.array(rises) / (2 * _STEP))

    def _extreme(self, maximum: Maximum, reach: float, sign: int) -> float:
        """Push the quantity as far as it goes while the likelihood stays within `reach`."""
        slopes = sign * self._slopes(maximum, np.zeros(len(maximum.parameters)))
        spread = float(np.linalg.norm(slopes))
        centre = self.unlimited(maximum.parameters)
        if not spread > 0:
            return centre + spread
        region = _Region(maximum, reach)

        # asinh leaves the optimum where it is, and tames a quantity that runs away.
        def loss(offset: Floats) -> float:
            gain = sign * (self._at(maximum, offset) - centre) / spread
            return -math.asinh(gain) if math.isfinite(gain) else _FARTHEST

        def loss_slopes(offset: Floats) -> Floats:
            rise = sign * self._slopes(maximum, offset) / spread
            return np.nan_to_num(-rise / math.cosh(min(abs(loss(offset)), 300)))

        start = reach * slopes / spread
        while region.room(start) < -0.5:
            start /= 2
        found = optimize.minimize(
            loss,
            start,
            jac=loss_slopes,
            method="SLSQP",
            bounds=[(-_FARTHEST, _FARTHEST)] * len(start),
            constraints={"type": "ineq", "fun": region.room, "jac": region.room_slopes},
            options={"ftol": max(1e-9, 1e-14 * abs(maximum.value)), "maxiter": 200},
        )
        # A true bound lies on the region's edge, with the quantity rising straight out of it.
        outward, inward = loss_slopes(found.x), region.room_slopes(found.x)
        alignment = outward @ inward / (np.linalg.norm(outward) * np.linalg.norm(inward) + 1e-300)
        if abs(region.room(found.x)) < 1e-3 and alignment > 0.999:
            return self._at(maximum, found.x)
        return sign * math.inf


class _Region:
    """The parameters that a likelihood-ratio test accepts: those with `room` of 0 or more."""

    def __init__(self, maximum: Maximum, reach: float) -> None:
        self._maximum = maximum
        self._edge = math.log1p(reach**2 / 2)
        self._latest: tuple[bytes, float, Floats] = (b"", 0.0, np.zeros(0))

    def room(self, offset: Floats) -> float:
        return self._evaluate(offset)[1]

    def room_slopes(self, offset: Floats) -> Floats:
        return self._evaluate(offset)[2]

    def _evaluate(self, offset: Floats) -> tuple[bytes, float, Floats]:
        if offset.tobytes() != self._latest[0]:
            maximum = self._maximum
            with np.errstate(all="ignore"):
                value, gradient, _ = maximum.objective(maximum.parameters + maximum.axes @ offset)
                drop = max(maximum.value - value, 0.0)
                slopes = gradient @ maximum.axes / (1 + drop)
            if math.isfinite(drop + slopes.sum()):
                self._latest = (offset.tobytes(), self._edge - math.log1p(drop), slopes)
            else:
                self._latest = (offset.tobytes(), -_FARTHEST, -offset)
        return self._latest
