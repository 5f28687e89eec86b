"""Importing one file: read it whole, then write all of it in one transaction or none of it."""

import sqlite3
import time
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from harness.errors import InputError
from harness.exchange import limits, matching
from harness.exchange.options import ImportOptions
from harness.exchange.placing import Readouts
from harness.exchange.reading import read_results
from harness.exchange.results import SHIFTS, Results
from harness.exchange.saving import add_devices, add_results, add_stress
from harness.plan.model import Plan
from harness.store.campaign import insert_campaign_row, read_plan
from harness.store.database import creating, insert, refuse_network_share
from harness.store.operator import editing

_CELL = (1 << SHIFTS["element"]) - (1 << SHIFTS["dq"])
"""The part of a packed bit that says where it is."""


@dataclass(frozen=True)
class Imported:
    """What was added. Every count is 0 if the file was there already."""

    format: str
    simulated: bool
    already_imported: bool = False
    parts: int = 0
    retested_parts: int = 0
    failed_parts: int = 0
    readouts: int = 0
    measurements: int = 0
    bit_failures: int = 0
    distinct_bits: int = 0
    replaced_results: int = 0
    readout_hours: list[float] = field(default_factory=list)
    temperatures_c: list[float] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def import_file(source: Path, database: Path, options: ImportOptions | None = None) -> Imported:
    """Import into a campaign, running or not, or into a new database."""
    options = options or ImportOptions()
    _check_options(options)
    results = read_results(source, options)
    if options.serials:
        matching.rename(results, matching.read_serials(options.serials), source)
    if options.lot is not None:
        for device in results.devices.values():
            device.lot = options.lot
    if database.exists():
        refuse_network_share(database)
        with editing(database) as db:
            return _import(db, results, source, options)
    with creating(database) as db:
        name = results.origin.name if results.origin else _printable(source.name)
        insert_campaign_row(db, name, "imported", results.simulated)
        return _import(db, results, source, options)


def _check_options(options: ImportOptions) -> None:
    for option, value, condition in (
        ("--hours", options.hours, "readout_hours"),
        ("--temperature", options.temperature_c, "temperature_c"),
        ("--voltage", options.voltage_v, "voltage_v"),
    ):
        low, high = limits.CONDITION_RANGES[condition]
        if value is not None and not low <= value <= high:
            raise InputError(f"{option} is {value:g}. Give a number from {low} to {high:,.0f}.")
    for option, name in (("--test", options.test), ("--lot", options.lot)):
        if name and not name.isprintable():
            raise InputError(f"{option} must be one line of plain text.")


def _import(
    db: sqlite3.Connection, results: Results, source: Path, options: ImportOptions
) -> Imported:
    campaign, plan = db.execute("SELECT * FROM campaign").fetchone(), read_plan(db)
    simulated = bool(campaign["simulated"])
    if results.simulated and not simulated:
        raise InputError(
            f"{source} holds simulated results, and this database holds real ones. "
            "Import it into a new database."
        )
    if results.origin and results.origin.created_utc_s == campaign["created_utc_s"]:
        notes = ["The file is an export of this database."]
        return Imported(results.format, simulated, already_imported=True, notes=notes)
    readouts = Readouts(db, plan, options, source)
    readouts.settle_file(results)
    if not options.again and (note := _earlier_import(db, results, source, options)):
        return Imported(results.format, simulated, already_imported=True, notes=[note])
    _match_devices(db, plan, results, source, options)
    step_ids = [readouts.place(row, results) for row in results.rows()]
    results.notes += readouts.notes
    if simulated and not results.simulated:
        results.notes.append("The database is simulated, so these results are marked simulated.")
    now_s = time.time() if campaign["dry_run_seed"] is None else campaign["updated_utc_s"]
    results.utc_s = results.utc_s or now_s
    import_id = _log_import(db, results, _printable(source.name), campaign["elapsed_s"], now_s)
    # Saving counts attempts on from earlier files, and only this file's retests are wanted.
    retested = {row.device for row in results.rows() if row.attempt > 1}
    replaced = add_results(db, results, step_ids, import_id, has_plan=plan is not None)
    return _summary(results, simulated, len(retested), replaced)


