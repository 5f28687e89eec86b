"""Using a board's tester. One that keeps failing costs only its own board."""

from collections.abc import Callable, Collection
from functools import partial
from typing import TypeVar

from harness.campaign.operating_points import ROOM_C
from harness.campaign.records import IsolationCause
from harness.control.bias import BiasControl
from harness.control.endings import Halt, Restart
from harness.control.incidents import Incidents
from harness.control.monitor import RETRY_S, Monitor
from harness.control.rig import BoardState, Rig
from harness.control.tester_state import Mode, TesterState
from instruments.errors import InstrumentError, LinkError
from instruments.roles import BoardDown, StressStatus, Tester
from patterns.march import Pattern, RunSettings

Result = TypeVar("Result")

_FAILURES_ALLOWED = 3
# Long enough for a board's capacitors to empty.
_POWER_OFF_S = 10.0


class TesterControl:
    def __init__(self, rig: Rig, monitor: Monitor, incidents: Incidents, bias: BiasControl) -> None:
        self._bias = bias
        self._rig, self._monitor, self._incidents = rig, monitor, incidents

    def start_up(self, board: BoardState) -> None:
        """Take the parts through their start-up sequence, unless they surely still have it."""
        if board.tester and (board.tester.mode == Mode.UNKNOWN or board.may_have_lost_start_up):
            board.tester.forget()
            board.tester.supply_restarts = board.supply_restarts
            period_s = self._refresh_period_s(board)
            self._use(board, partial(self._start_up, board.tester, period_s), Mode.IDLE)

    def measure(self, board: BoardState, action: Callable[[Tester], Result]) -> Result:
        """If the tester fails, the step starts again from the parts' start-up."""
        assert board.tester is not None
        result = self._use(board, action)
        board.tester.failures = 0
        return result

    def loop_settings(self, board: BoardState) -> RunSettings:
        """For a pattern that loops over whole parts, at the access rate of the board's cell."""
        rate_mhz = self._rig.plan.cell_of(board.name).access_rate_mhz
        rate_hz = rate_mhz and rate_mhz * 1e6
        words = self._rig.plan.parts_on(board.name)[0].geometry.words
        period_s = self._refresh_period_s(board)
        return RunSettings(words, period_s, write_rate_hz=rate_hz, read_rate_hz=rate_hz)

    def start_loop(self, board: BoardState, sites: Collection[int], pattern: Pattern) -> bool:
        """Say whether it had to be started."""
        if board.tester is None or board.tester.mode == Mode.LOOPING:
            return False
        settings = self.loop_settings(board)

        def start(tester: Tester) -> None:
            tester.start_up(self._monitor.wait)
            tester.start_stress(sites, pattern, settings)

        self._use(board, start, Mode.LOOPING)
        return True

    def loop_status(self, board: BoardState) -> StressStatus | None:
        """Return None unless the loop is seen to be running."""
        tester = board.tester
        if tester is None or tester.mode != Mode.LOOPING:
            return None
        try:
            status = tester.link.use_twice(lambda driver: driver.stress_status())
        except BoardDown as down:
            self._power_cycle(board, down)
            return None
        except InstrumentError as error:
            self._note_failure(board, error)
            return None
        tester.failures = 0
        if status.running:
            return status
        board.needs_start_up()
        self._incidents.recover(board, f"{tester.link.name} lost its stress loop.")
        return None

    def _refresh_period_s(self, board: BoardState) -> float:
        """Return the parts' limit at the temperature that their chamber is set to give them."""
        air_c = ROOM_C if board.chamber.setpoint_c is None else board.chamber.setpoint_c
        return (
            self._rig.plan.refresh_limit_ms(board.name, air_c + board.setup.self_heating_c) / 1000
        )

    def _use(
        self, board: BoardState, action: Callable[[Tester], Result], then: Mode | None = None
    ) -> Result:
        assert board.tester is not None
        try:
            result = board.tester.use(action, then)
        except BoardDown as down:
            self._power_cycle(board, down)
            raise Restart from down
        except InstrumentError as error:
            board.needs_start_up()
            self._note_failure(board, error)
            self._monitor.wait(RETRY_S)
            raise Restart from error
        if self._monitor.own_board:
            # The bench was watched meanwhile, and its bias may have been removed.
            self._incidents.restart_step_if_any(board)
        return result

    def _start_up(self, state: TesterState, period_s: float, tester: Tester) -> None:
        tester.initialise(period_s)
        try:
            tester.start_up(self._monitor.wait)
        except InstrumentError as error:
            # A board cannot be asked before it has power, so this is its check of the station.
            if tester.on_board and not (
                state.has_started or isinstance(error, LinkError | BoardDown)
            ):
                raise Halt(f"Station error: {error}. Then resume with --station.") from None
            raise
        state.has_started = True

    def _power_cycle(self, board: BoardState, down: BoardDown) -> None:
        """Switch a board off. The step starts again, and so brings it up."""
        board.needs_start_up()
        # If its supply failed, the interlocks say so and deal with it.
        self._monitor.poll()
        while board.voltage_v and any(rail.reading is None for rail in board.rails):
            self._monitor.wait_through_incidents(RETRY_S)
        if board.voltage_v and not board.isolated and self._incidents.board_down(board, down):
            self._bias.remove(board, at_once=False)
            self._monitor.wait_through_incidents(_POWER_OFF_S)

    def _note_failure(self, board: BoardState, error: InstrumentError) -> None:
        tester, now_s = board.tester, self._monitor.clock.now_s()
        assert tester is not None
        if not tester.failures:
            tester.failing_since_s = now_s
        tester.failures += 1
        too_long = now_s - tester.failing_since_s > self._monitor.pace.max_blind_s
        if too_long and tester.failures >= _FAILURES_ALLOWED:
            tester.failures = 0
            reason = f"its tester keeps failing ({error})"
            self._incidents.isolate(board, IsolationCause.TESTER, reason)
