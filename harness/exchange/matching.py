"""Finding the devices and the readout that a file's results belong to."""

import sqlite3
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from harness.config import suggest
from harness.errors import InputError
from harness.exchange.options import ImportOptions
from harness.exchange.results import FAIL_LIST_PATTERN, Device, LocatedRun, Result, Results, Run
from harness.plan.model import Plan
from harness.plan.steps import AteReadout, step_from_json
from harness.store.bits import unpack

DEFAULT_TEST = "ate"
_SHOWN = 10
_ATE_STEPS = (
    "SELECT id, json, stage FROM steps WHERE kind = 'ate' AND readout_hours = ? ORDER BY id"
)


def listing(names: Iterable[str]) -> str:
    names = list(names)
    more = f" and {len(names) - _SHOWN:,} more" if len(names) > _SHOWN else ""
    return ", ".join(names[:_SHOWN]) + more


def read_serials(path: Path) -> dict[str, str]:
    from harness.tables import Column, read_table, refuse_rows

    columns = (
        Column("part_id", "text", aliases=("id", "ate id", "part")),
        Column("serial", "text", aliases=("serial number", "sn", "device")),
    )
    table = read_table(path, columns)
    for name in ("part_id", "serial"):
        refuse_rows(path, table, table[name].duplicated(), name, "is listed twice. List it once.")
    return dict(zip(table["part_id"], table["serial"], strict=True))


def rename(results: Results, serials: Mapping[str, str], source: Path) -> None:
    devices: dict[str, Device] = {}
    for old, device in results.devices.items():
        device.serial = serials.get(old, old)
        if devices.setdefault(device.serial, device) is not device:
            raise InputError(
                f"{source}: two of its parts would both be {device.serial}. "
                "Give each a serial of its own with --serials."
            )
    results.devices = devices
    for row in results.rows():
        row.device = row.device and serials.get(row.device, row.device)
    for interval in results.stress:
        interval.device = serials.get(interval.device, interval.device)


def keep_lots_apart(db: sqlite3.Connection, results: Results, source: Path) -> None:
    """Testers number each lot's parts from 1, so one ID in two lots is two devices."""
    lots = dict(db.execute("SELECT serial, lot FROM devices WHERE lot != ''").fetchall())
    devices = [device for device in results.devices.values() if device.lot]
    clashing = {d.lot for d in devices if lots.get(d.serial, d.lot) != d.lot}
    clashing |= {d.lot for d in devices if f"{d.lot}/{d.serial}" in lots}
    if clashing:
        serials = {d.serial: f"{d.lot}/{d.serial}" for d in devices if d.lot in clashing}
        rename(results, serials, source)
        results.notes.append(
            f"Another lot has the same part IDs, so these are named like "
            f"{next(iter(serials.values()))}. For the same devices, give their lot with --lot."
        )


def keep_known_devices(plan: Plan, results: Results, source: Path, skip_unknown: bool) -> None:
    known = {device.serial for device in plan.devices}
    unknown = [serial for serial in results.devices if serial not in known]
    if not unknown:
        return
    if not skip_unknown or len(unknown) == len(results.devices):
        raise InputError(
            f"{source} has devices that are not in this campaign: {listing(unknown)}. "
            "Nothing was imported. Give their serials with `burnin import --serials FILE`, "
            "or leave out control units with --skip-unknown."
        )
    results.notes.append(f"Left out, as not in the campaign: {listing(unknown)}.")
    results.devices = {s: device for s, device in results.devices.items() if s in known}
    results.runs = [located for located in results.runs if located.run.device in known]
    results.measurements = [m for m in results.measurements if m.device in known or not m.device]


def check_geometry(plan: Plan, results: Results, source: Path) -> None:
    parts = {device.serial: plan.parts[device.part].geometry for device in plan.devices}
    for located in (located for located in results.runs if located.packed):
        shape, bits = parts[str(located.run.device)], unpack(located.bits)
        sizes = {"bank": shape.banks, "row": shape.rows, "column": shape.columns}
        for name, size in {**sizes, "dq": shape.width_bits}.items():
            if (highest := bits[name].max()) >= size:
                raise InputError(
                    f"{source}: device {located.run.device} fails at {name} {highest}, but its "
                    f"part's last {name} is {size - 1}. Check that the addresses count from 0 "
                    "and are in the right columns."
                )


def add_passes(db: sqlite3.Connection, plan: Plan | None, results: Results) -> None:
    """Record no failing bits wherever a fail list leaves out a device that was in the test."""
    listed: dict[str, tuple[Run, set[str | None]]] = {}
    for run in (located.run for located in results.runs):
        kind = replace(run, device=None, attempt=1, final=True, passed=None, failing_bits=None)
        listed.setdefault(repr(kind), (kind, set()))[1].add(run.device)
    if not listed:
        listed[""] = Run(pattern=FAIL_LIST_PATTERN, kind="bit-location"), set()
    last_hours = {device.serial: device.until_hours for device in plan.devices} if plan else {}
    devices = db.execute("SELECT serial, pulled_reason FROM devices").fetchall()
    note = "not in the fail list, so taken as passed"
    for kind, present in listed.values():
        hours = results.readout_hours if kind.readout_hours is None else kind.readout_hours
        for serial, pulled in devices:
            # A device that left by the plan was still there for the readouts before that.
            until_hours = last_hours.get(serial)
            was_there = pulled is None if until_hours is None else (hours or 0) <= until_hours
            if was_there and serial not in present:
                results.devices.setdefault(serial, Device(serial=serial))
                run = replace(kind, device=serial, passed=True, failing_bits=0, note=note)
                results.runs.append(LocatedRun(run))


