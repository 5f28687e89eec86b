"""Retention time, from the bits that have failed after each pause in refresh."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from analysis.checks import as_floats, refuse_rows, require_fraction, require_table
from analysis.errors import AnalysisError
from analysis.life import (
    Estimate,
    LifeData,
    LifeFit,
    NoFailureBound,
    TemperatureVoltageWeibull,
    bound_without_failures,
    fit_life,
    fit_mixture,
    rank_distributions,
)
from analysis.life.bounds import BoundsMethod
from analysis.life.data import STRESS_UNITS
from analysis.life.families import DISTRIBUTIONS, Distribution
from analysis.life.stress import Stress
from analysis.life.sweep import Sweep

__all__ = ["RetentionAnalysis", "fit_retention", "q_ratio"]

_LABEL_COLUMNS = ("device", "readout_hours", "pattern", "temperature_c", "voltage_v")
# Simplest first, each tried only while all before it leave more than noise. The fields are name,
# distribution, weak and limited.
_MIXTURES: tuple[tuple[str, Distribution, bool, bool], ...] = (
    ("weibull_limited", "weibull", False, True),
    ("lognormal_limited", "lognormal", False, True),
    ("weibull_weak", "weibull", True, False),
    ("weibull_weak_limited", "weibull", True, True),
)


@dataclass(frozen=True, eq=False)
class RetentionCondition:
    """One sweep. `labels` holds its temperature and whatever else sets it apart.

    `fits` has "weibull", "lognormal" and "exponential" where they exist, and any mixtures that
    were needed. `best` has the lowest AIC among those that fit, or among all if none does.
    """

    labels: Mapping[str, Any]
    fits: Mapping[str, LifeFit]
    best: str | None
    tested_bits: float
    first_failing_pause_s: float | None
    q_ratio: float | None
    failed_fraction: float
    time_to_fraction_s: Estimate | None
    measured_time_to_fraction_s: float | None
    no_failure_bound: NoFailureBound | None
    warnings: tuple[str, ...]
    sweep: Sweep = field(repr=False)

    @property
    def name(self) -> str:
        return _describe(self.labels)

    @property
    def best_fit(self) -> LifeFit | None:
        return self.fits[self.best] if self.best else None

    @property
    def ranking(self) -> list[str]:
        return sorted(self.fits, key=lambda name: self.fits[name].aic)

    def to_dict(
        self, confidence: float = 0.9, *, method: BoundsMethod = "fisher"
    ) -> dict[str, Any]:
        fits = {name: fit.to_dict(confidence, method=method) for name, fit in self.fits.items()}
        time, bound = self.time_to_fraction_s, self.no_failure_bound
        return {
            "name": self.name,
            "temperature_c": None,
            **self.labels,
            "tested_bits": self.tested_bits,
            "fits": {**dict.fromkeys(DISTRIBUTIONS), **fits},
            "ranking": self.ranking,
            "best": self.best,
            "first_failing_pause_s": self.first_failing_pause_s,
            "q_ratio": self.q_ratio,
            "failed_fraction": self.failed_fraction,
            "time_to_fraction_s": asdict(time) if time else None,
            "measured_time_to_fraction_s": self.measured_time_to_fraction_s,
            "no_failure_bound": asdict(bound) if bound else None,
            "warnings": list(self.warnings),
        }


@dataclass(frozen=True, eq=False)
class RetentionStressFit:
    """One Weibull across the temperatures and voltages of sweeps that share `labels`."""

    labels: Mapping[str, Any]
    fit: LifeFit

    @property
    def name(self) -> str:
        return _describe(self.labels)

    def to_dict(
        self, confidence: float = 0.9, *, method: BoundsMethod = "fisher"
    ) -> dict[str, Any]:
        result = {"name": self.name, **self.labels, **self.fit.to_dict(confidence, method=method)}
        with suppress(AnalysisError):
            result["temperature_voltage"] = asdict(TemperatureVoltageWeibull.from_fit(self.fit))
        return result


@dataclass(frozen=True, eq=False)
class RetentionAnalysis:
    conditions: tuple[RetentionCondition, ...]
    stress_fits: tuple[RetentionStressFit, ...]
    refresh_limit_s: float | None
    confidence: float
    method: BoundsMethod
    warnings: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        """Return the whole analysis in JSON's types."""
        return {
            "conditions": [
                each.to_dict(self.confidence, method=self.method) for each in self.conditions
            ],
            "stress_fits": [
                each.to_dict(self.confidence, method=self.method) for each in self.stress_fits
            ],
            "refresh_limit_s": self.refresh_limit_s,
            "warnings": list(self.warnings),
        }


