"""Each device's result, for the board map, and its failing bits."""

import math
import sqlite3
from collections import defaultdict
from pathlib import Path
from typing import Any

from harness.dashboard.lab import plan_of, reading
from harness.errors import InputError
from harness.plan.analysis import AnalysisSettings
from harness.store.verdicts import (
    ReadoutOutcome,
    fails_by_loop_error,
    judge_readouts,
    shorted_boards,
    shorted_devices,
)

READOUTS_LISTED = 8
MAX_BITS_SHOWN = 5000
MAX_RUNS_SHOWN = 500

_DEVICES = """
    SELECT device, lot, part, board, site, stress_hours, pulled_reason, discounted_reason,
        isolated_reason
    FROM exposure WHERE device = coalesce(?, device)
"""
_WRONG_IN_STRESS = """
    SELECT device, min(first_failure_hours) AS hours, min(readout_hours) AS readout_hours,
        max(first_failure_hours) AS latest_hours, max(readout_hours) AS latest_readout_hours
    FROM stress_intervals WHERE first_failure_hours NOT NULL GROUP BY device
"""
# Retention and shmoo runs lose bits on purpose, so they say nothing of a device's health.
_RUNS = """
    SELECT run_id, pattern, temperature_c, voltage_v, status, passed, failing_bits, located_bits,
        note
    FROM readouts
    WHERE final AND kind IN ('functional', 'bit-location') AND device = ? AND readout_hours IS ?
    ORDER BY failing_bits DESC, passed, run_id
"""
_BITS = "SELECT bank, row_addr, col_addr, dq FROM bit_failures WHERE run_id = ? LIMIT ?"


def read_devices(path: Path) -> dict[str, Any]:
    with reading(path) as db:
        db.execute("BEGIN")
        settings = _settings(db)
        devices = _judged(db, settings, None)
        unfinished = db.execute(
            "SELECT readout_hours FROM steps WHERE done_elapsed_s IS NULL ORDER BY id LIMIT 1"
        ).fetchone()
    seen = {readout["hours"] for device in devices for readout in device["readouts"]}
    # An import may not say when it was read.
    listed = sorted(seen, key=lambda hours: math.inf if hours is None else hours)[-READOUTS_LISTED:]
    for device in devices:
        device["readouts"] = [r for r in device["readouts"] if r["hours"] in listed]
    return {
        "failed_when_bits": settings.failed_when_bits,
        "readout_hours": listed,
        "earlier_readouts": len(seen) - len(listed),
        "unfinished_hours": unfinished[0] if unfinished else -1,
        "devices": devices,
    }


def read_device(path: Path, serial: str, hours: float | None) -> dict[str, Any]:
    """One device, with the runs and bits of one readout: by default its latest measured."""
    with reading(path) as db:
        db.execute("BEGIN")
        found = _judged(db, _settings(db), serial)
        if not found:
            raise InputError(f"This campaign has no device {serial}.")
        device = found[0]
        if hours is None:
            measured = [readout for readout in device["readouts"] if readout["measured"]]
            hours = (measured or device["readouts"] or [{"hours": None}])[-1]["hours"]
        runs = db.execute(_RUNS, (serial, hours)).fetchall()[:MAX_RUNS_SHOWN]
        bits: set[tuple[int, ...]] = set()
        all_shown = len(runs) < MAX_RUNS_SHOWN
        for run in runs:
            room = MAX_BITS_SHOWN - len(bits)
            all_shown &= (run["failing_bits"] or 0) <= min(run["located_bits"], room)
            if run["located_bits"] and room:
                bits.update(map(tuple, db.execute(_BITS, (run["run_id"], room))))
        shape = db.execute(
            "SELECT banks, rows, columns FROM parts WHERE name = ?", (device["part"],)
        ).fetchone()
    return device | {
        "hours": hours,
        "runs": [dict(run) for run in runs],
        "bits": sorted(bits),
        "all_bits_shown": all_shown,
        "shape": dict(shape) if shape and all(shape) else None,
    }


def _settings(db: sqlite3.Connection) -> AnalysisSettings:
    plan = plan_of(db)
    return plan.analysis if plan else AnalysisSettings()


