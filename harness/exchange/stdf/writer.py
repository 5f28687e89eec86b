"""A campaign as STDF V4: a part for each device, and a test for each pattern and condition."""

import math
import sqlite3
import struct
from collections import Counter
from collections.abc import Iterator
from importlib.metadata import version
from itertools import groupby
from operator import itemgetter

import numpy as np

from harness.exchange.results import SHIFTS, Board, Device, Measurement, Origin, Part, Run, Stress
from harness.exchange.stdf import records as stdf
from harness.exchange.stdf.exact import row_record
from harness.exchange.stdf.header import OUR_NAME, SIMULATED_MARK
from harness.exchange.stdf.parametric import COUNT_UNIT
from harness.exchange.stdf.records import record, strings
from harness.exchange.stdf.words import verdict_record, word_records
from harness.plan.analysis import AnalysisSettings
from harness.store.bits import FIELD_LIMITS
from harness.store.campaign import read_plan
from harness.store.verdicts import first_failures, judge_readouts

_BINS = {"not measured": (0, b" "), "pass": (1, b"P"), "array": (2, b"F"), "parametric": (3, b"F")}
_PART_FLAGS = {b" ": stdf.NO_PART_VERDICT, b"P": 0, b"F": stdf.PART_FAILED}
_STATUS_FLAGS = {"measured": 0, "not measured": stdf.NOT_RUN, "station error": stdf.UNRELIABLE}
_NO_SPECIFICATION = 0b1110
_LIMITS_INCLUDED = 0xC0
_LARGEST_SINGLE = float(np.finfo(np.float32).max)
_UNKNOWN_COUNT = 2**32 - 1
_BITS_AT_ONCE = 200_000
_CONDITIONS = {
    "readout_hours": "{:g} h",
    "temperature_c": "{:g} C",
    "voltage_v": "{:g} V",
    "pause_s": "pause {:g} s",
    "write_rate_mhz": "write {:g} MHz",
    "read_rate_mhz": "read {:g} MHz",
    "refresh_period_ms": "refresh {:g} ms",
}
_OF_DEVICES = """
    SELECT {table}.*, serial AS device FROM {table} JOIN devices ON devices.id = device_id
    ORDER BY device_id, {table}.id
"""
_STRESS = """
    SELECT stress.*, readout_hours, :serial AS device FROM stress JOIN steps ON steps.id = step_id
    WHERE device_id = :id ORDER BY step_id
"""


class _ByDevice:
    """Hands out a table's rows device by device, from one pass over it."""

    def __init__(self, db: sqlite3.Connection, table: str) -> None:
        self._groups = groupby(db.execute(_OF_DEVICES.format(table=table)), itemgetter("device"))
        self._next = next(self._groups, None)

    def of(self, serial: str) -> Iterator[sqlite3.Row]:
        if self._next and self._next[0] == serial:
            yield from self._next[1]
            self._next = next(self._groups, None)