@dataclass(frozen=True)
class Readout:
    step_id: int | None
    test: str
    temperature_c: float | None


class Readouts:
    """Gives each result its hours, temperature and test, and its step if the plan has one."""

    def __init__(
        self, db: sqlite3.Connection, plan: Plan | None, options: ImportOptions, source: Path
    ) -> None:
        self._db, self._plan, self._options, self._source = db, plan, options, source
        self._now = db.execute(
            "SELECT kind, readout_hours FROM steps WHERE done_elapsed_s IS NULL ORDER BY id LIMIT 1"
        ).fetchone()
        self._found: dict[tuple[float | None, float | None], Readout] = {}
        self.notes: list[str] = []

    def settle_file(self, results: Results) -> None:
        """Decide the hours and temperature of the results that do not state their own."""
        options = self._options
        if options.hours is not None:
            results.readout_hours = options.hours
        elif self._plan:
            # A tester's BURN_TIM is typed by hand and often stale, so a campaign never trusts it.
            waiting = self._now and self._now["kind"] == "ate"
            results.readout_hours = self._now["readout_hours"] if waiting else None
        if options.temperature_c is not None:
            results.temperature_c = options.temperature_c

    def place(self, row: Result, results: Results) -> int | None:
        """Fill in a result's conditions, and return its step."""
        options = self._options
        row.readout_hours = self._agreed(
            row.readout_hours, "--hours", options.hours, results.readout_hours
        )
        row.temperature_c = self._agreed(
            row.temperature_c, "--temperature", options.temperature_c, results.temperature_c
        )
        row.voltage_v = self._agreed(row.voltage_v, "--voltage", *[options.voltage_v] * 2)
        key = (row.readout_hours, row.temperature_c)
        if (readout := self._found.get(key)) is None:
            readout = self._found[key] = self._find(*key)
        row.test, row.temperature_c = row.test or readout.test, readout.temperature_c
        return readout.step_id

    def _agreed(
        self, own: float | None, option: str, given: float | None, otherwise: float | None
    ) -> float | None:
        if own is not None and given not in (None, own):
            raise InputError(
                f"{self._source} has results at {own:g}, but {option} says {given:g}. "
                f"Leave out {option}, or correct the file."
            )
        return otherwise if own is None else own

    def _find(self, hours: float | None, temperature_c: float | None) -> Readout:
        test = self._options.test
        if self._plan is None:
            return Readout(None, test or DEFAULT_TEST, temperature_c)
        self._check_hours(self._plan, hours)
        chosen = self._choose_step(hours, temperature_c)
        if chosen is None:
            return Readout(None, test or DEFAULT_TEST, temperature_c)
        step_id, step = chosen
        if temperature_c is None:
            return Readout(step_id, step.test, step.temperature_c)
        if abs(temperature_c - step.temperature_c) > self._plan.standard.readout_tolerance_c:
            self.notes.append(
                f"The results are recorded at {temperature_c:g} °C, "
                f"but the plan asks for {step.temperature_c:g} °C."
            )
        return Readout(step_id, step.test, temperature_c)

    def _check_hours(self, plan: Plan, hours: float | None) -> None:
        planned = plan.schedule.readout_hours
        if hours is None or hours not in planned:
            problem = "does not say which readout it is" if hours is None else f"is at {hours:g} h"
            raise InputError(
                f"{self._source} {problem}. Give --hours one of the campaign's readouts: "
                f"{listing(f'{h:g}' for h in planned)}."
            )
        if now := self._now:
            under_way = now["readout_hours"]
            if hours > under_way or (hours == under_way and now["kind"] == "stress"):
                raise InputError(
                    f"{self._source} cannot be the {hours:g} h readout, because the campaign has "
                    "not finished that stress. Check --hours, or import it later."
                )

    def _choose_step(
        self, hours: float | None, temperature_c: float | None
    ) -> tuple[int, AteReadout] | None:
        steps: dict[int, AteReadout] = {}
        awaited = []
        for step_id, text, stage in self._db.execute(_ATE_STEPS, (hours,)):
            step = step_from_json("ate", text)
            assert isinstance(step, AteReadout)
            steps[step_id] = step
            if stage in ("leaving", "away", "started"):
                awaited.append(step_id)
        if not steps:
            return None
        names, test = [step.test for step in steps.values()], self._options.test
        fitting = [at for at, step in steps.items() if test in (None, step.test)]
        if len(fitting) > 1:
            fitting = [at for at in fitting if steps[at].temperature_c == temperature_c] or fitting
        if len(fitting) > 1:
            fitting = [at for at in fitting if at in awaited][:1]
        if not fitting:
            raise InputError(
                f"{self._source}: say with --test which ATE test of the {hours:g} h readout it "
                f"is: {listing(names)}.{suggest(test or '', names)}"
            )
        return fitting[0], steps[fitting[0]]
