"""One database's results as data frames, all read at the same instant."""

import math
import sqlite3
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from analysis.checks import some_of
from harness.config import validate
from harness.errors import InputError
from harness.plan.analysis import AnalysisSettings
from harness.plan.model import Part, Plan
from harness.plan.readouts import AteTest, CurrentTest, PatternTest
from harness.results.answers import Row
from harness.store.status import Status, read_status
from harness.store.verdicts import ReadoutOutcome, judge_readouts, shorted_boards
from patterns.geometry import Geometry

ARRAY_KINDS = ("functional", "bit-location")

_DEVICES = """
    SELECT device, lot, coalesce(part, '') AS part, coalesce(cell, '') AS cell, board, site,
        pulled_reason, discounted_reason, isolated_cause, isolated_reason
    FROM exposure ORDER BY device
"""
_RUNS = """
    SELECT serial AS device, coalesce(part, '') AS part, coalesce(cell, '') AS cell, test, kind,
        pattern, status, readout_hours, temperature_c, voltage_v, pause_s, read_rate_mhz,
        refresh_period_ms, passed, failing_bits, located_bits, first_bit_id
    FROM runs JOIN devices ON devices.id = device_id WHERE final ORDER BY runs.id
"""
_MEASUREMENTS = """
    SELECT device, coalesce(part, '') AS part, coalesce(cell, '') AS cell, board, test, name, unit,
        status, note, readout_hours, temperature_c, voltage_v, value, low_limit, high_limit, passed
    FROM measurements WHERE final
"""
_STRESS = """
    SELECT device, part, cell, board, readout_hours, temperature_c, voltage_v, stress_hours,
        measured_temperature_c, measured_voltage_v, power_w, first_failure_hours, attested
    FROM stress_intervals WHERE stress_hours > 0 ORDER BY device, readout_hours
"""
_TEXT_COLUMNS = frozenset(
    "device lot part cell board test kind pattern status name unit note outcome cause "  # noqa: SIM905
    "pulled_reason discounted_reason isolated_cause isolated_reason".split()
)


