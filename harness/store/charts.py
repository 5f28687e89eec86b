"""Telemetry reduced for drawing. Every extreme survives, and unobserved time stays empty."""

import sqlite3
from bisect import bisect_left, bisect_right
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from harness.plan.demands import ROOM_C
from harness.plan.model import Plan
from harness.plan.pace import pace_of
from harness.plan.readouts import InSituTest
from harness.station.model import Station
from harness.store.journal import SPAN_S

Quantity = Literal["temperature_c", "voltage_v", "current_a"]
Floats = NDArray[np.float64]

# A window with more readings than this is drawn from the ten-minute spans.
MAX_RAW_READINGS = 100_000
_SAME_SETPOINT = 1e-6

# Both queries give these columns.
_START, _END, _LOW, _HIGH, _LOW_SET, _HIGH_SET, _LOW_A, _HIGH_A = range(8)
_RAW = """
    SELECT elapsed_s, elapsed_s, value, value, setpoint, setpoint, current_a, current_a
    FROM polls LEFT JOIN readings ON poll_id = id AND source_id = ? WHERE id BETWEEN ? AND ?
    ORDER BY id
"""
_SPANS = f"""
    SELECT start_s, start_s + {SPAN_S}, min_value, max_value, min_setpoint, max_setpoint,
        min_current_a, max_current_a
    FROM spans WHERE source_id = ? AND start_s > ? - {SPAN_S} AND start_s <= ? ORDER BY start_s
"""
_STRESS_TIMES = """
    SELECT earlier.done_elapsed_s, coalesce(steps.done_elapsed_s, 9e999)
    FROM steps JOIN steps AS earlier ON earlier.id = steps.id - 1
    WHERE steps.kind = 'stress' AND earlier.done_elapsed_s NOT NULL ORDER BY steps.id
"""


class Band(NamedTuple):
    """The plan's tolerance while a setpoint stood still. A ramp has none."""

    start_hours: float
    end_hours: float
    low: float
    high: float


@dataclass(frozen=True)
class Trace:
    """One quantity from one source. NaN in `low` and `high` marks a gap."""

    quantity: Quantity
    kind: str
    """'chamber', 'thermocouple' or 'rail'."""
    source: str
    board: str | None
    hours: Floats
    """Since the campaign began."""
    low: Floats
    high: Floats
    bands: list[Band]
    limit: float | None = None
    """For a current, the rail's limit."""
    attested: bool = False
    """An operator's word, not a measurement. A supply worked by hand has no current trace."""


@dataclass(frozen=True)
class Charts:
    start_hours: float
    end_hours: float
    from_spans: bool
    """If so, times are good to ten minutes, and a gap under twenty minutes may not show."""
    traces: list[Trace]


def read_charts(
    db: sqlite3.Connection,
    plan: Plan,
    start_hours: float = 0.0,
    end_hours: float | None = None,
    points: int = 600,
) -> Charts:
    """Return about `points` minima and maxima per trace, and three more for each gap.

    Each query is short and stands alone, so a running campaign's log is never held up.
    """
    elapsed_s, speed, station_json = db.execute(
        "SELECT elapsed_s, clock_speed, station_json FROM campaign"
    ).fetchone()
    start_s = start_hours * 3600
    end_s = max(elapsed_s if end_hours is None else end_hours * 3600, start_s)
    sources = db.execute("SELECT id, kind, name, board FROM sources ORDER BY id").fetchall()
    first_id, last_id = _polls_between(db, start_s, end_s)
    from_spans = (last_id - first_id) * len(sources) > MAX_RAW_READINGS
    query, window = (_SPANS, (start_s, end_s)) if from_spans else (_RAW, (first_id, last_id))
    reducer = _Reducer(max(end_s - start_s, 1.0) / points, pace_of(plan, speed).longest_gap_s)
    stress_times_s = _fetch(db, _STRESS_TIMES, (), columns=2)
    rails = _rails(plan, Station.model_validate_json(station_json))
    by_hand = {name for (name,) in db.execute("SELECT name FROM instruments WHERE attested")}

    traces = []
    for source_id, kind, name, board in sources:
        rows = _fetch(db, query, (source_id, *window), columns=8)
        if from_spans:
            rows[:, :_LOW] = rows[:, :_LOW].clip(start_s, max(min(end_s, elapsed_s), start_s))
        where, values = (kind, name, board), reducer.envelope(rows, _LOW, _HIGH)
        if kind == "rail":
            bands = reducer.bands(rows, *_voltage_tolerance(plan, rows))
            # A rail of an earlier station file is no longer listed.
            supply, limit_a = rails.get(name, (None, None))
            traces.append(Trace("voltage_v", *where, *values, bands, attested=supply in by_hand))
            if supply not in by_hand:
                currents = reducer.envelope(rows, _LOW_A, _HIGH_A)
                traces.append(Trace("current_a", *where, *currents, [], limit_a))
        else:
            bands = reducer.bands(rows, *_temperature_tolerance(plan, rows, stress_times_s))
            traces.append(Trace("temperature_c", *where, *values, bands, attested=name in by_hand))
    return Charts(start_s / 3600, end_s / 3600, from_spans, traces)


