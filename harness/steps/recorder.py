"""One step as it is carried out. A result is kept only if the bench was in tolerance throughout."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple, TypeVar

from harness.campaign.operating_points import Tolerance
from harness.campaign.progress import StoredStep
from harness.campaign.records import IsolationCause, Measurement, Result, ResultStatus, Run
from harness.control.endings import Restart
from harness.control.rig import BoardState
from harness.control.session import BenchSession
from harness.steps.base import BoardStep, DeviceStep, Step
from harness.store.bits import Packed, StoredBits

Kept = TypeVar("Kept", bound=Result)

_REPEATS_ALLOWED = 3
_STATION_ERRORS_ALLOWED = 3


class NoResult(NamedTuple):
    note: str
    status: ResultStatus = ResultStatus.NOT_MEASURED


class StepRun:
    """All that belongs to one step is here, so that several can be under way at once."""

    def __init__(
        self, bench: BenchSession, stored: StoredStep | None = None, carried: Any = None
    ) -> None:
        """A script's steps are not stored."""
        self.bench = bench
        self.stored = stored
        self.step_id = stored.id if stored else None
        self.carried = carried
        """The step's own memory, which outlasts a Restart or an amendment, but no stop."""
        self.ends_campaign = False
        self.is_cut_short = False
        """Set when an amendment has changed the step, which must then be read again."""
        self.recent_attempts = stored.attempts if stored and stored.standing else 0
        """The step's runs that count against its retests. A repeated readout starts afresh."""
        self._attempts = stored.attempts if stored else 0
        self._repeats = 0

    def carry_out(self, step: Step, before_each_try: Callable[[], None] = lambda: None) -> None:
        while True:
            self.bench.buffer.activity = step.activity
            with suppress(Restart):
                self.bench.monitor.check()
                before_each_try()
                return step.perform(self)

    def isolate_the_unmeasurable(self) -> None:
        """Call this once the step's end is recorded, so that its result is not committed alone."""
        for board in self.bench.rig.active_boards:
            if board.station_errors >= _STATION_ERRORS_ALLOWED:
                board.station_errors = 0
                reason = "it cannot be measured in tolerance"
                self.bench.incidents.isolate(board, IsolationCause.STATION, reason)

    def absence(self, step: DeviceStep) -> NoResult | None:
        """Return what to record of a device that cannot be measured."""
        if self.bench.rig.presence[step.device].pulled:
            return NoResult("the device was pulled")
        if isolated := self.bench.rig.boards[step.board].isolated:
            return NoResult(f"its board is isolated: {isolated}")
        return None

    def add_run(
        self, step: DeviceStep, run: Run, packed: Packed | StoredBits | None = None
    ) -> None:
        bench, results = self.bench, self.bench.store.results
        if self._attempts and run.status == ResultStatus.MEASURED:
            bench.buffer.later(results.replace_runs_of, self.step_id)
        elif self.recent_attempts:
            # A retest that could not be made leaves the first result standing.
            run.final = False
        device_id = bench.rig.presence[step.device].id
        bench.buffer.later(
            results.add_run, self._stamped(step, run), device_id, self.step_id, packed
        )
        self._attempts += 1
        self.recent_attempts += 1

    def add_measurement(self, step: BoardStep, measurement: Measurement) -> None:
        """Record it for the step's device if it has one, and otherwise for its board."""
        bench, measurement.board = self.bench, step.board
        device_id = bench.rig.presence[step.device].id if isinstance(step, DeviceStep) else None
        stamped = self._stamped(step, measurement)
        bench.buffer.later(bench.store.results.add_measurement, stamped, device_id, self.step_id)

    def invalidate(self, step: DeviceStep, tolerance_c: Tolerance) -> NoResult:
        """Throw away what was measured out of tolerance, and raise Restart to repeat it.

        After too many repeats, return what to record in its place.
        """
        bench, board = self.bench, self.bench.rig.boards[step.board]
        note = "the temperature or bias was out of tolerance or unknown"
        self._repeats += 1
        board.needs_start_up()
        if self._repeats <= _REPEATS_ALLOWED:
            bench.buffer.event("warning", "repeated", f"{step.device} is measured again: {note}.")
            self._settle_again(board, tolerance_c)
            raise Restart
        bench.buffer.event("deviation", "station error", f"{step.device}: {note}.", step.device)
        board.station_errors += 1
        return NoResult(note, ResultStatus.STATION_ERROR)

    def _settle_again(self, board: BoardState, tolerance_c: Tolerance) -> None:
        if not board.within(tolerance_c):
            neighbours = (b for b in self.bench.rig.boards_in(board.chamber) if b.active)
            if self.bench.monitor.own_board and any(b.within(tolerance_c) for b in neighbours):
                board.unsettled = True
            else:
                board.chamber.soaked_at_c = None
        self.bench.monitor.next_poll()
        self.bench.monitor.await_rails(board)

    def _stamped(self, step: BoardStep, result: Kept) -> Kept:
        rig = self.bench.rig
        on_board = (device.serial for device in rig.plan.boards.get(step.board, ()))
        serials = [step.device] if isinstance(step, DeviceStep) else on_board
        result.stress_hours = max((rig.earned_s[serial] for serial in serials), default=0) / 3600
        result.test, result.readout_hours = step.test, step.readout_hours
        result.temperature_c, result.voltage_v = (
            step.temperature_c,
            result.voltage_v or step.voltage_v,
        )
        result.attempt, result.revision = self._attempts + 1, rig.revision
        result.utc_s = self.bench.clock.utc_s()
        return result
