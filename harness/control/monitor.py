"""All waiting happens here, so the bench is read and judged in every state."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from enum import Enum, auto
from functools import partial
from typing import Any, cast

from harness.campaign.pace import pace_of
from harness.control.connection import Connection
from harness.control.endings import Amended, Halt, Trip
from harness.control.environment import Environment
from harness.control.incidents import Incidents
from harness.control.interlocks import (
    Action,
    Finding,
    check_chamber,
    check_rails,
    check_thermocouple,
)
from harness.control.lanes import SHORTEST_SLEEP_S
from harness.control.notify import Notifier
from harness.control.orders import Orders
from harness.control.protections import Protections
from harness.control.readings import read_bench, read_rails, telemetry_rows
from harness.control.rig import BoardState, Rig
from harness.control.switch_off import unbias
from harness.store.write_buffer import StorageError, WriteBuffer

RETRY_S = 5.0
_SECOND_READING_S = 1.0
# After a poll, lanes get this much of the time that it took. Otherwise, on a bench whose polls
# overrun, a whole poll would come between each request to a tester and its reply.
_WORK_PER_POLL = 0.25


class Duty(Enum):
    """What may interrupt the work in hand."""

    WORKING = auto()
    """Any order or interlock."""
    STOPPING = auto()
    """Only a trip, while the bench is being taken over or brought down."""
    SWITCHING_OFF = auto()
    """Nothing: there is no more that a poll could do."""


class Monitor:
    def __init__(
        self,
        rig: Rig,
        environment: Environment,
        buffer: WriteBuffer,
        orders: Orders,
        incidents: Incidents,
        notifier: Notifier,
    ) -> None:
        self.clock = environment.clock
        self.duty = Duty.WORKING
        self.polled_s = float("-inf")
        self._onlookers: list[Callable[[], None]] = []
        self._lanes, self._polls = environment.lanes, 0
        self._in_use: list[str] = []
        self._rig, self._environment, self._buffer = rig, environment, buffer
        self._orders, self._incidents, self._notifier = orders, incidents, notifier
        self._is_amended: Callable[[], bool] | None = None
        self._boards = list(rig.boards.values())
        self._logged_s = self._next_poll_s = self._work_until_s = float("-inf")
        self.follow_plan()

    def follow_plan(self) -> None:
        self.pace = pace_of(self._rig.plan, self._environment.real_second_s)
        self.protections = Protections(self._rig, self.pace.max_blind_s + 2 * self.pace.poll_s)

    @property
    def own_board(self) -> BoardState | None:
        """The board whose lane is running, if boards are being worked side by side."""
        return cast(BoardState | None, self._lanes.subject)

    def side_by_side(self, work: Mapping[BoardState, Callable[[], None]]) -> None:
        """Do each board's work in a lane of its own. Only its own incidents restart a lane."""
        if (own := self.own_board) is not None:
            assert work.keys() <= {own}
            return work[own]() if work else None
        watch, for_trip = (
            partial(self._watch_between_turns, check)
            for check in (self._check_orders, self._orders.check_trip)
        )
        return self._lanes.run(dict(work.items()), watch, for_trip)

    def unbroken(self) -> AbstractContextManager[None]:
        """Mark work that another lane's ending must not cut in two."""
        return self._lanes.unbroken()

    @contextmanager
    def in_turn(self, thing: str) -> Iterator[None]:
        """Have lanes use something one at a time. A poll cannot wait for a lane, so goes first."""
        while self.own_board and thing in self._in_use:
            self._lanes.idle(self.pace.poll_s, lambda: thing not in self._in_use)
            self._check_orders()
        self._in_use.append(thing)
        try:
            yield
        finally:
            self._in_use.remove(thing)

    def wait_until(self, condition: Callable[[], bool]) -> None:
        """Wait in a lane for something that another will bring about."""
        self.check()
        while not condition():
            self._lanes.idle(self.pace.poll_s, condition)
            self.check()

    def wait(self, duration_s: float) -> None:
        """Let time pass. Raises whatever should end or restart the step."""
        self._pass(duration_s, self.check)

    def wait_through_incidents(self, duration_s: float) -> None:
        """As `wait`, but a step that must restart hears of it only at the next `check`."""
        self._pass(duration_s, self._check_orders)

    def wait_for_retry(self) -> None:
        """Part of a sequence of commands has been given, so only a trip may interrupt."""
        self._pass(RETRY_S, self._orders.check_trip)

    def next_poll(self, within_s: float = float("inf")) -> None:
        """Wait for exactly one fresh set of readings."""
        self._next_poll_s = min(self._next_poll_s, self.clock.now_s() + within_s)
        polls = self._polls
        self.check()
        while (left_s := self._next_poll_s - self.clock.now_s()) > 0 and polls == self._polls:
            self._sleep(left_s)
            self.check()
        if polls == self._polls:
            self.look()

    def await_rails(self, board: BoardState) -> None:
        """Wait until each of a board's rails has given a reading."""
        while any(rail.reading is None for rail in board.rails):
            self.next_poll()

    def poll_after_skipping(self, polls: int) -> None:
        """Only for a bench that is known to stay as it is. See `Stride`."""
        self.clock.sleep(self._next_poll_s + polls * self.pace.poll_s - self.clock.now_s())
        self.poll()

    def look(self) -> None:
        """Read and judge the bench now."""
        self.poll()
        self.check()

    def look_at_bias(self, board: BoardState) -> None:
        """Read and judge one board's rails now. Temperatures are slow, and wait for their poll."""
        if self.clock.now_s() >= self._next_poll_s or not self._read_rails_of(board):
            self.poll()
        elif found := check_rails(board, self._rig.plan.safety):
            with self._lanes.alone():
                self._act_on(board, found, self.clock.now_s())
        self.check()

    def check(self) -> None:
        self._check_orders()
        if self._is_amended and self._is_amended():
            raise Amended
        self._incidents.restart_step_if_any(self.own_board)

    @contextmanager
    def giving_way(self, is_amended: Callable[[], bool]) -> Iterator[None]:
        """Have every wait in the block raise Amended, rather than go on to conditions now void."""
        self._is_amended = is_amended
        try:
            yield
        finally:
            self._is_amended = None

    @contextmanager
    def looked_on_by(self, onlooker: Callable[[], None]) -> Iterator[None]:
        """Call this after every poll in the block."""
        self._onlookers.append(onlooker)
        try:
            yield
        finally:
            self._onlookers.remove(onlooker)

    def poll(self) -> None:
        """Read every instrument once and act on the interlocks. Never raises Restart."""
        self._polls += 1
        if self._lanes.subject is None:
            self._poll()
        else:
            with self._lanes.alone():
                self._poll()
        for onlooker in self._onlookers:
            onlooker()

    def keep_watch(self) -> None:
        """Call this often during long work on the host. Only a trip interrupts."""
        self._environment.beat()
        self._pass(0.0, self._orders.check_trip)
        if self.own_board:
            self._lanes.idle(0.0)

    def watch_while_paused(self) -> str | None:
        """Say what has been switched on, if anything. Silence is no fault: it may be a repair."""
        self._notifier.heartbeat()
        if (now_s := self.clock.now_s()) >= self._next_poll_s:
            read_bench(self._rig, now_s)
            self._next_poll_s = self.clock.now_s() + self.pace.poll_s
            if live := self._rig.switched_on():
                return f"Someone else switched {live[0]} on during the pause."
        return None

    def commit_fully(self) -> None:
        """Wait out another writer, so that what is read next includes all that was written."""
        while not self._buffer.commit():
            if self._buffer.broken:
                raise StorageError("the database cannot be written")
            self.wait_through_incidents(1.0)

    def _poll(self) -> None:
        started_s, poll_s = self.clock.now_s(), self.pace.poll_s
        if self.duty == Duty.SWITCHING_OFF:
            self._next_poll_s = started_s + poll_s
            return
        silent = not read_bench(self._rig, started_s)
        now_s = self.polled_s = self.clock.now_s()
        self._next_poll_s = started_s + (min(poll_s, RETRY_S) if silent else poll_s)
        self._work_until_s = now_s + _WORK_PER_POLL * (now_s - started_s)
        incidents_before = self._incidents.count
        try:
            self._judge(now_s)
            if silent:
                self._bound_silence(now_s)
            self.protections.renew(now_s)
        except Trip:
            self._log(now_s)
            raise
        # Extra polls are logged only if they found something.
        if now_s - self._logged_s >= 0.9 * poll_s or self._incidents.count != incidents_before:
            self._log(now_s)
        self._notifier.heartbeat()
        while self._notifier.failures:
            self._buffer.event("warning", "notification", self._notifier.failures.popleft())
        self._buffer.commit_if_due()

    def _watch_between_turns(self, check: Callable[[], None]) -> float:
        if self.clock.now_s() >= max(self._next_poll_s, self._work_until_s):
            self.poll()
        check()
        due_s = max(self._next_poll_s, self._work_until_s)
        return min(due_s - self.clock.now_s(), self._environment.longest_sleep_s)

    def _check_orders(self) -> None:
        if self.duty == Duty.WORKING:
            self._orders.check()
        elif self.duty == Duty.STOPPING:
            self._orders.check_trip()

    def _pass(self, duration_s: float, check: Callable[[], None]) -> None:
        until_s = self.clock.now_s() + duration_s
        self._lanes.stop_if_asked()
        while True:
            if self.clock.now_s() >= self._next_poll_s:
                self.poll()
            check()
            now_s = self.clock.now_s()
            if now_s >= until_s:
                return
            self._sleep(min(until_s, self._next_poll_s) - now_s)

    def _sleep(self, duration_s: float) -> None:
        duration_s = max(duration_s, SHORTEST_SLEEP_S)
        if self._lanes.subject is None:
            self.clock.sleep(min(duration_s, self._environment.longest_sleep_s))
        else:
            self._lanes.idle(duration_s)

    def _judge(self, now_s: float) -> None:
        safety = self._rig.plan.safety
        for chamber in self._rig.chambers:
            for finding in check_chamber(chamber, safety, now_s):
                if finding.action == Action.TRIP:
                    raise Trip(finding.message)
                chamber.setpoint_c = chamber.soaked_at_c = None
                chamber.link.note_restart()
                self._incidents.recover(chamber, finding.message)
        for board in self._boards:
            found = check_rails(board, safety) or check_thermocouple(
                board, self._boards, safety, now_s
            )
            if found:
                self._act_on(board, found, now_s)

    def _read_rails_of(self, board: BoardState) -> bool:
        supplies, now_s = dict.fromkeys(rail.link for rail in board.rails), self.clock.now_s()
        return all(read_rails(each, self._rig.rails_by_supply[each], now_s) for each in supplies)

    def _act_on(self, board: BoardState, found: Finding, now_s: float) -> None:
        if found.may_be_transient:
            self._log(now_s)
            self.clock.sleep(_SECOND_READING_S)
            if self._read_rails_of(board):
                if (again := check_rails(board, self._rig.plan.safety)) is None:
                    return
                found = again
        if found.action == Action.TRIP:
            raise Trip(found.message)
        if found.action == Action.RECOVER:
            for rail in board.rails:
                rail.link.note_restart()
            unbias(board, self.clock, at_once=True)
            self._incidents.recover(board, found.message)
        elif board.isolated is None and not board.changing:
            self._log(now_s)
            self._incidents.isolate(board, found.cause, found.message)

    def _bound_silence(self, now_s: float) -> None:
        rig = self._rig
        essential: list[Connection[Any]] = [*(c.link for c in rig.chambers), *rig.rails_by_supply]
        for link in [*essential, *rig.thermocouples_by_meter]:
            if link.unread_since_s is None or now_s - link.unread_since_s <= self.pace.max_blind_s:
                continue
            silent_s = now_s - link.unread_since_s
            message = f"{link.name} has not answered for {silent_s:.0f} s ({link.last_error})."
            if link in essential:
                raise Trip(message)
            if self.duty == Duty.WORKING:
                raise Halt(message)

    def _log(self, now_s: float) -> None:
        if now_s != self._logged_s:
            self._logged_s = now_s
            self._buffer.poll(telemetry_rows(self._rig))