@dataclass(frozen=True, eq=False)
class Records:
    path: Path
    status: Status
    software_version: str
    created_utc_s: float
    dry_run_seed: int | None
    plan: Plan | None
    """None if the database holds only imported results."""
    settings: AnalysisSettings
    overridden: tuple[str, ...]
    geometries: dict[str, Geometry]
    """Of the parts whose geometry is known."""
    open_readout_hours: float | None
    """The readout that the campaign is making, or stressing towards."""
    devices: pd.DataFrame
    runs: pd.DataFrame
    """The runs that stand: a retest replaces the attempt before it."""
    measurements: pd.DataFrame
    stress: pd.DataFrame
    """A row per device and interval, with its `junction_c` and the hours earned by `end_hours`."""
    outcomes: pd.DataFrame
    """A row per device and readout, as `ReadoutOutcome`. Its outcome may also be 'unfinished'."""
    shorted_boards: dict[str, list[str]]
    """The devices of each board that was isolated for its supply, and not by a supply ramp."""
    instruments: list[Row]
    imports: list[Row]
    events: list[Row]

    @property
    def parts(self) -> Mapping[str, Part]:
        return self.plan.parts if self.plan else {}

    @property
    def deviations(self) -> list[Row]:
        return [event for event in self.events if event["severity"] in ("deviation", "alarm")]

    @property
    def ramp_currents(self) -> pd.DataFrame:
        return self.measurements[self.measurements["name"] == "ramp current"]

    @cached_property
    def discounted(self) -> set[str]:
        return set(self.devices["device"][self.devices["discounted_reason"].notna()])

    def total_by(self, readouts: pd.DataFrame, per_interval: "pd.Series[float]") -> np.ndarray:
        """Add up a quantity over the stress that each device had before each `readout_hours`."""
        totals = np.zeros(len(readouts))
        ends, values = self.stress["readout_hours"].to_numpy(), per_interval.to_numpy()
        hours = readouts["readout_hours"].to_numpy()
        intervals = self.stress.groupby("device").indices
        for device, rows in readouts.groupby("device").indices.items():
            own = intervals.get(device, np.array([], dtype=np.intp))
            running = np.append(0.0, np.cumsum(values[own]))
            totals[rows] = running[np.searchsorted(ends[own], hours[rows], side="right")]
        return totals

    def earned_by(self, readouts: pd.DataFrame) -> np.ndarray:
        return self.total_by(readouts, self.stress["stress_hours"])

    def completed(self, results: pd.DataFrame) -> pd.DataFrame:
        """Keep the rows of readouts that have ended."""
        hours = results["readout_hours"]
        return results[hours.notna() & (hours != self.open_readout_hours)]

    def without_discounted(self, results: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
        """Drop the rows of discounted devices, with the warning that must go with that."""
        dropped = results["device"].isin(self.discounted)
        if not dropped.any():
            return results, []
        names = some_of(sorted(results["device"][dropped].unique()))
        return results[~dropped], [f"Device {names} is left out, since the operator discounted it."]


def read_records(path: Path, db: sqlite3.Connection, overrides: Mapping[str, object]) -> Records:
    """`db` is in a transaction, so that a running campaign does not change between the frames."""
    campaign = db.execute(
        # What a dry run planted is none of the analysis's business.
        "SELECT json_remove(plan_json, '$.simulation') AS plan, software_version, created_utc_s, "
        "dry_run_seed FROM campaign"
    ).fetchone()
    plan = Plan.model_validate_json(campaign["plan"]) if campaign["plan"] else None
    settings = _settings(path, plan, overrides)
    unended_hours, open_hours = _progress(db)
    runs, measurements = _frame(db, _RUNS), _frame(db, _MEASUREMENTS)
    stress = _measured_stress(db, plan, settings)
    if plan is None and stress.empty:
        stress = _stated_stress(pd.concat([runs, measurements]), settings)
    return Records(
        path=path,
        status=read_status(path),
        software_version=campaign["software_version"],
        created_utc_s=campaign["created_utc_s"],
        dry_run_seed=campaign["dry_run_seed"],
        plan=plan,
        settings=settings,
        overridden=tuple(overrides),
        geometries=_geometries(db),
        open_readout_hours=open_hours,
        devices=_frame(db, _DEVICES),
        runs=runs,
        measurements=measurements,
        stress=stress.assign(end_hours=stress.groupby("device")["stress_hours"].cumsum()),
        outcomes=_outcomes(db, settings, plan, unended_hours),
        shorted_boards=shorted_boards(db),
        instruments=_rows(db, "SELECT * FROM instruments ORDER BY role, name"),
        imports=_rows(db, "SELECT file_name, format, readout_hours, sha256, utc_s FROM imports"),
        events=_rows(db, "SELECT elapsed_hours, time_utc, severity, kind, message FROM events"),
    )


def due_readouts(plan: Plan) -> dict[str, list[float]]:
    """Return the readouts at which each device is due a pass or a fail."""
    due = {located: _judged_readouts(plan, located) for located in (False, True)}
    return {
        device.serial: [hours for hours in due[device.bit_location] if device.in_test_at(hours)]
        for device in plan.devices
    }


def _judged_readouts(plan: Plan, bit_location: bool) -> list[float]:
    tests = [
        test
        for test in plan.tests
        if isinstance(test, AteTest)
        or (_judges(plan, test) and (bit_location or test.devices == "all"))
    ]
    return [h for h in plan.schedule.readout_hours if any(test.due_at(h) for test in tests)]


def _judges(plan: Plan, test: object) -> bool:
    if isinstance(test, CurrentTest):
        limited = any(part.current_limits_a for part in plan.parts.values())
        return limited and plan.analysis.failed_when_out_of_limits
    return isinstance(test, PatternTest)


def _progress(db: sqlite3.Connection) -> tuple[float, float | None]:
    """Return the hours below which every readout has ended, and the open readout, if any."""
    next_step = db.execute(
        "SELECT kind, readout_hours FROM steps WHERE done_elapsed_s IS NULL ORDER BY id LIMIT 1"
    ).fetchone()
    if next_step is None:
        return math.inf, None
    kind, hours = next_step
    # A pull comes after its readout, and every other step before the readout's end.
    return (math.nextafter(hours, math.inf), None) if kind == "pull" else (hours, hours)


def _settings(path: Path, plan: Plan | None, overrides: Mapping[str, object]) -> AnalysisSettings:
    planned = plan.analysis if plan else AnalysisSettings()
    if plan and {"stress_temperature_c", "stress_voltage_v"} & overrides.keys():
        raise InputError(
            f"{path} measured its own stress, which cannot be overridden. A stress temperature or "
            "voltage is only for a database of imported results: leave it out."
        )
    return validate(AnalysisSettings, planned.model_dump() | dict(overrides), "The command line")


def _rows(db: sqlite3.Connection, query: str) -> list[Row]:
    return [dict(row) for row in db.execute(query)]


def _frame(db: sqlite3.Connection, query: str) -> pd.DataFrame:
    cursor = db.cursor()
    cursor.row_factory = None
    rows = cursor.execute(query).fetchall()
    return _typed(pd.DataFrame(rows, columns=[column[0] for column in cursor.description]))


def _typed(frame: pd.DataFrame) -> pd.DataFrame:
    """A column that is empty or all NULL would otherwise have no numeric type."""
    return frame.astype({name: float for name in frame.columns if name not in _TEXT_COLUMNS})


def _geometries(db: sqlite3.Connection) -> dict[str, Geometry]:
    known = db.execute(
        "SELECT name, banks, rows, columns, width_bits, coalesce(dies, 1) FROM parts "
        "WHERE banks * rows * columns * width_bits > 0"
    )
    return {name: Geometry(*shape) for name, *shape in known}


def _outcomes(
    db: sqlite3.Connection, settings: AnalysisSettings, plan: Plan | None, unended_hours: float
) -> pd.DataFrame:
    """A readout that was due and left no result was not measured."""
    found = judge_readouts(db, settings)
    if plan:
        judged = {(each.device, each.readout_hours) for each in found}
        found += [
            ReadoutOutcome(device, hours, "not measured", None, None)
            for device, due in due_readouts(plan).items()
            for hours in due
            if hours < unended_hours and (device, hours) not in judged
        ]
    frame = _typed(pd.DataFrame(found, columns=list(ReadoutOutcome._fields)))
    unfinished = (frame["readout_hours"] == unended_hours) & (frame["outcome"] == "passed")
    frame["outcome"] = frame["outcome"].mask(unfinished, "unfinished")
    return frame.sort_values(["device", "readout_hours"], ignore_index=True)


def _measured_stress(
    db: sqlite3.Connection, plan: Plan | None, settings: AnalysisSettings
) -> pd.DataFrame:
    stress = _frame(db, _STRESS)
    junction_c = stress["measured_temperature_c"]
    if plan:
        theta = {name: part.theta_ja_c_per_w for name, part in plan.parts.items()}
        junction_c = junction_c + stress["part"].map(theta).astype(float) * stress["power_w"]
    elif settings.stress_temperature_c is not None:
        # Another campaign's export brings its hours, but not its parts' thermal resistance.
        return stress.assign(junction_c=settings.stress_temperature_c)
    return stress.assign(junction_c=junction_c)


def _stated_stress(results: pd.DataFrame, settings: AnalysisSettings) -> pd.DataFrame:
    """Without a campaign, the hours given at import are taken on trust, and marked as attested."""
    stressed = results[(results["readout_hours"] > 0) & results["device"].notna()]
    stress = stressed[["device", "part", "cell", "readout_hours"]].drop_duplicates()
    stress = stress.sort_values(["device", "readout_hours"], ignore_index=True)
    earlier = stress.groupby("device")["readout_hours"].shift().fillna(0)
    temperatures = ("temperature_c", "measured_temperature_c", "junction_c")
    return _typed(
        stress.assign(
            stress_hours=stress["readout_hours"] - earlier,
            attested=1,
            **dict.fromkeys(("board", "power_w", "first_failure_hours")),
            **dict.fromkeys(temperatures, settings.stress_temperature_c),
            **dict.fromkeys(("voltage_v", "measured_voltage_v"), settings.stress_voltage_v),
        )
    )
