"""Taking charge of a bench, and giving it back safe however the work ended."""

import traceback
from collections.abc import Callable
from functools import partial
from operator import methodcaller
from pathlib import Path

from harness.campaign.events import EventKind
from harness.campaign.instruments import Campaign
from harness.campaign.operating_points import SAFE_TO_HANDLE_C
from harness.campaign.states import ENDS_BY, UNPLANNED_ENDS, Request, State, Trigger
from harness.campaign.stress_account import Lapse
from harness.control.bias import BiasControl
from harness.control.conditions import Conditions
from harness.control.endings import (
    Ending,
    Halt,
    PauseRequested,
    StopRequested,
    Trip,
    off_not_confirmed,
)
from harness.control.environment import Environment
from harness.control.incidents import Incidents
from harness.control.memory import Memory
from harness.control.monitor import RETRY_S, Duty, Monitor
from harness.control.notify import Notifier, Secrets, load_secrets
from harness.control.operator import Operator
from harness.control.orders import REASONS, Orders
from harness.control.read_window import ReadWindows
from harness.control.retry import retry
from harness.control.rig import Rig
from harness.control.switch_off import switch_off
from harness.control.take_over import TakeOver
from harness.control.testers import TesterControl
from harness.control.thermal import ThermalControl
from harness.errors import InputError
from harness.store import DatabaseError, Store
from harness.store.host_record import HostRecord
from harness.store.write_buffer import DatabaseMoved, StorageError, WriteBuffer

_LAST_COMMIT_TRIES = 30
_LAPSE_AFTER = {State.TRIPPED: Lapse.TRIPPED, State.FAILED: Lapse.FAILED}


