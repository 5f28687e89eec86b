"""Parametric drift, the shmoo and the supply ramp."""

from dataclasses import dataclass

import pandas as pd

from analysis.drift import Drift, parametric_drift
from analysis.errors import AnalysisError
from analysis.wording import count_of
from harness.campaign.breakdown import ends_in_knee
from harness.results.answers import Unavailable, attempt, groups_of, rows_of
from harness.results.records import Records

_SHMOO_LINE = [
    "device",
    "test",
    "readout_hours",
    "temperature_c",
    "read_rate_mhz",
    "refresh_period_ms",
]
_OUTCOME_ORDER = ("failed", "station error", "not measured", "passed")


@dataclass(frozen=True)
class GroupDrift:
    part: str
    cell: str
    drift: Drift


@dataclass(frozen=True, eq=False)
class Parametrics:
    groups: list[GroupDrift]
    """Those that moved most come first."""
    out_of_limits: pd.DataFrame
    """Each device's first reading of each parameter that broke a limit."""
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class ShmooLine:
    device: str
    test: str
    readout_hours: float | None
    temperature_c: float | None
    read_rate_mhz: float | None
    refresh_period_ms: float | None
    outcomes: dict[float, str]
    """By supply voltage. A pass has no failing bit in any pattern."""
    lowest_passing_v: float | None
    """The foot of the highest unbroken run of passes."""


@dataclass(frozen=True)
class Shmoo:
    lines: list[ShmooLine]
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class Ramp:
    board: str
    readout_hours: float | None
    temperature_c: float | None
    voltages_v: list[float]
    currents_a: list[float]
    breakdown_v: float | None
    """The first supply at which the current leapt, or the board was cut off."""
    note: str


@dataclass(frozen=True)
class SupplyRamps:
    ramps: list[Ramp]


def board_means(records: Records) -> list[str]:
    """Return the parameters that are one rail's reading, shared among the devices of its board."""
    noted = records.measurements[["name", "note"]].dropna().drop_duplicates()
    pairs = zip(noted["name"], noted["note"], strict=True)
    return sorted({name for name, note in pairs if note.startswith("the mean of the ")})


def parameter_series(records: Records) -> pd.DataFrame:
    """Return the devices' values from readouts that have ended, each under its `parameter`."""
    values = records.measurements[records.measurements["device"].notna()]
    series = records.completed(records.without_discounted(values)[0]).dropna(subset="value")
    several = series.groupby(["part", "name"])["voltage_v"].transform("nunique") > 1
    volts = series["voltage_v"].map(", {:g} V".format).where(several, "")
    return series.assign(parameter=[f"{n}{v}" for n, v in zip(series["name"], volts, strict=True)])


def parametrics(records: Records) -> Parametrics:
    values = records.measurements[records.measurements["device"].notna()]
    if values.empty:
        raise AnalysisError("No supply current or other parameter has been measured.")
    warnings = [
        f"{count_of(count, 'reading')} left out: {status}."
        for status, count in values["status"].value_counts().items()
        if status != "measured"
    ]
    if board_means(records):
        warnings.append(
            "A rail feeds a whole board, so standby and refresh currents are the board's mean, "
            "shared among its devices. Their intervals are too narrow."
        )
    warnings += records.without_discounted(values)[1]
    series = parameter_series(records)
    groups = []
    for labels, rows in groups_of(series, ["part", "cell"]):
        drift = attempt(
            parametric_drift,
            rows[["device", "readout_hours", "parameter", "temperature_c", "value"]],
            limit_percent=records.settings.drift_limit_percent,
            confidence=records.settings.bounds_percent / 100,
        )
        if isinstance(drift, Unavailable):
            warnings.append(drift.reason)
        else:
            groups.append(GroupDrift(labels["part"], labels["cell"], drift))
            warnings += drift.warnings
    if series.empty:
        warnings.append("Drift needs readings from two readouts that have ended.")
    groups.sort(key=lambda group: -abs(group.drift.mean_percent))
    broken = values[values["passed"] == 0].sort_values("readout_hours", kind="stable")
    shown = [
        "device",
        "name",
        "readout_hours",
        "temperature_c",
        "value",
        "unit",
        "low_limit",
        "high_limit",
    ]
    first = broken.drop_duplicates(["device", "name"])[shown]
    return Parametrics(groups, first, tuple(dict.fromkeys(warnings)))


def shmoo(records: Records) -> Shmoo:
    runs = records.runs[(records.runs["kind"] == "shmoo") & records.runs["voltage_v"].notna()]
    if runs.empty:
        raise AnalysisError("No shmoo has been run.")
    verdicts = runs["passed"].map({1.0: "passed", 0.0: "failed"})
    runs = runs.assign(outcome=verdicts.where(runs["status"] == "measured", runs["status"]))
    lines = []
    for labels, rows in groups_of(runs, _SHMOO_LINE):
        outcomes: dict[float, str] = {}
        for voltage_v, outcome in sorted(zip(rows["voltage_v"], rows["outcome"], strict=True)):
            outcomes[voltage_v] = min(
                outcome, outcomes.get(voltage_v, "passed"), key=_OUTCOME_ORDER.index
            )
        lines.append(ShmooLine(**labels, outcomes=outcomes, lowest_passing_v=_foot_v(outcomes)))
    to_the_edge = any(line.lowest_passing_v == min(line.outcomes) for line in lines)
    note = "Where the lowest supply tried still passes, the true limit lies below it."
    return Shmoo(lines, (note,) if to_the_edge else ())


def supply_ramps(records: Records) -> SupplyRamps:
    values = records.ramp_currents
    if values.empty:
        raise AnalysisError("No supply ramp has been run.")
    ramps = []
    for labels, rows in groups_of(values, ["board", "readout_hours", "temperature_c"]):
        measured = rows[rows["status"] == "measured"].sort_values("voltage_v")
        others = rows_of(rows[rows["status"] != "measured"])
        ending = [row for row in others if row["status"] == "not measured" and len(measured)]
        notes = dict.fromkeys(
            row["note"] if row in ending else f"{row['status']}: {row['note']}" for row in others
        )
        voltages_v, currents_a = measured["voltage_v"].tolist(), measured["value"].tolist()
        cut_off_v = ending[0]["voltage_v"] if ending else None
        ramps.append(
            Ramp(
                **labels,
                voltages_v=voltages_v,
                currents_a=currents_a,
                breakdown_v=_knee_v(voltages_v, currents_a) or cut_off_v,
                note="; ".join(notes),
            )
        )
    return SupplyRamps(ramps)


def _knee_v(voltages_v: list[float], currents_a: list[float]) -> float | None:
    ends = range(1, len(voltages_v) + 1)
    return next(
        (voltages_v[n - 1] for n in ends if ends_in_knee(voltages_v[:n], currents_a[:n])), None
    )


def _foot_v(outcomes: dict[float, str]) -> float | None:
    foot_v = None
    for voltage_v in sorted(outcomes, reverse=True):
        if outcomes[voltage_v] == "passed":
            foot_v = voltage_v
        elif foot_v is not None:
            break
    return foot_v
