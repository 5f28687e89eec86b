"""What people want of a run: requests from other processes, and signals."""

import sqlite3
import time
from contextlib import suppress

from harness.run.endings import PauseRequested, StopRequested, Trip

_LOOK_GAP_REAL_S = 0.2


class Controls:
    """Requests stay in the database until the run ends, so a restarted worker still obeys them."""

    def __init__(self) -> None:
        self._stop: str | None = None
        self._trip: str | None = None
        self._paused = False
        self._looked_real_s = float("-inf")

    def stop(self, reason: str) -> None:
        """Safe to call from a signal handler or another thread, as is `trip`."""
        self._stop = self._stop or reason

    def trip(self, reason: str) -> None:
        self._trip = self._trip or reason

    def paused(self, db: sqlite3.Connection) -> bool:
        """Raise a pending stop or trip, and otherwise say whether a pause is wanted."""
        self.check_trip(db)
        if self._stop:
            raise StopRequested(self._stop)
        return self._paused

    def check(self, db: sqlite3.Connection) -> None:
        if self.paused(db):
            raise PauseRequested

    def check_trip(self, db: sqlite3.Connection) -> None:
        if time.monotonic() - self._looked_real_s >= _LOOK_GAP_REAL_S:
            self._looked_real_s = time.monotonic()
            # A failing disk is reported by the next commit.
            with suppress(sqlite3.Error):
                self._read_requests(db)
        if self._trip:
            raise Trip(self._trip)

    def _read_requests(self, db: sqlite3.Connection) -> None:
        for (action,) in db.execute("SELECT action FROM requests ORDER BY id").fetchall():
            if action == "trip":
                self.trip("The operator asked for an immediate stop.")
            elif action == "stop":
                self.stop("The operator asked for a stop.")
            else:
                self._paused = action == "pause"
