"""Whether lots, cells, controls and campaigns differ, in each thing that was measured."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
import pandas as pd

from analysis.comparison import Comparison, GroupRatio, compare_rates, compare_values
from analysis.errors import AnalysisError
from analysis.life.sweep import describe_labels
from harness.campaign.disposition import Result
from harness.campaign.records import JUDGING_KINDS
from harness.plain import as_row, shown_fields
from harness.results.answers import Row, Unavailable, attempt, groups_of, rows_of
from harness.results.counts import failed_bits
from harness.results.electrical import board_means, parameter_series
from harness.results.lots import lot_name
from harness.results.rates import Sample
from harness.results.records import Records
from harness.results.retention import Retention
from harness.store.frames import CONTROL_CELL

Factor = Literal["lot", "cell", "campaign"]
# Like is compared with like: these are held the same while each factor varies.
_HELD: dict[Factor, list[str]] = {"lot": ["part", "cell"], "cell": ["part"], "campaign": []}
_LABELS = ["device", "lot", "part", "board", "cell"]
_EXPOSURES = ["stress_hours", "use_hours", "judged"]
_SERIES = ["device", "quantity", "hours", "value", "of_board"]
_READING = ["device", "quantity", "hours", "of_board"]
_SWEEP = ["temperature_c", "voltage_v"]


@dataclass(frozen=True, eq=False)
class Subjects:
    """One campaign's devices, and what each of them showed."""

    devices: pd.DataFrame
    """Each one's labels, `campaign`, exposures and the hours that it `failed_at`."""
    series: pd.DataFrame
    """A positive `value` of each `quantity`, by `device` and readout `hours`.

    One that is `of_board` is a rail's reading, which all the devices of a board are given.
    """
    tests: frozenset[tuple[object, ...]] = frozenset()
    """The pattern, temperature and supply of each run that failing bits are counted in."""


@dataclass(frozen=True, eq=False)
class Compared:
    by: str
    """'lot', 'cell', 'campaign', or 'control' where cells are divided by the controls."""
    within: str
    quantity: str
    readout_hours: float | None
    """The last that every group has. None for failures, which count over the whole test."""
    comparison: Comparison
    histories: pd.DataFrame = field(repr=False)

    @property
    def differs(self) -> bool:
        return any(each.differs for each in self.comparison.groups)

    def to_dict(self) -> Row:
        labels = shown_fields(self)
        return labels | as_row(labels.pop("comparison"))


@dataclass(frozen=True, eq=False)
class Comparisons:
    compared: list[Compared]
    """For each factor in turn, the largest difference first."""
    warnings: tuple[str, ...]


def subjects_of(records: Records, sample: Sample, retention: Retention | Unavailable) -> Subjects:
    counted = np.array([each.counted_hours for each in sample.devices])
    in_use = dict(zip((d.device for d in sample.devices), sample.in_use(counted), strict=True))
    left_out = (Result.DISCOUNTED, Result.FAILED_BEFORE_STRESS)
    judged = set(records.judged["device"])
    devices = pd.DataFrame(
        [
            (
                *(d.device, lot_name(d.lot), d.part, d.board),
                CONTROL_CELL if d.result == Result.CONTROL else d.cell,
                *(d.counted_hours, in_use.get(d.device, 0.0), d.device in judged),
                (d.failed_by_hours or 0.0) if d.result == Result.FAILED else np.nan,
            )
            for d in records.dispositions
            if d.result not in left_out
        ],
        columns=[*_LABELS, *_EXPOSURES, "failed_at"],
    ).assign(campaign=records.path.name)
    series = [each[_SERIES] for each in _series(records, retention) if len(each)]
    counted_runs = records.runs[records.runs["kind"].isin(JUDGING_KINDS)]
    tests = rows_of(counted_runs[["pattern", *_SWEEP]].drop_duplicates())
    return Subjects(
        devices,
        pd.concat(series) if series else pd.DataFrame(columns=_SERIES),
        frozenset(tuple(each.values()) for each in tests),
    )


