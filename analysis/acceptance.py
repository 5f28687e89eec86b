"""Sizing a test beforehand, and judging a lot afterwards."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Literal

from scipy import special

from analysis.acceleration import factor_warnings
from analysis.checks import require_fraction, require_not_negative, require_positive
from analysis.constants import HOURS_PER_YEAR
from analysis.errors import AnalysisError
from analysis.fit_rate import FIT_HOURS, poisson_bound

__all__ = [
    "Demonstration",
    "LotAcceptance",
    "PdaResult",
    "judge_pda",
    "lot_acceptance",
    "plan_demonstration",
    "sample_size",
]

Disposition = Literal["accept", "resubmit", "reject"]
_FUNCTIONAL_PDA_PERCENT = 3.0


@dataclass(frozen=True)
class Demonstration:
    """A test that shows `target_fit`, if no more than `allowed_failures` devices fail."""

    devices: int
    hours: float
    device_hours: float
    target_fit: float
    acceleration_factor: float
    allowed_failures: int
    confidence: float
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class LotAcceptance:
    accepted: bool
    tested: int
    failed: int
    allowed_failures: int
    confidence: float
    percent_defective: float
    percent_defective_bound: float
    """The exact one-sided upper bound for the lot."""
    ltpd_percent: float
    """A lot this bad passes the sampling plan with a chance of only 1 - confidence."""
    devices_needed: int | None
    """The sample that the required LTPD needs, if one was given."""
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class PdaResult:
    disposition: Disposition
    submitted: int
    failed: int
    percent_defective: float
    pda_percent: float
    allowed_failures: int
    resubmission_limit: int
    allowed_functional_failures: int | None
    warnings: tuple[str, ...] = ()


def plan_demonstration(
    target_fit: float,
    *,
    acceleration_factor: float,
    devices: int | None = None,
    hours: float | None = None,
    allowed_failures: int = 0,
    confidence: float = 0.6,
) -> Demonstration:
    """Given the devices, find the hours needed; given the hours, find the devices."""
    require_positive("FIT target", target_fit)
    require_positive("acceleration factor", acceleration_factor)
    needed = poisson_bound(allowed_failures, confidence) * FIT_HOURS / target_fit
    needed /= acceleration_factor
    if devices is not None and hours is None:
        require_positive("number of devices", devices)
        hours = needed / devices
    elif hours is not None and devices is None:
        require_positive("number of hours", hours)
        require_positive("number of devices needed", needed / hours)
        devices = max(math.ceil(needed / hours), allowed_failures + 1)
    else:
        raise AnalysisError("Give either the devices or the hours, and the other is worked out.")
    _check_counts(devices, allowed_failures + 1, "allow as many failures as there are devices")
    warnings = list(factor_warnings(acceleration_factor))
    if hours > HOURS_PER_YEAR:
        warnings.append(
            f"The test takes {hours / HOURS_PER_YEAR:.3g} years. Add devices or stress."
        )
    return Demonstration(
        devices=devices,
        hours=hours,
        device_hours=needed,
        target_fit=target_fit,
        acceleration_factor=acceleration_factor,
        allowed_failures=allowed_failures,
        confidence=confidence,
        warnings=tuple(warnings),
    )


def chance_of_acceptance(tested: int, allowed_failures: int, fraction_defective: float) -> float:
    """Return a point on a sampling plan's operating curve."""
    return float(
        special.betaincc(allowed_failures + 1, tested - allowed_failures, fraction_defective)
    )


def sample_size(ltpd_percent: float, *, allowed_failures: int = 0, confidence: float = 0.9) -> int:
    """Return the smallest sample that rejects a lot at the LTPD with the given confidence."""
    fraction = ltpd_percent / 100
    require_fraction("LTPD", fraction)
    # The Poisson size is close, so twice it brackets the exact binomial one.
    too_few = allowed_failures
    enough = 2 * math.ceil(poisson_bound(allowed_failures, confidence) / fraction + too_few + 1)
    while enough - too_few > 1:
        middle = (too_few + enough) // 2
        if chance_of_acceptance(middle, allowed_failures, fraction) <= 1 - confidence:
            enough = middle
        else:
            too_few = middle
    return enough


def lot_acceptance(
    tested: int,
    failed: int,
    *,
    allowed_failures: int = 0,
    ltpd_percent: float | None = None,
    confidence: float = 0.9,
) -> LotAcceptance:
    """Judge a lot from a sample. With an LTPD, the sample must also be large enough to show it."""
    _check_counts(tested, failed, "have more devices fail than were tested")
    require_not_negative("number of failures allowed", allowed_failures)
    _check_counts(tested, allowed_failures + 1, "allow as many failures as there are devices")
    require_fraction("confidence", confidence)

    def bound_percent(failures: int) -> float:
        if failures == tested:
            return 100.0
        return 100 * float(special.betaincinv(failures + 1, tested - failures, confidence))

    needed = None
    if ltpd_percent is not None:
        needed = sample_size(ltpd_percent, allowed_failures=allowed_failures, confidence=confidence)
    too_small = needed is not None and tested < needed
    return LotAcceptance(
        accepted=failed <= allowed_failures and not too_small,
        tested=tested,
        failed=failed,
        allowed_failures=allowed_failures,
        confidence=confidence,
        percent_defective=100 * failed / tested,
        percent_defective_bound=bound_percent(failed),
        ltpd_percent=bound_percent(allowed_failures),
        devices_needed=needed,
        warnings=(f"The sample is too small: that LTPD needs {needed} devices.",)
        if too_small
        else (),
    )


def judge_pda(
    submitted: int, failed: int, *, pda_percent: float = 5.0, functional_failures: int | None = None
) -> PdaResult:
    """Judge a burn-in by its percent defective allowable, as MIL-PRF-38535 does.

    `submitted` is every device that entered burn-in. Giving `functional_failures`, which are among
    `failed`, adds class S's limit of 3% on them.
    """
    _check_counts(submitted, failed, "have more devices fail than were submitted")
    require_fraction("PDA", pda_percent / 100)

    def limit(percent: float, at_least: int) -> int:
        # Exact arithmetic, because a lot is often exactly at its limit.
        return max(at_least, math.floor(Fraction(str(percent)) * submitted / 100))

    checks = [(failed, pda_percent)]
    if functional_failures is not None:
        if not 0 <= functional_failures <= failed:
            raise AnalysisError(f"The functional failures must be among the {failed} that failed.")
        checks.append((functional_failures, _FUNCTIONAL_PDA_PERCENT))
    disposition: Disposition = "reject"
    if all(count <= limit(percent, 1) for count, percent in checks):
        disposition = "accept"
    elif all(count <= limit(2 * percent, 2) for count, percent in checks):
        disposition = "resubmit"
    by_one_device = disposition == "accept" and 100 * failed > pda_percent * submitted
    return PdaResult(
        disposition=disposition,
        submitted=submitted,
        failed=failed,
        percent_defective=100 * failed / submitted,
        pda_percent=pda_percent,
        allowed_failures=limit(pda_percent, 1),
        resubmission_limit=limit(2 * pda_percent, 2),
        allowed_functional_failures=limit(_FUNCTIONAL_PDA_PERCENT, 1)
        if functional_failures is not None
        else None,
        warnings=("The lot is over the PDA, but one failure is always allowed.",)
        if by_one_device
        else (),
    )


def _check_counts(devices: int, failures: int, impossible: str) -> None:
    require_positive("number of devices", devices)
    require_not_negative("number of failures", failures)
    if failures > devices:
        raise AnalysisError(f"A test cannot {impossible} ({devices}). Check the counts.")