def q_ratio(first_failing_pause_s: float, refresh_limit_s: float) -> float:
    """The margin of the weakest bit: its failing pause over the part's refresh limit."""
    if not (0 < first_failing_pause_s < math.inf and 0 < refresh_limit_s < math.inf):
        raise AnalysisError("The failing pause and the refresh limit must be above 0 s.")
    return first_failing_pause_s / refresh_limit_s


def fit_retention(
    sweeps: pd.DataFrame,
    *,
    by: Sequence[str] | None = None,
    refresh_limit_s: float | None = None,
    failed_fraction: float = 0.001,
    confidence: float = 0.9,
    method: BoundsMethod = "fisher",
    mixtures: bool = True,
) -> RetentionAnalysis:
    """Fit each sweep in a table of `pause_s`, `failed_bits` and `tested_bits`.

    Rows that agree in the columns `by` are one sweep, and those with the same pause are added.
    The default is whichever are present of device, readout_hours, pattern, temperature_c and
    voltage_v. A sweep that admits no fit gets a warning, and does not stop the others.
    """
    require_fraction("confidence", confidence)
    require_fraction("failed fraction", failed_fraction)
    if refresh_limit_s is not None and not 0 < refresh_limit_s < math.inf:
        raise AnalysisError("The refresh limit must be above 0 s.")
    names = [name for name in _LABEL_COLUMNS if name in sweeps] if by is None else list(by)
    require_table(sweeps, ["pause_s", "failed_bits", "tested_bits", *names])
    pause, failed, tested = (
        as_floats(sweeps[name], name) for name in ("pause_s", "failed_bits", "tested_bits")
    )
    refuse_rows(~((pause >= 0) & (pause < np.inf)), "pause_s must be 0 or more")
    refuse_rows(~((tested > 0) & (tested < 1e18)), "tested_bits must be above 0")
    refuse_rows(~((failed >= 0) & (failed <= tested)), "failed_bits must be from 0 to tested_bits")

    conditions, warnings = [], []
    for labels, rows in _groups(sweeps, names):
        try:
            sweep = Sweep.of(pause[rows], failed[rows], tested[rows])
        except AnalysisError as error:
            warnings.append(f"{_describe(labels)} is left out. {error}")
            continue
        settings = (refresh_limit_s, failed_fraction, confidence, method, mixtures)
        conditions.append(_fit_condition(labels, sweep, *settings))
    if not conditions:
        raise AnalysisError(warnings[0])
    stress_fits = _fit_across_stresses(conditions, warnings)
    return RetentionAnalysis(
        tuple(conditions), stress_fits, refresh_limit_s, confidence, method, tuple(warnings)
    )


def _groups(frame: pd.DataFrame, names: list[str]) -> list[tuple[dict[str, Any], np.ndarray]]:
    if not names:
        return [({}, np.arange(len(frame)))]
    numbers = frame.groupby(names, dropna=False, observed=True).ngroup().to_numpy()
    groups = [np.flatnonzero(numbers == number) for number in np.unique(numbers)]
    firsts = frame[names].iloc[[rows[0] for rows in groups]].to_dict("records")
    return [
        ({str(name): None if pd.isna(value) else value for name, value in first.items()}, rows)
        for first, rows in zip(firsts, groups, strict=True)
    ]


def _describe(labels: Mapping[str, Any]) -> str:
    units = {**STRESS_UNITS, "readout_hours": "h"}
    parts = [
        f"{value:g} {units[name]}" if name in units else str(value)
        for name, value in labels.items()
        if value is not None
    ]
    return ", ".join(parts) or "All bits"