class StdfWriter:
    """The same database always gives the same bytes, so a second import of it adds nothing."""

    def __init__(self, db: sqlite3.Connection) -> None:
        self.counts: Counter[str] = Counter()
        self._db = db
        self._plan = read_plan(db)
        settings = self._plan.analysis if self._plan else AnalysisSettings()
        self._failures = first_failures(db, settings)
        self._latest = {each.device: each.outcome for each in judge_readouts(db, settings)}
        self._numbers: dict[str, int] = {}
        self._bins: Counter[str] = Counter()

    def records(self) -> Iterator[bytes]:
        db = self._db
        campaign = db.execute("SELECT * FROM campaign").fetchone()
        yield from self._opening(campaign)
        runs, measurements = _ByDevice(db, "runs"), _ByDevice(db, "parametrics")
        for device in db.execute("SELECT * FROM devices ORDER BY id").fetchall():
            serial = device["serial"]
            yield from self._part(device, runs.of(serial), measurements.of(serial))
        yield from self._summary()
        yield record(stdf.MRR, struct.pack("<I", int(campaign["updated_utc_s"])))

    def _opening(self, campaign: sqlite3.Row) -> Iterator[bytes]:
        db = self._db
        yield record(stdf.FAR, bytes([2, 4]))
        yield self._header(campaign)
        for dq in range(self._width_bits()):
            name = f"DQ{dq}"
            yield record(stdf.PMR, struct.pack("<HH", dq + 1, 0) + strings(name, name, name))
        if campaign["simulated"]:
            yield record(stdf.DTR, strings(f"{SIMULATED_MARK}: no real device was measured."))
        yield row_record(Origin, campaign)
        yield from (row_record(Part, row) for row in db.execute("SELECT * FROM parts"))
        yield from (row_record(Board, row) for row in db.execute("SELECT * FROM boards"))
        for row in db.execute("SELECT *, NULL AS device FROM parametrics WHERE device_id IS NULL"):
            self.counts["measurements"] += 1
            yield row_record(Measurement, row)

    def _header(self, campaign: sqlite3.Row) -> bytes:
        def listed(column: str) -> str:
            query = f"SELECT DISTINCT {column} FROM devices WHERE {column} != '' ORDER BY 1"
            return ",".join(name for (name,) in self._db.execute(query))

        began = int(campaign["created_utc_s"])
        mark = SIMULATED_MARK if campaign["simulated"] else ""
        # BURN_TIM has room for one time, and a campaign has several readouts.
        fixed = struct.pack("<IIB3sHc", began, began, 1, b"Q  ", stdf.NO_NUMBER, b" ")
        texts = strings(
            *(listed("lot"), listed("part"), "", OUR_NAME, f"{mark} {campaign['name']}".strip()),
            *("", "", self._plan.operator if self._plan else "", OUR_NAME, version(OUR_NAME)),
            *("", "", mark),
        )
        return record(stdf.MIR, fixed + texts)

    def _width_bits(self) -> int:
        most = FIELD_LIMITS["dq"]
        (width,) = self._db.execute(
            "SELECT max(coalesce((SELECT max(width_bits) FROM parts), 0), "
            f"coalesce((SELECT max(packed >> {SHIFTS['dq']} & {most - 1}) + 1 FROM bits), 0))"
        ).fetchone()
        return min(int(width), most)

    def _part(
        self, device: sqlite3.Row, runs: Iterator[sqlite3.Row], measurements: Iterator[sqlite3.Row]
    ) -> Iterator[bytes]:
        yield record(stdf.PIR, bytes([1, 1]))
        yield row_record(Device, device)
        yield from (row_record(Stress, row) for row in self._db.execute(_STRESS, dict(device)))
        statuses: Counter[str] = Counter()
        for run in runs:
            statuses[run["status"]] += 1
            yield from self._run(run)
        for row in measurements:
            statuses[row["status"]] += 1
            self.counts["measurements"] += 1
            yield row_record(Measurement, row)
            limits = (row["low_limit"], row["high_limit"])
            yield self._parametric(row, _title(row, row["name"]), row["value"], row["unit"], limits)
        outcome = self._bin(device["serial"], measured=bool(statuses["measured"]))
        self._bins[outcome] += 1
        self.counts["parts"] += 1
        number, verdict = _BINS[outcome]
        fixed = struct.pack(
            "<BBBHHHhhI",
            *(1, 1, _PART_FLAGS[verdict], min(statuses.total(), stdf.NO_NUMBER), number, number),
            *(stdf.NO_COORDINATE, stdf.NO_COORDINATE, 0),
        )
        yield record(stdf.PRR, fixed + strings(device["serial"], device["lot"]))

    def _bin(self, serial: str, *, measured: bool) -> str:
        if failure := self._failures.get(serial):
            return failure.cause
        # An earlier pass does not stand for a last readout that is missing, or still owed.
        passed = measured and self._latest.get(serial, "passed") == "passed"
        return "pass" if passed else "not measured"

    def _run(self, run: sqlite3.Row) -> Iterator[bytes]:
        title = _title(run, run["pattern"])
        self.counts.update(readouts=1, bit_failures=run["located_bits"])
        yield row_record(Run, run)
        yield self._parametric(run, title, run["failing_bits"], COUNT_UNIT, (None, None))
        if not run["located_bits"]:
            yield verdict_record(self._numbers[title] + 1, _flags(run), title)
        for start in range(0, run["located_bits"], _BITS_AT_ONCE):
            count = min(run["located_bits"] - start, _BITS_AT_ONCE)
            rows = self._db.execute(
                "SELECT packed FROM bits WHERE id >= ? ORDER BY id LIMIT ?",
                (run["first_bit_id"] + start, count),
            )
            packed = np.fromiter(map(itemgetter(0), rows), np.int64)
            yield b"".join(word_records(self._numbers[title] + 1, title, packed))

    def _parametric(
        self,
        row: sqlite3.Row,
        title: str,
        value: float | None,
        unit: str,
        limits: tuple[float | None, float | None],
    ) -> bytes:
        # The odd number after a pattern's is for its FTRs.
        number = self._numbers.setdefault(title, 2 * len(self._numbers) + 2)
        flags = _flags(row) | stdf.NO_VALUE * (value is None)
        low, high = limits
        absent = stdf.NO_LOW_LIMIT * (low is None) | stdf.NO_HIGH_LIMIT * (high is None)
        return record(
            stdf.PTR,
            struct.pack("<IBBBBf", number, 1, 1, flags, _LIMITS_INCLUDED, _single(value))
            + strings(title, "")
            + struct.pack("<Bbbbff", _NO_SPECIFICATION | absent, 0, 0, 0, *map(_single, limits))
            + strings(unit),
        )

    def _summary(self) -> Iterator[bytes]:
        for kind in (stdf.HBR, stdf.SBR):
            for name, (number, verdict) in _BINS.items():
                fixed = struct.pack("<BBHIc", stdf.ALL_HEADS, 0, number, self._bins[name], verdict)
                yield record(kind, fixed + strings(name))
        counts = (self._bins.total(), 0, 0, self._bins["pass"], _UNKNOWN_COUNT)
        yield record(stdf.PCR, struct.pack("<BB5I", stdf.ALL_HEADS, 0, *counts))


def _title(row: sqlite3.Row, name: str) -> str:
    given = {key: value for key, value in dict(row).items() if value is not None}
    if not given.get("pause_s"):
        given.pop("pause_s", None)
    conditions = [form.format(given[key]) for key, form in _CONDITIONS.items() if key in given]
    if not row["final"]:
        conditions.append(f"replaced attempt {row['attempt']}")
    # A long name gives way, so that the conditions fit in the field.
    return ", ".join([f"{row['test'][:40]} {name[:80]}", *conditions])


def _flags(row: sqlite3.Row) -> int:
    verdict = stdf.NO_VERDICT if row["passed"] is None else stdf.FAILED * (not row["passed"])
    return _STATUS_FLAGS[row["status"]] | verdict


def _single(value: float | None) -> float:
    value = value or 0.0
    return value if abs(value) <= _LARGEST_SINGLE else math.copysign(math.inf, value)