def compare_within(subjects: Subjects, confidence: float) -> Comparisons:
    return _compare(subjects, ("cell", "lot"), confidence)


def compare_campaigns(
    each: Sequence[Subjects], confidence: float, *, failures: bool
) -> Comparisons:
    """`failures` says whether the campaigns define a failure and its acceleration alike."""
    names = [str(own.devices["campaign"].max()) for own in each]
    if len(set(names)) < len(names):
        names = [f"{number}: {name}" for number, name in enumerate(names, 1)]

    def joined(frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
        return pd.concat(
            frame.assign(device=[f"{name}/{d}" for d in frame["device"]], campaign=name)
            for name, frame in zip(names, frames, strict=True)
        )

    series = joined([own.series for own in each]).drop(columns="campaign")
    devices = joined([own.devices for own in each])
    if not failures:
        devices["failed_at"] = np.nan
    found = attempt(_compare, Subjects(devices, series), ("campaign",), confidence)
    notes = ["Failures are not compared, as the campaigns count or accelerate them differently."]
    if isinstance(found, Unavailable):
        others = f"{notes[0]} They have no other result at the same readout to compare."
        raise AnalysisError(found.reason if failures else others)
    if devices["part"].nunique() > 1:
        found = replace(found, warnings=(*found.warnings, "The campaigns hold different parts."))
    if len({own.tests for own in each}) > 1:
        unlike = (
            "The campaigns ran different patterns, temperatures or supplies, which may be why "
            "their failures or failing bits differ."
        )
        found = replace(found, warnings=(*found.warnings, unlike))
    return found if failures else replace(found, warnings=(*found.warnings, *notes))


def _compare(subjects: Subjects, factors: Sequence[Factor], confidence: float) -> Comparisons:
    devices = subjects.devices
    series = subjects.series.merge(devices, on="device")
    compared: list[Compared] = []
    for factor in factors:
        held = [name for name in _HELD[factor] if devices[name].nunique() > 1]
        stressed = devices[devices["cell"] != CONTROL_CELL]
        failures = [
            (within, rows)
            for within, rows in _strata(stressed, held)
            if rows["failed_at"].notna().any()
        ]
        measured = series if factor == "cell" else series[series["cell"] != CONTROL_CELL]
        values = [
            (within, rows)
            for within, own in _strata(measured, held)
            for _, rows in groups_of(own, ["quantity"])
            if rows[factor].nunique() > 1
        ]
        among = len(failures) + len(values)
        found = [_of_failures(factor, *each, confidence, among) for each in failures]
        found += [_of_values(factor, *each, confidence, among) for each in values]
        compared += sorted(
            filter(None, found), key=lambda c: max(map(effect, c.comparison.groups)), reverse=True
        )
    if not compared:
        kinds = " or ".join(f"{factor}s" for factor in factors)
        raise AnalysisError(f"No two like {kinds} have a failure or a measurement to compare.")
    untested = any(each.p_value is None for c in compared for each in c.comparison.groups)
    note = "A ratio with no bounds has no failure, or no spread between devices, to be tested by."
    return Comparisons(compared, (note,) if untested else ())


def _strata(rows: pd.DataFrame, held: list[str]) -> Iterator[tuple[str, pd.DataFrame]]:
    for labels, own in groups_of(rows, held) if held else [({}, rows)]:
        yield ", ".join(map(str, labels.values())), own


def effect(group: GroupRatio) -> tuple[bool, float]:
    """A key that puts the groups which differ last, and among them the furthest from 1."""
    if group.p_value is None:
        return False, -1.0
    size = abs(math.log(group.ratio)) if group.ratio else math.inf
    return (True, size) if group.differs else (False, 1 - group.p_value)


def _of_failures(
    factor: Factor, within: str, devices: pd.DataFrame, confidence: float, among: int
) -> Compared | None:
    # Cells differ in their stress on purpose, so their ratio is the acceleration that was seen.
    exposure, quantity = "use_hours", "failures per hour in use"
    if factor == "cell" or not (devices["use_hours"] > 0).any():
        exposure, quantity = "stress_hours", "failures per stress hour"
    if not devices["stress_hours"].any():
        exposure, quantity = "judged", "failures per device"
    groups, steps = {}, []
    for name, own in devices.groupby(factor, sort=factor != "campaign"):
        if (total := float(own[exposure].sum())) > 0:
            times = np.sort(own["failed_at"].dropna().to_numpy())
            groups[str(name)] = (len(times), total)
            hours = np.array([0, *np.repeat(times, 2), own["stress_hours"].max()])
            percent = 100 * np.repeat(np.arange(len(times) + 1), 2) / len(own)
            steps.append(pd.DataFrame({"group": name, "hours": hours, "value": percent}))
    if len(groups) < 2:
        return None
    found = compare_rates(groups, confidence=confidence, among=among)
    return Compared(factor, within, quantity, None, found, pd.concat(steps))


def _of_values(
    factor: Factor, within: str, rows: pd.DataFrame, confidence: float, among: int
) -> Compared | None:
    groups_at = rows.groupby("hours")[factor].nunique()
    hours = float(groups_at.index[groups_at == groups_at.max()].max())
    last = rows[rows["hours"] == hours]
    if groups_at.max() < 2 or last["value"].nunique() < 2:
        return None
    # A rail's current is one reading, however many devices of its board are given it.
    shared = last["of_board"] & last["board"].notna()
    last = last[~(shared & last.duplicated([factor, "board", "value"]))]
    in_order = last.groupby(factor, sort=factor != "campaign")
    groups = {str(name): own["value"].to_numpy(dtype=float) for name, own in in_order}
    controls = CONTROL_CELL if factor == "cell" and CONTROL_CELL in groups else None
    found = compare_values(groups, reference=controls, confidence=confidence, among=among)
    histories = rows[[factor, "hours", "value"]].rename(columns={factor: "group"})
    by = "control" if controls else factor
    return Compared(by, within, rows["quantity"].iloc[0], hours, found, histories)


def _series(records: Records, retention: Retention | Unavailable) -> Iterator[pd.DataFrame]:
    readings = parameter_series(records).rename(columns={"readout_hours": "hours"})
    where = ["" if np.isnan(c) else f" at {c:g} °C" for c in readings["temperature_c"]]
    names = zip(readings["parameter"], where, strict=True)
    readings["quantity"] = [f"{name}{at}, over its first reading" for name, at in names]
    readings["of_board"] = readings["name"].isin(board_means(records))
    means = readings.groupby(_READING, as_index=False)[["value"]].mean()
    own = means.groupby(["device", "quantity"])["value"]
    changes = means.assign(value=means["value"] / own.transform("first"))
    yield changes[
        (own.transform("size") > 1) & (changes["value"] > 0) & (changes["value"] < np.inf)
    ]

    counts, _ = records.without_discounted(records.completed(failed_bits(records)))
    counts = counts.rename(columns={"readout_hours": "hours"})
    worst = counts.groupby(["device", "hours"], as_index=False)[["failing_bits"]].max()
    yield worst.assign(
        quantity="failing bits, plus one", value=worst["failing_bits"] + 1, of_board=False
    )

    if isinstance(retention, Retention):
        yield from _pauses_to_share(retention, records.settings.failed_bits_percent)


def _pauses_to_share(retention: Retention, percent: float) -> Iterator[pd.DataFrame]:
    """Take each part's pauses at one condition: that which gives most, and then the shortest."""
    sweeps = retention.devices.dropna(subset="time_to_fraction_s").rename(
        columns={"readout_hours": "hours", "time_to_fraction_s": "value"}
    )
    for _, own in groups_of(sweeps, ["part"]):
        condition, rows = min(
            groups_of(own, _SWEEP), key=lambda each: (-len(each[1]), each[1]["value"].median())
        )
        known = any(level is not None for level in condition.values())
        where = f" at {describe_labels(condition)}" * known
        shortest = rows.groupby(["device", "hours"], as_index=False)[["value"]].min()
        yield shortest.assign(
            quantity=f"pause to {percent:g}% failed bits{where} (s)", of_board=False
        )
