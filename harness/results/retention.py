"""Retention sweeps: a fit for each condition and readout, and how retention falls with stress."""

import json
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from analysis.checks import Named
from analysis.degradation import DegradationAnalysis, fit_paths
from analysis.errors import AnalysisError
from analysis.life import LifeData
from analysis.life.sweep import Sweep, describe_labels
from analysis.retention import (
    RetentionAnalysis,
    RetentionCondition,
    RetentionStressFit,
    fit_matrix,
    q_ratio,
)
from analysis.soft_errors import SoftErrorMatrix, soft_error_matrix
from harness.plain import as_row, to_plain
from harness.results.answers import Row, Unavailable, attempt, groups_of, rows_of
from harness.results.counts import CONDITION, failed_bits, pair_polarities
from harness.results.records import Records
from harness.results.screening import fit_sweep, screening_rule

_BOTH_POLARITIES = "both polarities"
_GROUP = ["part", "cell", "pattern"]
_STRESSES = ["temperature_c", "voltage_v"]
_SWEEP = ["readout_hours", *_STRESSES]
_DEVICE_READOUT = ["device", "readout_hours"]
# More bits than this share, failing with no pause, would pass for a weak population.
_STUCK_SHARE = 1e-6
_REFERENCE_C = 25.0


@dataclass(frozen=True, eq=False)
class SoftErrors:
    """How temperature and supply multiply the bits that are lost in one short pause."""

    readout_hours: float
    pause_s: float
    matrix: SoftErrorMatrix

    def to_dict(self) -> Row:
        matrix = to_plain(self.matrix)
        for cell in (matrix["reference"], *matrix["cells"]):
            cell["failing_bits"] = cell.pop("fit")
        return {"readout_hours": self.readout_hours, "pause_s": self.pause_s, **matrix}


@dataclass(frozen=True, eq=False)
class RetentionGroup:
    """The devices of one part in one stress cell, whose bits are fitted together."""

    labels: Row
    name: str
    devices: int
    sweeps: RetentionAnalysis = field(repr=False)
    counts: pd.DataFrame = field(repr=False)
    """Each device's `failing_bits` at each pause, less the `stuck_bits` that need no pause."""
    screened_s: dict[str, float]
    """The longest pause that the fit leaves out, by the name of each sweep that has one."""
    degradation: DegradationAnalysis | Unavailable
    soft_errors: SoftErrors | Unavailable


@dataclass(frozen=True, eq=False)
class Retention:
    groups: list[RetentionGroup]
    devices: pd.DataFrame
    """What each device's own sweeps measured, with no fit."""
    min_q_ratio: float | None
    q_ratio_is_upper_bound: bool
    """Whether bits already failed at the shortest pause of the sweep with the lowest Q-ratio."""
    stuck_bits: int
    """The most bits of a device that fail with no pause. No figure here counts them."""
    warnings: tuple[str, ...]

    def to_dict(self) -> Row:
        conditions, stress_fits = [], []
        for group in self.groups:
            sweeps = group.sweeps
            conditions += [
                group.labels | each.to_dict(sweeps.confidence) | {"mean_s": mean_s(each)}
                for each in sweeps.conditions
            ]
            stress_fits += [
                group.labels | each.to_dict(sweeps.confidence) for each in sweeps.stress_fits
            ]
        return {
            "min_q_ratio": self.min_q_ratio,
            "q_ratio_is_upper_bound": self.q_ratio_is_upper_bound,
            # Such bits are left out of every ratio. Programs still read the key.
            "q_ratio_reflects_faults": False,
            "bits_failing_without_pause": self.stuck_bits,
            "conditions": conditions,
            "stress_fits": stress_fits,
            "degradation": [g.labels | as_row(g.degradation) for g in self.groups],
            "soft_errors": [g.labels | as_row(g.soft_errors) for g in self.groups],
            "devices": self.devices,
            "warnings": self.warnings,
        }