class BenchSession:
    """Builds the controls of one bench, through which the steps work."""

    def __init__(
        self,
        store: Store,
        read_campaign: Callable[[], Campaign],
        environment: Environment,
        orders: Orders,
        record: HostRecord | None = None,
    ) -> None:
        campaign = read_campaign()
        self.store, self.environment, self.orders = store, environment, orders
        self.station, self.instruments = campaign.station, campaign.instruments
        self.clock = environment.clock
        self.buffer = buffer = WriteBuffer(store, self.clock, environment.bench_snapshot)
        self.idle_because = Lapse.STOPPED
        """Why the bench earned nothing just before this session took it."""
        self._read_campaign, self._campaign = read_campaign, campaign
        self._memory = Memory(store, buffer, record)
        self._closed = False
        self._notifier = notifier = Notifier(self._secrets(campaign), campaign.plan.name)
        orders.read_requests = store.requests.all
        self.rig = rig = Rig(campaign, environment, store, buffer, self._ask_for_a_driver)
        self.incidents = Incidents(rig, buffer, self.clock, notifier, self._memory)
        self.monitor = monitor = Monitor(rig, environment, buffer, orders, self.incidents, notifier)
        self.operator = Operator(environment, store, buffer, notifier, monitor)
        self.bias = BiasControl(monitor, self._mark_energised)
        self.testers = TesterControl(rig, monitor, self.incidents, self.bias)
        thermal = ThermalControl(rig, monitor, self.incidents, self._mark_energised)
        windows = ReadWindows(rig, monitor, self.testers, buffer, store)
        self.conditions = Conditions(
            rig, monitor, buffer, thermal, self.bias, self.testers, windows
        )

    def take(self) -> None:
        """Check the bench, and keep on whatever an earlier process left running."""
        store, buffer, monitor = self.store, self.buffer, self.monitor
        header, last_setpoints = store.run.header(), store.telemetry.latest_setpoints()
        monitor.duty = Duty.STOPPING
        buffer.activity = "Checking the bench"
        if header.state == State.FINISHED and store.steps.next():
            buffer.later(store.run.apply, Trigger.EXTEND)
        buffer.later(store.run.apply, Trigger.START)
        buffer.later(store.requests.withdraw_prompts)
        interrupted = header.state in (State.RUNNING, State.BACKUP)
        ended_by = _LAPSE_AFTER.get(header.state, Lapse.STOPPED)
        self.idle_because = Lapse.INTERRUPTED if interrupted else ended_by
        if interrupted:
            message = "The run was interrupted. Time since the last reading earns no stress."
            buffer.event("deviation", EventKind.RESUMED, message)
        elif header.state == State.READY:
            buffer.event("info", EventKind.STARTED, "The run began.")
        else:
            buffer.event("info", EventKind.RESUMED, "The run goes on.")
        may_be_live = header.energised or self._memory.is_energised
        self._memory.recall(self.orders)
        if may_be_live:
            self._memory.energise(self._campaign)
        buffer.commit()
        self.orders.check_trip()
        # People may have corrected the record during a pause.
        self._follow()
        controls = (self.rig, monitor, self.incidents, buffer, self.bias)
        TakeOver(*controls, may_be_live, last_setpoints, store.steps.next()).carry_out()
        buffer.later(store.run.set_alarm, None)
        monitor.duty = Duty.WORKING

    def hear(self, request: Request) -> None:
        """Take a stop or a trip, so that it outlasts this process."""
        if not self._closed:
            self._memory.latch(request, REASONS[request])
            self.buffer.later(self.store.requests.add, request)
            self.orders.take(request)

    def is_amended(self) -> bool:
        return self.store.run.revision() != self.rig.revision

    def follow_amendments(self) -> None:
        """Commit what waits, and put the latest plan's limits into the instruments."""
        self.monitor.commit_fully()
        if not self.is_amended():
            return
        biased = {board: board.voltage_v for board in self.rig.boards.values() if board.voltage_v}
        # Until it is armed again, a rail's old current limit is nobody's meddling.
        for board in biased:
            board.changing = True
        self._follow()
        if self._memory.is_energised:
            self._memory.energise(self._campaign)
        for board, voltage_v in biased.items():
            self.bias.rearm(board, voltage_v)
        for chamber in self.rig.chambers:
            arm = methodcaller("arm", *chamber.limits_c)
            retry(self.monitor, partial(chamber.link.use_twice, arm))

    def make_safe_to_handle(self) -> None:
        """Bring the bench down in order, for a person to open."""
        self.conditions.come_down(self._handling_limit_c)
        duty, self.monitor.duty = self.monitor.duty, Duty.SWITCHING_OFF
        try:
            failures = switch_off(self.rig, self.clock, at_once=False)
        finally:
            self.monitor.duty = duty
        if failures:
            raise Trip(f"The bench could not be switched off: {'; '.join(failures)}")
        self._memory.confirm_off()

    def ending_for(self, error: Exception) -> Ending:
        match error:
            case PauseRequested():
                return Ending(State.PAUSED, "The operator asked for a pause.")
            case StopRequested():
                return Ending(State.STOPPED, str(error))
            case Trip():
                return Ending(State.TRIPPED, str(error))
            case Halt():
                return Ending(State.FAILED, str(error))
            case DatabaseMoved():
                return Ending(State.FAILED, "The database was moved or deleted during the run.")
            case DatabaseError():
                remedy = "Free some space and resume."
                return Ending(State.FAILED, f"Results cannot be saved: {error}. {remedy}")
        self.buffer.event("warning", "traceback", "".join(traceback.format_exception(error)))
        return Ending(State.FAILED, f"The program failed: {type(error).__name__}: {error}")

    def release(self, ending: Ending) -> Ending:
        """Switch the bench off, in order unless it is a trip, and record how that went."""
        store, buffer, monitor = self.store, self.buffer, self.monitor
        monitor.duty = Duty.STOPPING
        self._memory.latch_ending(ending)
        if ending.state != State.TRIPPED and self.rig.is_live:
            ending = self._cool(ending)
            self._memory.latch_ending(ending)
        monitor.duty = Duty.SWITCHING_OFF
        tripped = ending.state == State.TRIPPED
        failures = switch_off(self.rig, self.clock, at_once=tripped)
        if tripped:
            off = all(board.voltage_v == 0 for board in self.rig.boards.values())
            bias = "Bias was removed at once." if off else "Bias is not confirmed off."
            ending = ending._replace(message=f"{ending.message} {bias}")
        if failures and ending.state == State.PAUSED:
            ending = ending._replace(state=State.FAILED)
        unplanned = ending.state in UNPLANNED_ENDS
        buffer.event("deviation" if unplanned else "info", ending.state, ending.message)
        buffer.activity = ending.message
        buffer.later(store.run.apply, ENDS_BY[ending.state])
        if ending.state != State.PAUSED:
            self._memory.unlatch_once_committed()
            self._notifier.send(ending.state, ending.message)
        alarm = self._keep_trying(failures) if failures else None
        buffer.later(store.run.set_alarm, alarm)
        if alarm is None:
            self._memory.confirm_off()
        ending = self._save(ending)
        monitor.duty = Duty.STOPPING
        return ending._replace(alarm=alarm)

    def close(self) -> None:
        self._closed = True
        self.rig.close()
        self._notifier.flush(self.environment.beat)
        while self._notifier.failures:
            self.buffer.event("warning", "notification", self._notifier.failures.popleft())
            self._commit_if_possible()

    @property
    def _handling_limit_c(self) -> float:
        return min(self.rig.plan.standard.cool_down_c, SAFE_TO_HANDLE_C)

    def _follow(self) -> None:
        self._campaign = self._read_campaign()
        self.rig.follow(self._campaign)
        for name, reason in self._memory.isolated.items():
            self.rig.boards[name].isolated = reason
        self.monitor.follow_plan()

    def _save(self, ending: Ending) -> Ending:
        """Commit what is left. A run whose record is not safe has not ended well."""
        buffer, saved = self.buffer, False
        for _ in range(_LAST_COMMIT_TRIES):
            self.environment.beat()
            if (saved := self._commit_if_possible()) or buffer.broken:
                break
        trouble = "" if saved else "The last results cannot be saved: the database takes no writes."
        if buffer.moved:
            trouble = self._memory.rescue(self.environment.beat)
        if not trouble:
            return ending
        state = State.FAILED if ending.state in (State.PAUSED, State.FINISHED) else ending.state
        return Ending(state, f"{ending.message} {trouble}")

    def _ask_for_a_driver(self, question: str) -> str:
        return self.operator.ask(question)

    def _mark_energised(self) -> None:
        """Put it on disk that the bench may be live, before it is."""
        self._memory.energise(self._campaign)
        # A failed disk must not prevent the cool-down.
        if not self.buffer.broken:
            self.monitor.commit_fully()

    def _cool(self, ending: Ending) -> Ending:
        if ending.state == State.STOPPED:
            # Should both processes die while cooling, start-on-boot must not carry on.
            self.buffer.later(self.store.requests.add, Request.STOP)
        # A pause is how a person gets to open the chamber.
        paused, limit_c = ending.state == State.PAUSED, self.rig.plan.standard.cool_down_c
        try:
            self.conditions.come_down(self._handling_limit_c if paused else limit_c)
        except StorageError as error:
            # This is raised only once, and the bench is no less safe for it.
            return self._cool(self.ending_for(error))
        except Exception as error:
            return Ending(State.TRIPPED, f"{ending.message} Cooling was cut short: {error}")
        return ending

    def _secrets(self, campaign: Campaign) -> Secrets:
        if campaign.station.secrets_file is None or campaign.dry_run_seed is not None:
            return Secrets()
        try:
            return load_secrets(Path(campaign.station.secrets_file))
        except InputError as error:
            self.buffer.event("warning", "notification", f"Nobody will be notified: {error}")
            return Secrets()

    def _keep_trying(self, failures: list[str]) -> str | None:
        """Raise the alarm at once, go on trying for a while, and return it if it still holds."""
        alarm = off_not_confirmed(failures)
        self.buffer.event("alarm", "off not confirmed", alarm)
        self.buffer.later(self.store.run.set_alarm, alarm)
        self._memory.energise(self._campaign)
        self._commit_if_possible()
        self._notifier.send("OFF NOT CONFIRMED", alarm)
        deadline_s = self.clock.now_s() + self.monitor.pace.max_blind_s
        while failures and self.clock.now_s() < deadline_s:
            self.clock.sleep(RETRY_S)
            failures = switch_off(self.rig, self.clock, at_once=True)
        if failures:
            return off_not_confirmed(failures)
        self.buffer.event("info", EventKind.OFF_CONFIRMED, "Everything is now confirmed off.")
        self._notifier.send("off confirmed", "Everything is now confirmed off.")
        return None

    def _commit_if_possible(self) -> bool:
        try:
            return self.buffer.commit()
        except StorageError:
            return False