def _fit_condition(
    labels: Mapping[str, Any],
    sweep: Sweep,
    refresh_limit_s: float | None,
    failed_fraction: float,
    confidence: float,
    method: BoundsMethod,
    mixtures: bool,
) -> RetentionCondition:
    warnings = list(sweep.warnings)
    failing = sweep.pause_s[sweep.measured_fraction > 0]
    first = float(failing[0]) if len(failing) else None
    fits: dict[str, LifeFit] = {}
    bound = time = ratio = None
    if first is None:
        bound = bound_without_failures(sweep.life_data(), confidence=confidence)
        warnings.append(
            f"No bit failed by {bound.time:g} s. At {100 * confidence:g}% confidence, fewer than "
            f"{bound.failed_fraction_upper_bound:.2g} of such bits would."
        )
    else:
        fits = _fit_models(sweep, mixtures, warnings)
        if first == sweep.pause_s[0]:
            warnings.append(
                f"Bits failed at the shortest pause, {first:g} s, so the first failing pause and "
                "the Q-ratio are only upper bounds."
            )
        if refresh_limit_s is not None:
            ratio = q_ratio(first, refresh_limit_s)
            if ratio <= 1:
                warnings.append(f"Bits failed within the refresh limit of {refresh_limit_s:g} s.")

    best = min(fits, key=lambda name: (not fits[name].fits_data, fits[name].aic), default=None)
    if best:
        if not fits[best].fits_data:
            warnings.append("No model fits this sweep. Use the measured counts, not the fits.")
        elif not fits["weibull"].fits_data:
            warnings.append(f"A single Weibull is a poor fit to this sweep. Use {best} instead.")
        try:
            life = fits[best].at(confidence=confidence, method=method)
            time = life.time_to_fraction(failed_fraction)
        except AnalysisError as error:
            warnings.append(str(error))
    return RetentionCondition(
        labels=labels,
        fits=fits,
        best=best,
        tested_bits=sweep.bits,
        first_failing_pause_s=first,
        q_ratio=ratio,
        failed_fraction=failed_fraction,
        time_to_fraction_s=time,
        measured_time_to_fraction_s=sweep.time_to_fraction(failed_fraction),
        no_failure_bound=bound,
        warnings=tuple(warnings),
        sweep=sweep,
    )


def _fit_models(sweep: Sweep, mixtures: bool, warnings: list[str]) -> dict[str, LifeFit]:
    data = sweep.life_data()
    fits: dict[str, LifeFit] = {}
    with suppress(AnalysisError):
        fits = {fit.distribution: fit for fit in rank_distributions(data).fits}
    if "weibull" not in fits:
        # An exponential exists even then, but its shape would be an unannounced assumption.
        warnings.append(
            "Too few pauses show a partial and rising count to fit a distribution: the likelihood "
            "has no finite maximum. Add pauses where the count is growing."
        )
        return {}
    intervals = int(data.failed.sum())
    candidates = list(_MIXTURES if mixtures else ())
    if not sweep.ends_flatter_than(fits["weibull"].parameters["shape"]):
        # The search for a limit that is not there is slow, so leave it until last.
        candidates.sort(key=lambda candidate: candidate[-1])
    for name, distribution, weak, limited in candidates:
        if any(fit.goodness.within_chance for fit in fits.values()):
            break
        # A model with as many parameters as there are counts would fit anything.
        if intervals > 2 + 3 * weak + limited and not (limited and data.failed.all()):
            with suppress(AnalysisError):
                fits[name] = fit_mixture(data, distribution, weak=weak, limited=limited)
    return fits


def _fit_across_stresses(
    conditions: Sequence[RetentionCondition], warnings: list[str]
) -> tuple[RetentionStressFit, ...]:
    groups: dict[tuple[tuple[str, Any], ...], list[RetentionCondition]] = {}
    for condition in conditions:
        others = (item for item in condition.labels.items() if item[0] not in STRESS_UNITS)
        groups.setdefault(tuple(others), []).append(condition)
    laws: dict[tuple[str, ...], Stress] = {
        ("temperature_c",): "arrhenius",
        ("voltage_v",): "power",
        ("temperature_c", "voltage_v"): "arrhenius-power",
    }
    fits = []
    for key, group in groups.items():
        levels = {name: [each.labels.get(name) for each in group] for name in STRESS_UNITS}
        varied = {name: values for name, values in levels.items() if len(set(values)) > 1}
        if not varied:
            continue
        parts = [each.sweep.life_data() for each in group]
        sizes = [len(part.count) for part in parts]
        try:
            data = LifeData.checked(
                np.concatenate([part.lower for part in parts]),
                np.concatenate([part.upper for part in parts]),
                np.concatenate([part.count for part in parts]),
                {name: np.repeat(np.array(each, float), sizes) for name, each in varied.items()},
            )
            fits.append(RetentionStressFit(dict(key), fit_life(data, "weibull", laws[(*varied,)])))
        except AnalysisError as error:
            warnings.append(f"{_describe(dict(key))}: no fit across stresses. {error}")
    return tuple(fits)
