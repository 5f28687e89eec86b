"""Writing a file's results into the tables, inside the caller's transaction."""

import sqlite3
from collections.abc import Iterable, Sequence
from dataclasses import asdict, fields
from functools import cache
from operator import attrgetter

from harness.exchange.results import LocatedRun, Measurement, Result, Results, Run
from harness.plan.steps import Stress
from harness.store.bits import insert_run
from harness.store.database import insert

_DeviceIds = dict[str | None, int]

_CONDITIONS = ("test", "readout_hours", "temperature_c", "voltage_v")
# What a later result must share with an earlier one to be its retest.
_SAME_TEST = {
    "runs": (*_CONDITIONS, "pattern", "pause_s", "write_rate_mhz", "read_rate_mhz"),
    "parametrics": (*_CONDITIONS, "name", "board"),
}
_EARNED_HOURS = """
    SELECT total(earned_s) / 3600 FROM stress JOIN steps ON steps.id = step_id
    WHERE device_id = ? AND readout_hours <= ?
"""


def add_devices(db: sqlite3.Connection, results: Results) -> None:
    """Add what a database without a plan does not yet know."""
    tables = {"parts": results.parts, "boards": results.boards, "devices": results.devices.values()}
    for table, rows in tables.items():
        for row in map(asdict, rows):  # type: ignore[call-overload]
            marks = ", ".join("?" * len(row))
            statement = f"INSERT OR IGNORE INTO {table} ({', '.join(row)}) VALUES ({marks})"
            db.execute(statement, tuple(row.values()))


def add_stress(db: sqlite3.Connection, results: Results) -> None:
    """Add the hours of another campaign's export, each interval under a step that is done."""
    ids = _device_ids(db)
    steps = dict(db.execute("SELECT readout_hours, id FROM steps").fetchall())
    for interval in sorted(results.stress, key=attrgetter("readout_hours")):
        row = asdict(interval)
        serial, hours = row.pop("device"), row.pop("readout_hours")
        if hours not in steps:
            before = [earlier for earlier in steps if earlier < hours]
            step = Stress(hours, len(before), hours - max(before, default=0))
            done = {"json": step.to_json(), "estimated_s": 0, "done_elapsed_s": 0}
            steps[hours] = insert(db, "steps", {"kind": "stress", "readout_hours": hours, **done})
        place = {"step_id": steps[hours], "device_id": ids[serial]}
        db.execute("DELETE FROM stress WHERE step_id = :step_id AND device_id = :device_id", place)
        insert(db, "stress", place | row)


def add_results(
    db: sqlite3.Connection,
    results: Results,
    step_ids: Sequence[int | None],
    import_id: int,
    has_plan: bool,
) -> int:
    """`step_ids` goes with `results.rows()`. Return how many earlier results were replaced."""
    ids = _device_ids(db)
    runs = [located.run for located in results.runs]
    replaced = _supersede(db, "runs", runs) + _supersede(db, "parametrics", results.measurements)
    earned_hours = cache(lambda *key: db.execute(_EARNED_HOURS, key).fetchone()[0])
    answered = set()
    for row, step_id in zip(results.rows(), step_ids, strict=True):
        if has_plan and row.device and row.stress_hours is None:
            row.stress_hours = earned_hours(ids[row.device], row.readout_hours)
        if row.utc_s is None:
            row.utc_s = results.utc_s
        if step_id and row.device and row.status == "measured":
            answered.add((step_id, ids[row.device]))
    # The runner's own rows at an ATE step say that a device was not measured, and now it is.
    db.executemany(
        "UPDATE runs SET final = 0 WHERE step_id = ? AND device_id = ? AND import_id IS NULL",
        answered,
    )
    _insert_runs(db, results.runs, step_ids[: len(runs)], import_id, ids)
    _insert_measurements(db, results.measurements, step_ids[len(runs) :], import_id, ids)
    return replaced


def _insert_runs(
    db: sqlite3.Connection,
    runs: Sequence[LocatedRun],
    step_ids: Sequence[int | None],
    import_id: int,
    ids: _DeviceIds,
) -> None:
    columns = _columns(Run)
    for located, step_id in zip(runs, step_ids, strict=True):
        run = located.run
        links = {"step_id": step_id, "import_id": import_id, "device_id": ids[run.device]}
        values = {name: getattr(run, name) for name in columns}
        insert_run(db, links | values, located.bits if located.packed else None)


def _insert_measurements(
    db: sqlite3.Connection,
    measurements: Sequence[Measurement],
    step_ids: Sequence[int | None],
    import_id: int,
    ids: _DeviceIds,
) -> None:
    columns = _columns(Measurement)
    values_of = attrgetter(*columns)
    db.executemany(
        f"INSERT INTO parametrics (step_id, import_id, device_id, {', '.join(columns)}) "
        f"VALUES (?, ?, ?{', ?' * len(columns)})",
        (
            (step_id, import_id, ids.get(row.device), *values_of(row))
            for row, step_id in zip(measurements, step_ids, strict=True)
        ),
    )


def _supersede(db: sqlite3.Connection, table: str, rows: Iterable[Result]) -> int:
    """Count attempts on from earlier files. What the station itself measured is never replaced."""
    attempts: dict[tuple[object, ...], int] = {}
    standing: dict[tuple[object, ...], list[tuple[int, str]]] = {}
    columns = ", ".join(f"{table}.{name}" for name in _SAME_TEST[table])
    for row_id, attempt, final, status, *test in db.execute(
        f"SELECT {table}.id, attempt, final, status, serial, {columns} FROM {table} "
        "LEFT JOIN devices ON devices.id = device_id WHERE import_id NOT NULL"
    ):
        key = tuple(test)
        attempts[key] = max(attempt, attempts.get(key, 0))
        if final:
            standing.setdefault(key, []).append((row_id, status))
    key_of = attrgetter("device", *_SAME_TEST[table])
    replaced: set[int] = set()
    for row in rows if attempts else ():
        key = key_of(row)
        row.attempt += attempts.get(key, 0)
        earlier = standing.get(key, [])
        if row.status != "measured" and any(status == "measured" for _, status in earlier):
            row.final = False
        if row.final:
            replaced.update(row_id for row_id, _ in earlier)
    db.executemany(f"UPDATE {table} SET final = 0 WHERE id = ?", zip(replaced))
    return len(replaced)


def _columns(row_type: type[Result]) -> list[str]:
    return [field.name for field in fields(row_type) if field.name != "device"]


def _device_ids(db: sqlite3.Connection) -> _DeviceIds:
    return dict(db.execute("SELECT serial, id FROM devices").fetchall())
