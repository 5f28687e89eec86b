"""Life distributions of whole devices under constant stress."""

from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy import special

from analysis.errors import AnalysisError
from analysis.life import (
    CommonShapeTest,
    Estimate,
    LifeData,
    LifeFit,
    NoFailureBound,
    Prediction,
    bound_without_failures,
    common_shape_test,
    fit_life,
    rank_distributions,
)
from analysis.life.result import USUAL_FRACTIONS
from analysis.life.stress import USUAL_LAWS
from harness.campaign.disposition import Result
from harness.plain import shown_fields
from harness.results.answers import Row, Unavailable, attempt
from harness.results.rates import FailureRate, Sample, is_stepped, require_factors

_CONSTANT_RATE_CONFIDENCE = 0.95
_MEASURED = {"temperature_c": "junction_c", "voltage_v": "measured_voltage_v"}


@dataclass(frozen=True, eq=False)
class Life:
    time_basis: str
    """'stress hours', or 'hours in use' where devices had different stresses."""
    use_factor: float | None
    """Hours in use for each hour of that basis, by the assumed acceleration."""
    confidence: float = field(repr=False)
    fits: tuple[LifeFit, ...] = ()
    """Best first."""
    hours_to_fraction: dict[float, Estimate] = field(default_factory=dict)
    no_failure_bound: NoFailureBound | None = None
    stress_fit: LifeFit | Unavailable | None = None
    """Acceleration as these data show it, where there are several stresses."""
    common_shape: CommonShapeTest | None = None
    warnings: tuple[str, ...] = ()

    def to_dict(self) -> Row:
        across = self.stress_fit
        return shown_fields(self) | {
            "fits": [fit.to_dict(self.confidence) for fit in self.fits],
            "stress_fit": across.to_dict(self.confidence)
            if isinstance(across, LifeFit)
            else across,
        }


def device_life(sample: Sample) -> Life:
    stress, settings = sample.stress, sample.settings
    if stress.empty:
        raise AnalysisError("No device has any stress hours yet.")
    if is_stepped(stress):
        raise AnalysisError("The stress rose in steps, so life comes from the step-stress fit.")
    lower = np.array([device.good_until_hours for device in sample.devices])
    upper = np.array(
        [f.failed_by_hours if f.result == Result.FAILED else None for f in sample.devices], float
    )
    levels = stress[list(_MEASURED)].drop_duplicates()
    confidence = settings.bounds_percent / 100
    if len(levels) == 1:
        factor = float(np.average(stress["factor"], weights=stress["stress_hours"]))
        life = Life("stress hours", None if np.isnan(factor) else factor, confidence)
        return _fitted(life, LifeData.of(lower, upper), settings.life_shape)
    require_factors(sample)
    upper_in_use = np.where(np.isnan(upper), np.nan, sample.in_use(upper))
    data = LifeData.of(sample.in_use(lower), upper_in_use)
    life = _fitted(Life("hours in use", 1.0, confidence), data, settings.life_shape)
    if not data.failures:
        return life
    varied = tuple(name for name in _MEASURED if levels[name].nunique() > 1)
    by_level = _by_level(sample, lower, upper, varied)
    across = attempt(fit_life, by_level, "weibull", USUAL_LAWS[varied], shape=settings.life_shape)
    life = replace(life, stress_fit=across)
    with suppress(AnalysisError):
        life = replace(life, common_shape=common_shape_test(by_level))
    return life


def checked_against(
    rate: FailureRate | Unavailable, life: Life | Unavailable
) -> FailureRate | Unavailable:
    """FIT takes the rate to be constant, so say where the times of the failures deny it."""
    if isinstance(rate, Unavailable) or isinstance(life, Unavailable):
        return rate
    weibull = next((f for f in life.fits if f.distribution == "weibull" and "shape" in f.se), None)
    constant = next((f for f in life.fits if f.distribution == "exponential"), None)
    if weibull is None or constant is None:
        return rate
    gain = 2 * (weibull.log_likelihood - constant.log_likelihood)
    if gain < special.chdtri(1, 1 - _CONSTANT_RATE_CONFIDENCE):
        return rate
    shape = weibull.parameters["shape"]
    meaning = (
        "falls with time, as early failures do, and FIT overstates the rate of the survivors"
        if shape < 1
        else "rises with time, as in wear-out, and FIT understates the rate later in life"
    )
    warning = (
        f"FIT assumes a constant rate. These failures give a Weibull shape of {shape:.2g}: the "
        f"rate {meaning}."
    )
    return replace(rate, is_constant=False, warnings=(*rate.warnings, warning))


def hours_to_fractions(life: Prediction) -> dict[float, Estimate]:
    answers = {fraction: attempt(life.time_to_fraction, fraction) for fraction in USUAL_FRACTIONS}
    return {key: answer for key, answer in answers.items() if isinstance(answer, Estimate)}


def _fitted(life: Life, data: LifeData, shape: float | None) -> Life:
    if not data.failures:
        bound = bound_without_failures(data, "weibull", shape=shape, confidence=life.confidence)
        return replace(life, no_failure_bound=bound, warnings=bound.warnings)
    warnings: tuple[str, ...] = ()
    if shape is None:
        ranking = rank_distributions(data)
        fits, warnings = ranking.fits, ranking.warnings
    else:
        fits = (fit_life(data, "weibull", shape=shape),)
    # Campaigns have few failures, where these bounds hold better than Fisher's.
    times = hours_to_fractions(fits[0].at(confidence=life.confidence, method="likelihood-ratio"))
    return replace(
        life, fits=fits, hours_to_fraction=times, warnings=(*fits[0].warnings, *warnings)
    )


def _by_level(
    sample: Sample, lower: np.ndarray, upper: np.ndarray, varied: tuple[str, ...]
) -> LifeData:
    """Give every device at a planned level that level's mean junction temperature and supply."""
    stress = sample.stress
    means = pd.DataFrame(
        {name: stress.groupby(name)[_MEASURED[name]].transform("mean").round(3) for name in varied}
    )
    own = (
        means.groupby(stress["device"])
        .first()
        .reindex([device.device for device in sample.devices])
    )
    return LifeData.from_frame(own.assign(lower=lower, upper=upper).dropna(subset=list(varied)))