def analyse_retention(records: Records) -> Retention:
    runs = records.runs[records.runs["kind"] == "retention"]
    if runs.empty:
        raise AnalysisError("No retention sweep has been measured.")
    counted, discounts = records.without_discounted(runs)
    sweeps, warnings = _device_sweeps(records, records.completed(counted))
    warnings += discounts
    if sweeps.empty:
        raise AnalysisError(" ".join(["No retention sweep is complete and usable.", *warnings]))
    groups = []
    for labels, rows in groups_of(sweeps, _GROUP):
        varied = [str(labels[name]) for name in _GROUP if sweeps[name].nunique() > 1]
        groups.append(_group(records, labels, ", ".join(varied), rows))
    devices = _measured(records, sweeps)
    stuck_bits = int(devices["bits_failing_without_pause"].fillna(0).max())
    lowest = devices["q_ratio"] == devices["q_ratio"].min()
    weakest = rows_of(devices[lowest][:1])
    if inside := _failing_within_limit(records, devices):
        who = Named("Device", inside)
        warnings.append(f"{who} lost bits within {who:its|their} refresh limit.")
    if stuck_bits:
        warnings.append(
            f"Bits that fail with no pause, up to {stuck_bits:,} in a device, are no retention "
            "failures. They are taken from each count, and a pause that loses no more than as many "
            "again is taken as clean."
        )
    if screened := sum(len(group.screened_s) for group in groups):
        warnings.append(screening_rule(screened, sum(len(g.sweeps.conditions) for g in groups)))
    return Retention(
        groups,
        devices,
        weakest[0]["q_ratio"] if weakest else None,
        bool(weakest and weakest[0]["failed_at_shortest_pause"]),
        stuck_bits,
        (*warnings, *(warning for group in groups for warning in group.sweeps.warnings)),
    )


def mean_s(condition: RetentionCondition) -> float | None:
    """Return the mean retention time by the best fit, if it has one."""
    fit = condition.best_fit
    mean = attempt(fit.at().curve.mean) if fit else None
    return mean if isinstance(mean, float) else None


def _stated_bits(runs: pd.DataFrame) -> pd.DataFrame:
    """Return the bits that an imported table says were tested at each pause."""
    stated = runs[runs["parameters"].notna()]
    bits = [json.loads(text).get("tested_bits") for text in stated["parameters"]]
    stated = stated.assign(stated_bits=pd.Series(bits, stated.index, float)).dropna(
        subset="stated_bits"
    )
    return stated.groupby([*CONDITION, "pause_s"], dropna=False)[["stated_bits"]].max()