@dataclass(frozen=True)
class _Reducer:
    bucket_s: float
    longest_gap_s: float

    def envelope(self, rows: Floats, low: int, high: int) -> tuple[Floats, Floats, Floats]:
        (answered,) = np.nonzero(np.isfinite(rows[:, low]) & np.isfinite(rows[:, high]))
        if not len(answered):
            return np.empty(0), np.empty(0), np.empty(0)
        rows = rows[answered]
        after_gap = np.r_[True, (np.diff(answered) > 1) | self._waited_too_long(rows)]
        new_bucket = np.r_[True, np.diff(rows[:, _START] // self.bucket_s) > 0]
        (firsts,) = np.nonzero(after_gap | new_bucket)
        starts_s, ends_s = rows[firsts, _START], np.maximum.reduceat(rows[:, _END], firsts)
        opens = after_gap[firsts]
        closes = np.r_[opens[1:], True]
        # A bucket is drawn at its middle. Beside a gap it is also drawn at its edge.
        times_s = np.column_stack([starts_s, (starts_s + ends_s) / 2, ends_s, ends_s])
        wide = ends_s > starts_s
        kept = np.column_stack([opens & wide, np.ones_like(wide), closes & wide, closes])
        kept[-1, -1] = False
        then_gap = np.array([1.0, 1.0, 1.0, np.nan])
        lows = np.outer(np.minimum.reduceat(rows[:, low], firsts), then_gap)
        highs = np.outer(np.maximum.reduceat(rows[:, high], firsts), then_gap)
        return times_s[kept] / 3600, lows[kept], highs[kept]

    def bands(self, rows: Floats, lows: Floats, highs: Floats) -> list[Band]:
        """Join the neighbouring rows that have the same tolerance."""
        if not len(rows):
            return []
        changed = (lows[1:] != lows[:-1]) | (highs[1:] != highs[:-1])
        (firsts,) = np.nonzero(np.r_[True, changed | self._waited_too_long(rows)])
        ends_s = np.maximum.reduceat(rows[:, _END], firsts)
        hours = np.column_stack([rows[firsts, _START], ends_s]) / 3600
        found = np.column_stack([hours, lows[firsts], highs[firsts]])
        # A ramp may touch a planned temperature for one reading on its way past.
        held = np.isfinite(lows[firsts]) & (hours[:, 1] > hours[:, 0])
        return [Band(*band) for band in found[held].tolist()]

    def _waited_too_long(self, rows: Floats) -> NDArray[np.bool_]:
        return rows[1:, _START] - rows[:-1, _END] > self.longest_gap_s


def _steady_setpoints(rows: Floats) -> Floats:
    return np.where(rows[:, _LOW_SET] == rows[:, _HIGH_SET], rows[:, _LOW_SET], np.nan)


def _voltage_tolerance(plan: Plan, rows: Floats) -> tuple[Floats, Floats]:
    setpoints_v, share = _steady_setpoints(rows), plan.standard.voltage_tolerance_percent / 100
    return setpoints_v * (1 - share), setpoints_v * (1 + share)


def _temperature_tolerance(
    plan: Plan, rows: Floats, stress_times_s: Floats
) -> tuple[Floats, Floats]:
    standard, setpoints_c = plan.standard, _steady_setpoints(rows)
    stress_c = {level.temperature_c for board in plan.boards for level in plan.levels_of(board)}
    tests = [test for test in plan.tests if isinstance(test, InSituTest)]
    readout_c = {ROOM_C, *(c for test in tests for c in test.temperatures_c)}
    # One temperature may serve for both stress and readout, with a tolerance for each.
    middles_s = (rows[:, _START] + rows[:, _END]) / 2
    in_stress = np.searchsorted(stress_times_s.ravel(), middles_s) % 2 == 1
    levels_c = setpoints_c - standard.setpoint_offset_c
    cases = [in_stress & _among(levels_c, stress_c), ~in_stress & _among(setpoints_c, readout_c)]
    lows = [levels_c - standard.temperature_below_c, setpoints_c - standard.readout_tolerance_c]
    highs = [levels_c + standard.temperature_above_c, setpoints_c + standard.readout_tolerance_c]
    return np.select(cases, lows, np.nan), np.select(cases, highs, np.nan)


def _among(values: Floats, planned: set[float]) -> NDArray[np.bool_]:
    found = np.zeros(len(values), bool)
    for value in planned:
        found |= np.abs(values - value) < _SAME_SETPOINT
    return found


def _rails(plan: Plan, station: Station) -> dict[str, tuple[str, float]]:
    """Return each rail's supply and current limit, by the name of its source."""
    return {
        rail.name: (rail.supply, rail.limit_a(plan, board))
        for board, wiring in station.boards.items()
        for rail in wiring.rails
    }


def _polls_between(db: sqlite3.Connection, start_s: float, end_s: float) -> tuple[int, int]:
    """Return the first and last poll ids. Ids rise with time, so halving needs no index."""

    def elapsed_s(poll_id: int) -> float:
        query = "SELECT elapsed_s FROM polls WHERE id >= ? ORDER BY id LIMIT 1"
        return float(db.execute(query, (poll_id,)).fetchone()[0])

    ids = range(1, db.execute("SELECT coalesce(max(id), 0) FROM polls").fetchone()[0] + 1)
    return bisect_left(ids, start_s, key=elapsed_s) + 1, bisect_right(ids, end_s, key=elapsed_s)


def _fetch(db: sqlite3.Connection, query: str, values: tuple[float, ...], columns: int) -> Floats:
    """NULL becomes NaN."""
    cursor = db.cursor()
    cursor.row_factory = None
    return np.array(cursor.execute(query, values).fetchall(), float).reshape(-1, columns)
