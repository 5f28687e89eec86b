"""The runner's writes. They wait in memory and go to disk in short, whole transactions."""

import sqlite3
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Literal

from harness.store.database import insert, insert_many, transaction
from instruments.clock import Clock

Severity = Literal["info", "warning", "deviation", "alarm"]
Reading = tuple[int, float | None, float | None, float | None]
"""A source's id, value, setpoint and current."""

SPAN_S = 600
# A sped-up clock polls thousands of times a second, and the disk cannot be synced for each.
POLL_COMMIT_GAP_REAL_S = 0.5
_LOCK_WAIT_MS = 1000
_LONGEST_LOCKED_REAL_S = 600.0

_EXTREMES = ", ".join(
    f"{side}_{column} = coalesce({side}({side}_{column}, excluded.{side}_{column}), "
    f"{side}_{column}, excluded.{side}_{column})"
    for column in ("value", "setpoint", "current_a")
    for side in ("min", "max")
)
_UPDATE_SPANS = f"""
    INSERT INTO spans
    SELECT source_id, CAST(elapsed_s / {SPAN_S} AS INTEGER) * {SPAN_S}, min(value), max(value),
        min(setpoint), max(setpoint), min(current_a), max(current_a)
    FROM readings JOIN polls ON polls.id = poll_id WHERE poll_id >= ? GROUP BY 1, 2
    ON CONFLICT DO UPDATE SET {_EXTREMES}
"""
_CREDIT = """
    UPDATE stress SET earned_s = earned_s + ?, temperature_c_s = temperature_c_s + ?,
        voltage_v_s = voltage_v_s + ?, power_w_s = power_w_s + ?
    WHERE step_id = ?
        AND device_id IN (SELECT id FROM devices WHERE board = ? AND pulled_reason IS NULL)
"""


class StorageError(Exception):
    """The database can no longer be written."""


class Journal:
    def __init__(
        self,
        db: sqlite3.Connection,
        clock: Clock,
        bench_snapshot: Callable[[], str] | None = None,
    ) -> None:
        """`bench_snapshot` is a dry run's world, saved with each commit.

        A crash then takes the world back to the last commit along with the results, so a dry run
        may commit several finished steps at once and lose nothing that happened.
        """
        self.db = db
        self.step_id: int | None = None
        self.activity = ""
        self._clock = clock
        self._bench_snapshot = bench_snapshot
        self._writes: list[Callable[[], object]] = []
        self._credits: dict[tuple[int | None, str], list[float]] = {}
        # Both hold the values of their table's rows, end to end.
        self._polls: list[float | None] = []
        self._readings: list[float | None] = []
        self._committed_real_s = self._tried_real_s = time.monotonic()
        self.broken = False
        db.execute(f"PRAGMA busy_timeout = {_LOCK_WAIT_MS}")
        (self._poll_id,) = db.execute("SELECT coalesce(max(id), 0) FROM polls").fetchone()
        elapsed_s, updated_utc_s, speed = db.execute(
            "SELECT elapsed_s, updated_utc_s, clock_speed FROM campaign"
        ).fetchone()
        # No monotonic clock outlives a restart. Down time is estimated, and earns no stress.
        down_s = max(clock.utc_s() - updated_utc_s, 0.0) * speed if elapsed_s else 0.0
        self._origin_s: float = clock.now_s() - elapsed_s - down_s

    @property
    def elapsed_s(self) -> float:
        return self._clock.now_s() - self._origin_s

    def later(self, write: Callable[[], object]) -> None:
        """Have `write` called inside the next commit."""
        self._writes.append(write)

    def execute(self, statement: str, *values: object) -> None:
        self.later(lambda: self.db.execute(statement, values))

    def insert(self, table: str, row: Mapping[str, object]) -> None:
        self.later(lambda: insert(self.db, table, row))

    def event(
        self, severity: Severity, kind: str, message: str, subject: str | None = None
    ) -> None:
        when = {"elapsed_s": self.elapsed_s, "utc_s": self._clock.utc_s()}
        what = {"severity": severity, "kind": kind, "subject": subject, "message": message}
        self.insert("event_log", when | what)

    def poll(self, readings: Sequence[Reading]) -> None:
        poll_id = self._poll_id = self._poll_id + 1
        self._polls += poll_id, self.elapsed_s, self._clock.utc_s(), self.step_id
        for reading in readings:
            self._readings.append(poll_id)
            self._readings += reading

    def credit(
        self, board: str, earned_s: float, temperature_c: float, voltage_v: float, power_w: float
    ) -> None:
        """Add stress to each device on a board, in the current step."""
        key = (self.step_id, board)
        if (sums := self._credits.get(key)) is None:
            sums = self._credits[key] = [0.0] * 4
            self.later(lambda: self.db.execute(_CREDIT, (*self._credits[key], *key)))
        sums[0] += earned_s
        sums[1] += earned_s * temperature_c
        sums[2] += earned_s * voltage_v
        sums[3] += earned_s * power_w

    def commit_results(self) -> None:
        """Commit a finished piece of work."""
        if self._bench_snapshot is None:
            self.commit()
        else:
            self.commit_if_due()

    def commit_if_due(self) -> None:
        if time.monotonic() - self._tried_real_s >= POLL_COMMIT_GAP_REAL_S:
            self.commit()

    def commit(self) -> bool:
        """Write everything that waits, and say whether that worked.

        While another writer holds the file, the work waits for a later commit. Any other failure
        raises StorageError, only the first time, so that the bench can still be shut down.
        """
        try:
            with transaction(self.db):
                self._write()
        except sqlite3.Error as error:
            locked = getattr(error, "sqlite_errorcode", 0) & 0xFF == sqlite3.SQLITE_BUSY
            waited_s = time.monotonic() - self._committed_real_s
            if self.broken or (locked and waited_s < _LONGEST_LOCKED_REAL_S):
                return False
            self.broken = True
            raise StorageError(f"the database cannot be written ({error})") from error
        finally:
            self._tried_real_s = time.monotonic()
        for waiting in (self._writes, self._credits, self._polls, self._readings):
            waiting.clear()
        self._committed_real_s = time.monotonic()
        return True

    def _write(self) -> None:
        for write in self._writes:
            write()
        if self._polls:
            insert_many(self.db, "polls", 4, self._polls)
            insert_many(self.db, "readings", 5, self._readings)
            self.db.execute(_UPDATE_SPANS, (self._polls[0],))
        self.db.execute(
            "UPDATE campaign SET activity = ?, elapsed_s = ?, updated_utc_s = ?",
            (self.activity, self.elapsed_s, self._clock.utc_s()),
        )
        if self._bench_snapshot:
            self.db.execute("REPLACE INTO bench_snapshot VALUES (1, ?)", (self._bench_snapshot(),))
