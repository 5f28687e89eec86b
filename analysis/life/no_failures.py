"""What a test shows when nothing failed."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from analysis.checks import require_fraction
from analysis.errors import AnalysisError
from analysis.life.data import LifeData
from analysis.life.families import Distribution, family_of, held_shape


@dataclass(frozen=True)
class NoFailureBound:
    """One-sided bounds at `confidence`.

    `scale_lower_bound` rests on the distribution and shape. `failed_fraction_upper_bound`, by
    `time`, rests on neither.
    """

    distribution: Distribution
    shape: float
    scale_lower_bound: float
    time: float
    failed_fraction_upper_bound: float
    units: float
    confidence: float
    warnings: tuple[str, ...]


def bound_without_failures(
    data: LifeData,
    distribution: Distribution = "exponential",
    *,
    shape: float | None = None,
    confidence: float = 0.9,
) -> NoFailureBound:
    """Find the shortest life at which all would still survive with chance 1 - `confidence`.

    Without a `shape`, the failure rate is taken to be constant.
    """
    require_fraction("confidence", confidence)
    if data.failed.any():
        raise AnalysisError("Some units failed, so fit a distribution instead.")
    warnings = [*data.warnings, "No unit failed, so life has a lower bound and no estimate."]
    shape = held_shape(distribution, shape)
    if shape is None:
        distribution, shape = "exponential", 1.0
        warnings.append("A constant failure rate is assumed. Fix the shape to assume otherwise.")
    family = family_of(distribution)
    log_times, log_risk = np.log(data.lower), math.log1p(-confidence)
    spread, latest = family.shape(shape), float(log_times.max())

    def excess(z_at_latest: float) -> float:
        z = z_at_latest + (log_times - latest) / spread
        return float(data.count @ family.log_sf(z)) - log_risk

    log_scale = latest - spread * optimize.brentq(excess, -100, 40)
    time = float(data.lower.max())
    lasted = float(data.count[data.lower == time].sum())
    return NoFailureBound(
        distribution=distribution,
        shape=shape,
        scale_lower_bound=math.exp(min(log_scale, 700)),
        time=time,
        failed_fraction_upper_bound=-math.expm1(log_risk / lasted),
        units=data.units,
        confidence=confidence,
        warnings=tuple(warnings),
    )
