"""Taking charge of a bench, and giving it back safe however the work ended."""

import sqlite3
import traceback
from pathlib import Path

from harness.errors import InputError
from harness.run.conditions import come_down, handling_limit_c, take_over
from harness.run.controls import Controls
from harness.run.endings import Ending, Halt, PauseRequested, StopRequested, Trip, off_not_confirmed
from harness.run.environment import Environment
from harness.run.notify import Notifier, Secrets, load_secrets
from harness.run.switch_off import switch_off
from harness.run.watch import RETRY_S, Watch
from harness.store.campaign import Campaign
from harness.store.journal import Journal, StorageError

_LAST_COMMIT_TRIES = 30


class Custody:
    def __init__(
        self,
        db: sqlite3.Connection,
        campaign: Campaign,
        environment: Environment,
        controls: Controls,
    ) -> None:
        self._beat = environment.beat
        self._journal = Journal(db, environment.clock, environment.bench_snapshot)
        self._notifier = Notifier(self._secrets(campaign), campaign.plan.name)
        self.watch = Watch(campaign, environment, self._journal, controls, self._notifier)

    def take(self) -> None:
        """Check the bench, and keep on whatever an earlier process left running."""
        journal, watch = self._journal, self.watch
        state, energised = journal.db.execute("SELECT state, energised FROM campaign").fetchone()
        watch.stopping = True
        watch.rig.read_roster()
        journal.activity = "Checking the bench"
        journal.execute("UPDATE campaign SET state = 'running'")
        journal.execute("UPDATE prompts SET open = 0")
        if state in ("running", "backup"):
            message = "The run was interrupted. Time since the last reading earns no stress."
            journal.event("deviation", "resumed", message)
        elif state == "ready":
            journal.event("info", "started", "The run began.")
        else:
            journal.event("info", "resumed", "The run goes on.")
        journal.commit()
        take_over(watch, may_be_live=bool(energised))
        journal.execute("UPDATE campaign SET alarm = NULL")
        watch.stopping = False

    def ending_for(self, error: Exception) -> Ending:
        match error:
            case PauseRequested():
                return Ending("paused", "The operator asked for a pause.")
            case StopRequested():
                return Ending("stopped", str(error))
            case Trip():
                return Ending("tripped", str(error))
            case Halt():
                return Ending("failed", str(error))
            case StorageError() | sqlite3.Error():
                cure = "Free some space and resume."
                return Ending("failed", f"Results cannot be saved: {error}. {cure}")
        self._journal.event("warning", "traceback", "".join(traceback.format_exception(error)))
        return Ending("failed", f"The program failed: {type(error).__name__}: {error}")

    def release(self, ending: Ending) -> Ending:
        """Switch the bench off, in order unless it is a trip, and record how that went."""
        journal, watch = self._journal, self.watch
        watch.stopping = True
        if ending.state != "tripped" and watch.rig.is_live:
            try:
                if ending.state == "stopped":
                    # Should both processes die while cooling, start-on-boot must not carry on.
                    journal.insert("requests", {"action": "stop", "utc_s": watch.clock.utc_s()})
                # A pause is how a person gets to open the chamber.
                paused = ending.state == "paused"
                come_down(
                    watch, handling_limit_c(watch) if paused else watch.plan.standard.cool_down_c
                )
            except StorageError as error:
                # The journal raises this once, and the bench is no less safe for it.
                return self.release(self.ending_for(error))
            except Exception as error:
                ending = Ending("tripped", f"{ending.message} Cooling was cut short: {error}")
        watch.ignoring_bench = True
        tripped = ending.state == "tripped"
        failures = switch_off(watch.rig, watch.clock, at_once=tripped)
        if tripped:
            ending = ending._replace(message=f"{ending.message} Bias was removed at once.")
        if failures and ending.state == "paused":
            ending = ending._replace(state="failed")
        unplanned = ending.state in ("tripped", "failed")
        journal.event("deviation" if unplanned else "info", ending.state, ending.message)
        journal.activity = ending.message
        journal.execute("UPDATE campaign SET state = ?", ending.state)
        if ending.state != "paused":
            self._notifier.send(ending.state, ending.message)
        alarm = self._keep_trying(failures) if failures else None
        journal.execute("UPDATE campaign SET alarm = ?, energised = ?", alarm, alarm is not None)
        for _ in range(_LAST_COMMIT_TRIES):
            self._beat()
            if self._commit_if_possible() or journal.broken:
                break
        watch.ignoring_bench = False
        if journal.broken and ending.state in ("paused", "finished"):
            ending = self.ending_for(StorageError("the database cannot be written"))
        return ending._replace(alarm=alarm)

    def close(self) -> None:
        self.watch.rig.close()
        self._notifier.flush(self._beat)
        while self._notifier.failures:
            self._journal.event("warning", "notification", self._notifier.failures.popleft())
            self._commit_if_possible()

    def _secrets(self, campaign: Campaign) -> Secrets:
        if campaign.station.secrets_file is None or campaign.dry_run_seed is not None:
            return Secrets()
        try:
            return load_secrets(Path(campaign.station.secrets_file))
        except InputError as error:
            self._journal.event("warning", "notification", f"Nobody will be notified: {error}")
            return Secrets()

    def _keep_trying(self, failures: list[str]) -> str | None:
        """Raise the alarm at once, go on trying for a while, and return it if it still holds."""
        journal, watch = self._journal, self.watch
        alarm = off_not_confirmed(failures)
        journal.event("alarm", "off not confirmed", alarm)
        journal.execute("UPDATE campaign SET alarm = ?, energised = 1", alarm)
        self._commit_if_possible()
        self._notifier.send("OFF NOT CONFIRMED", alarm)
        deadline_s = watch.clock.now_s() + watch.max_blind_s
        while failures and watch.clock.now_s() < deadline_s:
            watch.clock.sleep(RETRY_S)
            failures = switch_off(watch.rig, watch.clock, at_once=True)
        if failures:
            return off_not_confirmed(failures)
        journal.event("info", "off confirmed", "Everything is now confirmed off.")
        self._notifier.send("off confirmed", "Everything is now confirmed off.")
        return None

    def _commit_if_possible(self) -> bool:
        try:
            return self._journal.commit()
        except StorageError:
            return False
