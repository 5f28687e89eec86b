"""All waiting happens here, so the bench is watched in every state."""

from collections.abc import Callable
from typing import Any, TypeVar

from harness.plan.pace import pace_of
from harness.run.connection import Connection
from harness.run.controls import Controls
from harness.run.endings import Disturbed, Halt, Trip
from harness.run.environment import Environment
from harness.run.interlocks import Cause, Finding, check_chamber, check_rails, check_thermocouple
from harness.run.notify import Notifier
from harness.run.protections import Protections
from harness.run.questions import Operator
from harness.run.readings import read_bench, read_rails, telemetry_rows
from harness.run.rig import Board, Rig
from harness.run.switch_off import unbias
from harness.store.campaign import Campaign
from harness.store.journal import Journal, StorageError
from instruments.errors import InstrumentError, LinkError

Result = TypeVar("Result")

RETRY_S = 5.0
_REFUSALS_ALLOWED = 3
_TESTER_FAILURES_ALLOWED = 3
_SECOND_READING_S = 1.0
# One power cut makes every instrument lose its state.
_SAME_INCIDENT_S = 600.0
_DAY_S = 86400.0


class Watch:
    def __init__(
        self,
        campaign: Campaign,
        environment: Environment,
        journal: Journal,
        controls: Controls,
        notifier: Notifier,
    ) -> None:
        self.plan = campaign.plan
        self.clock = environment.clock
        self.journal = journal
        self.notifier = notifier
        self.operator = Operator(
            environment, journal, notifier, self.wait_through_disturbances, lambda: self.stopping
        )
        self.rig = Rig(campaign, environment, journal, self.operator.ask)
        self.poll_s, self.max_blind_s, self.longest_gap_s = pace_of(
            self.plan, environment.real_second_s
        )
        self.protections = Protections(self.plan, self.rig, self.max_blind_s + 2 * self.poll_s)
        self.polled_s = float("-inf")
        self.stopping = False
        """While the bench is on its way down, only a trip may interrupt."""
        self.ignoring_bench = False
        """While the bench is being switched off, there is nothing more that a poll could do."""
        self._environment = environment
        self._controls = controls
        self._boards = list(self.rig.boards.values())
        self._logged_s = float("-inf")
        self._next_poll_s = float("-inf")
        self._disturbed = False
        self._incidents_s: list[float] = []

    def wait(self, duration_s: float) -> None:
        """Let time pass. Raises whatever should end or restart the step."""
        self._pass(duration_s, self.check)

    def wait_through_disturbances(self, duration_s: float) -> None:
        """As `wait`, but a step that must restart hears of it only at the next `check`."""
        self._pass(duration_s, self._check_people)

    def next_poll(self, within_s: float = float("inf")) -> None:
        """Wait for exactly one fresh set of readings."""
        self._next_poll_s = min(self._next_poll_s, self.clock.now_s() + within_s)
        self.check()
        while (left_s := self._next_poll_s - self.clock.now_s()) > 0:
            self._sleep(left_s)
            self.check()
        self.look()

    def look(self) -> None:
        """Read and judge the bench now."""
        self.poll()
        self.check()

    def look_at_bias(self, board: Board) -> None:
        """Read and judge one board's rails now. Temperatures are slow, and wait for their poll."""
        if self.clock.now_s() >= self._next_poll_s or not self._read_rails_of(board):
            self.poll()
        elif found := check_rails(board, self.plan.safety):
            self._act_on(board, found, self.clock.now_s())
        self.check()

    def check(self) -> None:
        self._check_people()
        if self._disturbed:
            self._disturbed = False
            raise Disturbed

    def poll(self) -> None:
        """Read every instrument once and act on the interlocks. Never raises Disturbed."""
        if self.ignoring_bench:
            self._next_poll_s = self.clock.now_s() + self.poll_s
            return
        started_s = self.clock.now_s()
        blind = not read_bench(self.rig)
        now_s = self.polled_s = self.clock.now_s()
        self._next_poll_s = started_s + (min(self.poll_s, RETRY_S) if blind else self.poll_s)
        was_disturbed = self._disturbed
        try:
            self._judge(now_s)
            if blind:
                self._bound_blindness(now_s)
            self.protections.renew(now_s)
        except Trip:
            self._log(now_s)
            raise
        # Extra polls are logged only if they found something.
        if now_s - self._logged_s >= 0.9 * self.poll_s or self._disturbed != was_disturbed:
            self._log(now_s)
        self.notifier.heartbeat()
        while self.notifier.failures:
            self.journal.event("warning", "notification", self.notifier.failures.popleft())
        self.journal.commit_if_due()

    def commit_fully(self) -> None:
        """Wait out another writer, so that what is read next includes all that was written."""
        while not self.journal.commit():
            if self.journal.broken:
                raise StorageError("the database cannot be written")
            self.wait_through_disturbances(1.0)

    def persist(self, command: Callable[[], Result]) -> Result:
        """Carry out a whole sequence of commands, from its start again after any failure.

        An instrument that restarted part-way has lost the protections set earlier in it.
        """
        deadline_s = self.clock.now_s() + self.max_blind_s
        refusals = 0
        while True:
            try:
                return command()
            except InstrumentError as error:
                refusals += not isinstance(error, LinkError)
                if refusals >= _REFUSALS_ALLOWED or self.clock.now_s() > deadline_s:
                    raise Trip(f"A command could not be carried out: {error}") from error
            self._pass(RETRY_S, lambda: self._controls.check_trip(self.journal.db))

    def isolate(self, board: Board, cause: Cause, reason: str) -> None:
        """Take one board out of the campaign, and let the others go on."""
        board.isolated = reason
        self._disturbed = True
        failures = unbias(board, self.clock, at_once=True)
        self.journal.execute(
            "UPDATE boards SET isolated_cause = ?, isolated_reason = ? WHERE name = ?",
            *(cause, reason, board.name),
        )
        message = f"Board {board.name} was isolated, and its bias removed at once: {reason}."
        self.journal.event("deviation", "isolated", message, board.name)
        self.notifier.send("board isolated", message)
        if failures:
            raise Trip(f"Board {board.name} could not be switched off: {'; '.join(failures)}")
        self.journal.commit_results()

    def tester_failed(self, board: Board, error: InstrumentError) -> None:
        """Note a failed exchange. A tester that keeps failing costs only its own board."""
        now_s = self.clock.now_s()
        if not board.tester_failures:
            board.tester_failing_since_s = now_s
        board.tester_failures += 1
        too_long = now_s - board.tester_failing_since_s > self.max_blind_s
        if too_long and board.tester_failures >= _TESTER_FAILURES_ALLOWED:
            board.tester_failures = 0
            self.isolate(board, "tester", f"its tester keeps failing ({error})")

    def recover(self, subject: str, message: str) -> None:
        """Note that an instrument lost its state, and have the step set it up again."""
        self._disturbed = True
        self.journal.event("deviation", "recovered", f"{message} It is set up again.", subject)
        now_s = self.clock.now_s()
        incidents_s = self._incidents_s = [s for s in self._incidents_s if now_s - s < _DAY_S]
        if not incidents_s or now_s - incidents_s[-1] > _SAME_INCIDENT_S:
            incidents_s.append(now_s)
        if len(incidents_s) > self.plan.safety.max_recoveries_per_day:
            raise Trip(f"{message} That is more than safety.max_recoveries_per_day allows.")

    def _check_people(self) -> None:
        if self.ignoring_bench:
            return
        if self.stopping:
            self._controls.check_trip(self.journal.db)
        else:
            self._controls.check(self.journal.db)

    def _pass(self, duration_s: float, check: Callable[[], None]) -> None:
        until_s = self.clock.now_s() + duration_s
        while True:
            if self.clock.now_s() >= self._next_poll_s:
                self.poll()
            check()
            now_s = self.clock.now_s()
            if now_s >= until_s:
                return
            self._sleep(min(until_s, self._next_poll_s) - now_s)

    def _sleep(self, duration_s: float) -> None:
        # A sleep too short to move a float would never end on a virtual clock.
        self.clock.sleep(min(max(duration_s, 1e-6), self._environment.longest_sleep_s))

    def _judge(self, now_s: float) -> None:
        safety = self.plan.safety
        for oven in self.rig.ovens:
            for finding in check_chamber(oven, safety, now_s):
                if finding.action == "trip":
                    raise Trip(finding.message)
                oven.setpoint_c = oven.soaked_at_c = None
                self.recover(oven.name, finding.message)
        for board in self._boards:
            found = check_rails(board, safety) or check_thermocouple(
                board, self._boards, safety, now_s
            )
            if found:
                self._act_on(board, found, now_s)

    def _read_rails_of(self, board: Board) -> bool:
        supplies = dict.fromkeys(rail.link for rail in board.rails)
        return all(read_rails(supply, self.rig.rails_by_supply[supply]) for supply in supplies)

    def _act_on(self, board: Board, found: Finding, now_s: float) -> None:
        if found.may_be_transient:
            self._log(now_s)
            self.clock.sleep(_SECOND_READING_S)
            if self._read_rails_of(board):
                if (again := check_rails(board, self.plan.safety)) is None:
                    return
                found = again
        if found.action == "trip":
            raise Trip(found.message)
        if found.action == "recover":
            unbias(board, self.clock, at_once=True)
            self.recover(board.name, found.message)
        elif board.isolated is None and not board.changing:
            self._log(now_s)
            self.isolate(board, found.cause, found.message)

    def _bound_blindness(self, now_s: float) -> None:
        rig = self.rig
        essential: list[Connection[Any]] = [*(o.link for o in rig.ovens), *rig.rails_by_supply]
        for link in [*essential, *rig.thermocouples_by_meter]:
            if link.blind_since_s is None or now_s - link.blind_since_s <= self.max_blind_s:
                continue
            blind_s = now_s - link.blind_since_s
            message = f"{link.name} has not answered for {blind_s:.0f} s ({link.last_error})."
            if link in essential:
                raise Trip(message)
            if not self.stopping:
                raise Halt(message)

    def _log(self, now_s: float) -> None:
        if now_s != self._logged_s:
            self._logged_s = now_s
            self.journal.poll(telemetry_rows(self.rig))