def _log_import(
    db: sqlite3.Connection, results: Results, file_name: str, elapsed_s: float, now_s: float
) -> int:
    """Record the file and its notes, and return the import's id."""
    event = {"elapsed_s": elapsed_s, "utc_s": now_s, "kind": "imported", "subject": file_name}
    arrival = f"{file_name} gave results for {len(results.devices)} devices."
    insert(db, "event_log", {**event, "severity": "info", "message": arrival})
    for note in results.notes:
        insert(db, "event_log", {**event, "severity": "warning", "message": note})
    entry = {
        "sha256": results.sha256,
        "file_name": file_name,
        "format": results.format,
        "utc_s": now_s,
        "readout_hours": results.readout_hours,
        "temperature_c": results.temperature_c,
    }
    return insert(db, "imports", entry)


def _match_devices(
    db: sqlite3.Connection,
    plan: Plan | None,
    results: Results,
    source: Path,
    options: ImportOptions,
) -> None:
    if plan:
        matching.keep_known_devices(plan, results, source, options.skip_unknown)
        matching.check_geometry(plan, results, source)
        if options.lot is not None:
            results.notes.append("--lot was not used: a campaign's lots are its device list's.")
    else:
        matching.keep_lots_apart(db, results, source)
        add_devices(db, results)
        add_stress(db, results)
        if options.skip_unknown:
            results.notes.append("--skip-unknown was not used: only a campaign lists its devices.")
    if options.others_passed:
        matching.add_passes(db, plan, results)
    if not results.devices:
        raise InputError(f"{source} names no device, and the database has none. Add its rows.")


def _earlier_import(
    db: sqlite3.Connection, results: Results, source: Path, options: ImportOptions
) -> str | None:
    """Say when these results were imported. To give them other conditions is probably a slip."""
    earlier = db.execute(
        "SELECT * FROM imports WHERE sha256 = ? ORDER BY id", (results.sha256,)
    ).fetchall()
    hours_are_asked = options.hours is not None or results.readout_hours is not None
    for row in earlier:
        same_hours = not hours_are_asked or row["readout_hours"] == results.readout_hours
        if same_hours and options.temperature_c in (None, row["temperature_c"]):
            return f"{_described(row)} To import them a second time, add --again."
    # Every readout without a failure gives the same empty list.
    if earlier and results.devices:
        raise InputError(
            f"{source}: {_described(earlier[0])} Check that this is the right file. "
            "If another readout really gave the same results, use `burnin import --again`."
        )
    return None


def _described(entry: sqlite3.Row) -> str:
    units = {"readout_hours": "h", "temperature_c": "°C"}
    at = " and ".join(f"{entry[k]:g} {unit}" for k, unit in units.items() if entry[k] is not None)
    return f"These results were already imported from {entry['file_name']}{at and ', at ' + at}."


def _summary(results: Results, simulated: bool, retested: int, replaced: int) -> Imported:
    rows = results.rows()
    cells: dict[str | None, list[np.typing.NDArray[np.int64]]] = {}
    for located in results.runs:
        if located.packed:
            cells.setdefault(located.run.device, []).append(located.bits & _CELL)
    return Imported(
        results.format,
        simulated,
        parts=len(results.devices),
        retested_parts=retested,
        failed_parts=len({r.device for r in rows if r.final and r.passed is False and r.device}),
        readouts=len(results.runs),
        measurements=len(results.measurements),
        bit_failures=sum(len(located.packed) for located in results.runs),
        distinct_bits=sum(len(np.unique(np.concatenate(found))) for found in cells.values()),
        replaced_results=replaced,
        readout_hours=sorted({r.readout_hours for r in rows if r.readout_hours is not None}),
        temperatures_c=sorted({r.temperature_c for r in rows if r.temperature_c is not None}),
        notes=results.notes,
    )


def _printable(file_name: str) -> str:
    """A file's name may hold bytes that are not text."""
    return "".join(c if c.isprintable() else "?" for c in file_name)