def _judged(
    db: sqlite3.Connection, settings: AnalysisSettings, serial: str | None
) -> list[dict[str, Any]]:
    loop_errors = {row["device"]: row for row in db.execute(_WRONG_IN_STRESS)}
    outcomes = defaultdict(list)
    for outcome in judge_readouts(db, settings):
        outcomes[outcome.device].append(outcome)
    shorted = shorted_devices(shorted_boards(db))
    (last_hours,) = db.execute("SELECT max(readout_hours) FROM steps").fetchone()
    devices = []
    for row in db.execute(_DEVICES, (serial,)):
        own, loop_error = outcomes[row["device"]], loop_errors.get(row["device"])
        if failed := _failure(row, own, loop_error, row["device"] in shorted, settings):
            result, why = "failed", failed
            if reason := row["discounted_reason"]:
                result, why = "discounted", f"{failed} It is not counted: {reason}"
        else:
            result, why = _standing(row, own, loop_error, last_hours)
        readouts = [_cell(outcome, settings) for outcome in own]
        devices.append(dict(row) | {"result": result, "why": why, "readouts": readouts})
    return devices


def _cell(readout: ReadoutOutcome, settings: AnalysisSettings) -> dict[str, Any]:
    """Word a readout so that a count never stands for more than it shows."""
    bits, word = readout.failing_bits, readout.outcome
    if readout.cause == "parametric":
        word = "out of limits"
    if bits is None:
        text = word
    elif word == "passed" or bits >= settings.failed_when_bits:
        text = f"{bits:,}"
    else:
        text = f"{bits:,}, {'some not measured' if word == 'not measured' else word}"
    return {
        "hours": readout.readout_hours,
        "bits": bits,
        "text": text,
        "failed": readout.outcome == "failed",
        "measured": bits is not None or readout.outcome in ("passed", "failed"),
    }


def _failure(
    device: sqlite3.Row,
    readouts: list[ReadoutOutcome],
    loop_error: sqlite3.Row | None,
    shorted: bool,
    settings: AnalysisSettings,
) -> str | None:
    """Say how a device failed, in each of the ways that the report counts."""
    if failure := next((readout for readout in readouts if readout.cause), None):
        what = "failed a pattern" if failure.cause == "array" else "was out of limits"
        return f"It first {what} {_at(failure)}."
    if loop_error:
        cleared = any(
            readout.outcome == "passed"
            and (readout.readout_hours or 0) >= loop_error["readout_hours"]
            for readout in readouts
        )
        if fails_by_loop_error(settings, cleared=cleared):
            return f"It read wrong under stress at {loop_error['hours']:.1f} h."
    return f"It failed its supply: {device['isolated_reason']}." if shorted else None


def _standing(
    device: sqlite3.Row,
    readouts: list[ReadoutOutcome],
    loop_error: sqlite3.Row | None,
    last_hours: float | None,
) -> tuple[str, str]:
    """Return the board map's colour for a device that has not failed, and the reason for it."""
    if reason := device["pulled_reason"]:
        return "pulled", f"It was taken out: {reason}"
    if not readouts:
        return "no-result", "No pass-or-fail test has been run on it."
    latest = readouts[-1]
    if latest.outcome == "station error":
        return "station-error", f"The station could not make every measurement {_at(latest)}."
    if latest.outcome == "not measured":
        return "not-measured", f"It has no result for some or all of its tests {_at(latest)}."
    if device["isolated_reason"] and latest.readout_hours != last_hours:
        return "not-measured", f"It passed {_at(latest)}, and then its board was isolated."
    if latest.failing_bits:
        return "bits", f"It had failing bits {_at(latest)}, too few to count as a failure."
    if loop_error and loop_error["latest_readout_hours"] > (latest.readout_hours or 0):
        return (
            "bits",
            f"It read wrong under stress at {loop_error['latest_hours']:.1f} h. A readout is to "
            "come.",
        )
    return "passed", f"It passed {_at(latest)}."


def _at(readout: ReadoutOutcome) -> str:
    hours = readout.readout_hours
    return "at a readout of unknown hours" if hours is None else f"at the {hours:g} h readout"