def _device_sweeps(records: Records, runs: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """Return each device's `failing_bits` of `tested_bits` at each pause."""
    warnings = []
    if (missing := runs["failing_bits"].isna()).any():
        who = Named("Device", sorted(set(runs["device"][missing])))
        warnings.append(
            f"{who} {who:has|have} pauses that were not measured or had a station error. "
            "They are left out, and are not taken as zero."
        )
    sizes = {name: geometry.bits for name, geometry in records.geometries.items()}
    sweeps = pair_polarities(runs, ["part", "cell", *CONDITION, "pause_s"])
    sweeps["tested_bits"] = sweeps["part"].map(sizes).astype(float)
    if not (stated := _stated_bits(runs)).empty:
        own = sweeps.join(stated, on=[*CONDITION, "pause_s"])["stated_bits"]
        sweeps["tested_bits"] = own.fillna(sweeps["tested_bits"])
    if sweeps["tested_bits"].isna().any():
        warnings.append("A part whose size is not known has no failed fraction, and is left out.")
    # Half of a pair is no count of the whole device.
    paired = sweeps.groupby(["device", "family"])["polarities"].transform("max")
    sweeps = sweeps[(sweeps["polarities"] == paired) & sweeps["tested_bits"].notna()]
    sweeps["pattern"] = sweeps["family"].where(sweeps["polarities"] == 1, _BOTH_POLARITIES)
    # Several pairs of patterns read the same cells, so the worst pair stands.
    worst = sweeps.groupby([*CONDITION, "pause_s", "pattern"], dropna=False)[
        "failing_bits"
    ].idxmax()
    sweeps = sweeps.loc[sorted(worst)]
    if (sweeps["polarities"] == 1).any():
        warnings.append(
            "A sweep in one polarity charges only about half of the cells, so it levels off there. "
            "Sweep with both retention-zeros and retention-ones."
        )
    stuck = failed_bits(records).groupby(_DEVICE_READOUT)["failing_bits"].max()
    sweeps = sweeps.join(stuck.rename("stuck_bits"), on=_DEVICE_READOUT)
    flawed = (sweeps["stuck_bits"] > _STUCK_SHARE * sweeps["tested_bits"]) | (
        sweeps["failing_bits"] > 1.001 * sweeps["tested_bits"]
    )
    if flawed.any():
        who = Named("Device", sweeps["device"][flawed].unique())
        warnings.append(
            f"{who} {who:fails|fail} too many bits with no pause for retention to be seen. "
            f"{who:Its|Their} sweeps at those readouts are left out."
        )
        by_sweep = flawed.groupby([sweeps[key] for key in CONDITION], dropna=False)
        sweeps = sweeps[~by_sweep.transform("any")]
    at_most_all = np.minimum(sweeps["failing_bits"], sweeps["tested_bits"])
    stuck_bits = sweeps["stuck_bits"].fillna(0)
    # Faults come and go, and not every pattern shows each, so their count is only roughly known.
    lost = np.where(at_most_all > 2 * stuck_bits, at_most_all - stuck_bits, 0)
    every_bit = at_most_all == sweeps["tested_bits"]
    return sweeps.assign(failing_bits=np.where(every_bit, at_most_all, lost)), warnings


def _refresh_limit_s(records: Records, part: str) -> float | None:
    planned = records.parts.get(part)
    return planned.refresh_limit_ms / 1000 if planned else None


def _failing_within_limit(records: Records, sweeps: pd.DataFrame) -> list[str]:
    """A hot part's limit may be shorter than the one that the Q-ratio is reckoned against."""
    found = []
    for each in rows_of(sweeps[sweeps["q_ratio"] <= 1]):
        limit_ms = records.parts[each["part"]].refresh_limit_ms_at(each["temperature_c"] or 0)
        if each["first_failing_pause_s"] <= limit_ms / 1000:
            found.append(each["device"])
    return list(dict.fromkeys(found))


def _measured(records: Records, sweeps: pd.DataFrame) -> pd.DataFrame:
    fraction, found = records.settings.failed_bits_percent / 100, []
    for labels, rows in groups_of(sweeps, ["device", *_GROUP, *_SWEEP]):
        pauses_s, failing, tested = (
            rows[k].to_numpy() for k in ("pause_s", "failing_bits", "tested_bits")
        )
        sweep = attempt(Sweep.of, pauses_s, failing, tested)
        first = int(np.argmax(failing > 0)) if failing.any() else None
        first_s = None if first is None else float(pauses_s[first])
        limit_s = _refresh_limit_s(records, labels["part"])
        found.append(
            labels
            | {
                "first_failing_pause_s": first_s,
                "first_failing_bits": None if first is None else failing[first],
                "failed_at_shortest_pause": first == 0,
                "q_ratio": q_ratio(first_s, limit_s) if first_s and limit_s else None,
                "time_to_fraction_s": sweep.time_to_fraction(fraction)
                if isinstance(sweep, Sweep)
                else None,
                "bits_failing_without_pause": rows["stuck_bits"].iloc[0],
            }
        )
    return pd.DataFrame(found).astype({"q_ratio": float, "first_failing_bits": float})


def _group(records: Records, labels: Row, name: str, rows: pd.DataFrame) -> RetentionGroup:
    settings, limit_s = records.settings, _refresh_limit_s(records, labels["part"])
    confidence = settings.bounds_percent / 100
    by_pause = rows.groupby([*_SWEEP, "pause_s"], dropna=False)
    pooled = by_pause.agg(failed_bits=("failing_bits", "sum"), tested_bits=("tested_bits", "sum"))
    table = pooled.reset_index()
    conditions: list[RetentionCondition] = []
    screened_s, warnings = {}, []
    for which, counts in groups_of(table, _SWEEP):
        fitted = attempt(fit_sweep, counts, limit_s, settings.failed_bits_percent / 100, confidence)
        if isinstance(fitted, Unavailable):
            warnings.append(f"A sweep at {which['readout_hours']:g} h is left out. {fitted.reason}")
            continue
        condition, left_out_s = fitted
        conditions.append(replace(condition, labels=which))
        if left_out_s:
            screened_s[conditions[-1].name] = left_out_s
    across, reasons = _stress_fits(conditions, screened_s)
    return RetentionGroup(
        labels=labels,
        name=name,
        devices=rows["device"].nunique(),
        sweeps=RetentionAnalysis(
            tuple(conditions), tuple(across), limit_s, confidence, "fisher", (*warnings, *reasons)
        ),
        counts=rows,
        screened_s=screened_s,
        degradation=attempt(_degradation, records, rows, conditions, limit_s),
        soft_errors=attempt(_soft_errors, table, int(rows["tested_bits"].max()), confidence),
    )


def _stress_fits(
    conditions: list[RetentionCondition], screened_s: dict[str, float]
) -> tuple[list[RetentionStressFit], list[str]]:
    """Fit each readout that has several conditions. Return the fits, and why any is missing."""
    fits, reasons = [], []
    for hours in dict.fromkeys(each.labels["readout_hours"] for each in conditions):
        own = [each for each in conditions if each.labels["readout_hours"] == hours]
        if len(own) > 1:
            fit = attempt(fit_matrix, own, [_fitted_counts(c, screened_s, len(own)) for c in own])
            if isinstance(fit, Unavailable):
                reasons.append(f"{hours:g} h: no fit across temperature and supply. {fit.reason}")
            else:
                fits.append(RetentionStressFit({"readout_hours": hours}, fit))
    return fits, reasons


def _fitted_counts(
    condition: RetentionCondition, screened_s: dict[str, float], conditions: int
) -> LifeData:
    """Every condition reads the same cells again, so together they are no larger a sample."""
    data = condition.sweep.after(screened_s.get(condition.name, 0)).life_data()
    return replace(data, count=data.count / conditions)


def _degradation(
    records: Records,
    rows: pd.DataFrame,
    conditions: list[RetentionCondition],
    limit_s: float | None,
) -> DegradationAnalysis:
    if limit_s is None:
        raise AnalysisError("The part's refresh limit is not known, so retention has no threshold.")
    read = rows[_DEVICE_READOUT].drop_duplicates()
    earned = read.assign(hours=records.earned_by(read)).groupby("readout_hours")["hours"].mean()
    if len(earned) < 3:
        raise AnalysisError("A path of retention against stress needs three or more readouts.")
    readings = pd.DataFrame(
        {
            "unit": [_stresses_of(each) for each in conditions],
            "hours": [earned[each.labels["readout_hours"]] for each in conditions],
            "value": np.array([mean_s(each) for each in conditions], dtype=float),
        }
    )
    # The units are readout conditions, so their crossings are no sample of lives.
    return fit_paths(
        readings,
        records.settings.degradation_model,
        limit_s,
        confidence=records.settings.bounds_percent / 100,
        fails_when="below",
    )


def _stresses_of(condition: RetentionCondition) -> str:
    given = {name: condition.labels[name] for name in _STRESSES}
    return describe_labels(given) if any(each is not None for each in given.values()) else "all"


def _soft_errors(table: pd.DataFrame, device_bits: int, confidence: float) -> SoftErrors:
    hours = table["readout_hours"].max()
    last = table[table["readout_hours"] == hours].dropna(subset=_STRESSES)
    cells = len(last[_STRESSES].drop_duplicates())
    if cells < 2:
        raise AnalysisError("An acceleration factor needs sweeps at two temperatures or supplies.")
    # With fewer than a hundred bits, counting noise is over a tenth of the factor.
    counted = last[last["failed_bits"] >= 100].groupby("pause_s").size()
    if not (counted == cells).any():
        raise AnalysisError("At no pause did a hundred bits fail in every condition.")
    pause_s = float(counted.index[counted == cells][0])
    rates = last[last["pause_s"] == pause_s]
    rates = rates.assign(fit=rates["failed_bits"] / rates["tested_bits"] * device_bits)
    reference_c = min(rates["temperature_c"], key=lambda c: abs(c - _REFERENCE_C))
    matrix = soft_error_matrix(
        rates,
        reference_c=reference_c,
        reference_v=rates["voltage_v"][rates["temperature_c"] == reference_c].min(),
        confidence=confidence,
    )
    return SoftErrors(hours, pause_s, matrix)
