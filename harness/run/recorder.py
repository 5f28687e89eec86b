"""Keeping a readout's results. One is kept only if the bench was in tolerance throughout."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from harness.plan.model import Device
from harness.plan.steps import Measurement, PatternRun, SupplyCurrents
from harness.run.endings import Disturbed
from harness.run.rig import Band, Board
from harness.run.watch import Watch
from harness.store.bits import insert_run

Outcome = Mapping[str, object]
"""A result's `status`, with the other columns that it fills."""

_SPOILT_RUNS_ALLOWED = 3
_STATION_ERRORS_ALLOWED = 3
_RUN_SETTINGS = (
    "kind",
    "pattern",
    "pause_s",
    "write_rate_mhz",
    "read_rate_mhz",
    "refresh_period_ms",
    "max_located_words",
)


def not_measured(note: str) -> Outcome:
    return {"status": "not measured", "note": note}


def absence(board: Board, device: Device) -> Outcome | None:
    """Return what to record of a device that cannot be measured."""
    if all(present.serial != device.serial for present in board.devices):
        return not_measured("the device was pulled")
    if board.isolated:
        return not_measured(f"its board is isolated: {board.isolated}")
    return None


class Recorder:
    def __init__(self, watch: Watch) -> None:
        self.devices = {device.serial: device for device in watch.plan.devices}
        self.recent_attempts = 0
        """The step's runs that count against its retests. A repeated readout starts afresh."""
        self._watch = watch
        self._journal = watch.journal
        self._device_ids = dict(
            watch.journal.db.execute("SELECT serial, id FROM devices").fetchall()
        )
        self._attempts = 0
        self._spoilt = 0
        self._unmeasurable: Board | None = None

    def begin(self, attempts: int = 0, recent_attempts: int = 0) -> None:
        """Start a step, some of whose attempts may already be in the database."""
        self._attempts, self.recent_attempts, self._spoilt = attempts, recent_attempts, 0
        if board := self._unmeasurable:
            self._unmeasurable, board.station_errors = None, 0
            self._watch.isolate(board, "station", "it cannot be measured in tolerance")

    def record_run(
        self, step: PatternRun, outcome: Outcome, packed: NDArray[np.int64] | None = None
    ) -> None:
        journal = self._journal
        row = {
            **self._common(step),
            **{key: getattr(step, key) for key in _RUN_SETTINGS},
            **outcome,
        }
        if self._attempts and outcome["status"] == "measured":
            journal.execute("UPDATE runs SET final = 0 WHERE step_id = ?", journal.step_id)
        elif self.recent_attempts:
            # A retest that could not be made leaves the first result standing.
            row["final"] = False
        journal.later(lambda: insert_run(journal.db, row, packed))
        self._attempts += 1
        self.recent_attempts += 1

    def record_current(self, step: Measurement, mode: str, outcome: Outcome) -> None:
        row = {"board": step.board, "name": f"{mode} current", "unit": "A", **outcome}
        self._journal.insert("parametrics", self._common(step) | row)

    def record_no_result(self, step: PatternRun | SupplyCurrents, outcome: Outcome) -> None:
        if isinstance(step, PatternRun):
            self.record_run(step, outcome)
        else:
            for mode in step.modes:
                self.record_current(step, mode, outcome)

    def spoil(self, step: PatternRun | SupplyCurrents, band_c: Band) -> None:
        """Throw away what was measured out of tolerance, and settle again to repeat it."""
        watch, board = self._watch, self._watch.rig.boards[step.board]
        note = "the temperature or bias was out of tolerance or unknown"
        self._spoilt += 1
        board.initialised = False
        if self._spoilt <= _SPOILT_RUNS_ALLOWED:
            self._journal.event("warning", "repeated", f"{step.device} is measured again: {note}.")
            if not board.within_c(band_c):
                board.oven.soaked_at_c = None
            watch.next_poll()
            while any(rail.reading is None for rail in board.rails):
                watch.next_poll()
            raise Disturbed
        self._journal.event("deviation", "station error", f"{step.device}: {note}.", step.device)
        self.record_no_result(step, {"status": "station error", "note": note})
        board.station_errors += 1
        if board.station_errors >= _STATION_ERRORS_ALLOWED:
            # Before the next step, so that this one's result is not committed without its end.
            self._unmeasurable = board

    def _common(self, step: Measurement) -> dict[str, object]:
        return {
            "step_id": self._journal.step_id,
            "device_id": self._device_ids.get(getattr(step, "device", None)),
            "test": step.test,
            "readout_hours": step.readout_hours,
            "temperature_c": step.temperature_c,
            "voltage_v": step.voltage_v,
            "attempt": self._attempts + 1,
            "stress_hours": self._watch.rig.boards[step.board].earned_s / 3600,
            "utc_s": self._watch.clock.utc_s(),
        }
