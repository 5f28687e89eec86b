"""The rules of passing and failing that the dashboard and the report share.

They stand apart from `harness.results`, so that the dashboard need not load the analyses.
"""

import sqlite3
from collections import defaultdict

from harness.plan.analysis import AnalysisSettings
from harness.store.verdicts import ReadoutOutcome, readout_outcomes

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


def judge_readouts(db: sqlite3.Connection, settings: AnalysisSettings) -> list[ReadoutOutcome]:
    """Judge each device's readouts, in order. One whose ATE results are still owed is no pass."""
    found = {(each.device, each.readout_hours): each for each in readout_outcomes(db, settings)}
    for device, hours, awaited in db.execute(_NOT_IMPORTED):
        so_far = found.get((device, hours))
        if so_far and so_far.outcome == "passed":
            found[device, hours] = so_far._replace(outcome="not measured")
        elif awaited and not so_far:
            found[device, hours] = ReadoutOutcome(device, hours, "not measured", None, None)
    return list(found.values())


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
