"""Passing and failing by the plan's definition, for the runner, dashboard, report and exports."""

import sqlite3
from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

from harness.plan.analysis import AnalysisSettings

# A supply worked by hand measures no current, which must not spoil a readout's pass.
_OUTCOMES = """
    WITH judged AS (
        SELECT device, readout_hours, status, failing_bits, 'array' AS cause,
            status = 'measured' AND coalesce(failing_bits >= :bits, NOT passed) AS failed
        FROM readouts WHERE final AND kind IN ('functional', 'bit-location')
        UNION ALL
        SELECT device, readout_hours, status, NULL, 'parametric', NOT passed FROM measurements
        WHERE :limits AND final AND device IS NOT NULL
            AND (passed IS NOT NULL OR status = 'station error')
    )
    SELECT device, readout_hours,
        CASE
            WHEN max(failed) THEN 'failed'
            WHEN max(status = 'station error') THEN 'station error'
            WHEN max(status = 'not measured' OR failed IS NULL) THEN 'not measured'
            ELSE 'passed'
        END,
        min(cause) FILTER (WHERE failed), max(failing_bits)
    FROM judged GROUP BY device, readout_hours ORDER BY readout_hours NULLS LAST, device
"""
# Each device that an ATE step has no import for, and whether the run is waiting for it now.
_NOT_IMPORTED = """
    WITH ate_steps AS (SELECT id FROM steps WHERE kind = 'ate')
    SELECT serial, readout_hours, pulled_reason IS NULL AND isolated_reason IS NULL
        AND steps.id IS (SELECT min(id) FROM steps WHERE done_elapsed_s IS NULL)
    FROM (
        SELECT ate_steps.id AS step_id, devices.id AS device_id FROM ate_steps, devices
        EXCEPT SELECT step_id, device_id FROM runs
            WHERE step_id IN ate_steps AND import_id AND final
        EXCEPT SELECT step_id, device_id FROM parametrics WHERE import_id AND final
    )
    JOIN steps ON steps.id = step_id
    JOIN devices ON devices.id = device_id
    LEFT JOIN boards ON boards.name = board
"""
_SHORTED = """
    SELECT board, device FROM exposure WHERE isolated_cause = 'supply' AND board NOT IN (
        SELECT board FROM measurements WHERE final AND name = 'ramp current' AND board NOT NULL
        GROUP BY board HAVING max(status = 'measured') AND max(status = 'not measured')
    )
"""


class ReadoutOutcome(NamedTuple):
    device: str
    readout_hours: float | None
    outcome: str
    """'passed', 'failed', 'not measured' or 'station error'. A pass needs every run."""
    cause: str | None
    failing_bits: int | None
    """The most in any one run."""


@dataclass(frozen=True)
class FirstFailure:
    readout_hours: float | None
    cause: str
    """'array' or 'parametric'."""


def judge_readouts(db: sqlite3.Connection, settings: AnalysisSettings) -> list[ReadoutOutcome]:
    """Judge each device's readouts, in order. One whose ATE results are still owed is no pass.

    Imports that state no hours come after a device's other results.
    """
    criteria = {"bits": settings.failed_when_bits, "limits": settings.failed_when_out_of_limits}
    found = {(row[0], row[1]): ReadoutOutcome(*row) for row in db.execute(_OUTCOMES, criteria)}
    for device, hours, awaited in db.execute(_NOT_IMPORTED):
        so_far = found.get((device, hours))
        if so_far and so_far.outcome == "passed":
            found[device, hours] = so_far._replace(outcome="not measured")
        elif awaited and not so_far:
            found[device, hours] = ReadoutOutcome(device, hours, "not measured", None, None)
    return list(found.values())


def first_failures(db: sqlite3.Connection, settings: AnalysisSettings) -> dict[str, FirstFailure]:
    """Return the first readout that each failed device failed, 0 h and discounted ones included."""
    failures: dict[str, FirstFailure] = {}
    for readout in judge_readouts(db, settings):
        if readout.cause:
            failures.setdefault(readout.device, FirstFailure(readout.readout_hours, readout.cause))
    return failures


def shorted_boards(db: sqlite3.Connection) -> dict[str, list[str]]:
    """Return the devices of each board that was isolated for its supply current.

    A board that a supply ramp broke down is left out, since that was done on purpose.
    """
    boards = defaultdict(list)
    for board, device in db.execute(_SHORTED):
        boards[board].append(device)
    return dict(boards)


def shorted_devices(boards: dict[str, list[str]]) -> set[str]:
    """Of `shorted_boards`: a rail names the device at fault only if it feeds no other."""
    return {devices[0] for devices in boards.values() if len(devices) == 1}


def fails_by_loop_error(settings: AnalysisSettings, *, cleared: bool) -> bool:
    """Say whether an error in the stress loop fails a device. A later pass has `cleared` it.

    The loop says when a bit first read wrong, and not how many did.
    """
    return settings.failed_when_stress_errors or (settings.failed_when_bits == 1 and not cleared)
