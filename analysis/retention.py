"""Retention time, from the bits that have failed after each pause in refresh."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from analysis.checks import as_floats, refuse_rows, require_fraction, require_table
from analysis.errors import AnalysisError
from analysis.life import LifeData, LifeFit, fit_life
from analysis.life.bounds import BoundsMethod
from analysis.life.data import STRESS_UNITS
from analysis.life.stress import USUAL_LAWS
from analysis.life.sweep import Sweep
from analysis.life.sweep_fit import RetentionCondition as RetentionCondition
from analysis.life.sweep_fit import describe_labels, fit_condition, q_ratio
from analysis.life.temperature_voltage import published_form

__all__ = ["RetentionAnalysis", "fit_retention", "q_ratio"]

_LABEL_COLUMNS = ("device", "readout_hours", "pattern", "temperature_c", "voltage_v")


@dataclass(frozen=True, eq=False)
class RetentionStressFit:
    """One Weibull across the temperatures and voltages of sweeps that share `labels`."""

    labels: Mapping[str, Any]
    fit: LifeFit

    @property
    def name(self) -> str:
        return describe_labels(self.labels)

    def to_dict(
        self, confidence: float = 0.9, *, method: BoundsMethod = "fisher"
    ) -> dict[str, Any]:
        fitted = self.fit.to_dict(confidence, method=method)
        return {"name": self.name, **self.labels, **fitted, **published_form(self.fit)}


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
            warnings.append(f"{describe_labels(labels)} is left out. {error}")
            continue
        conditions.append(
            fit_condition(
                labels,
                sweep,
                refresh_limit_s=refresh_limit_s,
                failed_fraction=failed_fraction,
                confidence=confidence,
                method=method,
                mixtures=mixtures,
            )
        )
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


def _fit_across_stresses(
    conditions: Sequence[RetentionCondition], warnings: list[str]
) -> tuple[RetentionStressFit, ...]:
    groups: dict[tuple[tuple[str, Any], ...], list[RetentionCondition]] = {}
    for condition in conditions:
        others = (item for item in condition.labels.items() if item[0] not in STRESS_UNITS)
        groups.setdefault(tuple(others), []).append(condition)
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
            fit = fit_life(data, "weibull", USUAL_LAWS[tuple(varied)])
            fits.append(RetentionStressFit(dict(key), fit))
        except AnalysisError as error:
            warnings.append(f"{describe_labels(dict(key))}: no fit across stresses. {error}")
    return tuple(fits)
