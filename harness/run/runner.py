"""Working through a campaign's steps, and leaving the bench safe however that ends."""

import sqlite3
import traceback
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Literal, NamedTuple

from harness.errors import InputError
from harness.plan.steps import (
    AteReadout,
    Measurement,
    PatternRun,
    Pull,
    SelfTest,
    Step,
    Stress,
    SupplyCurrents,
    SupplyRamp,
    step_from_json,
)
from harness.run.ate import read_out_on_ate
from harness.run.conditions import come_down, take_over
from harness.run.controls import Controls
from harness.run.endings import Disturbed, Halt, PauseRequested, StopRequested, Trip
from harness.run.environment import Environment
from harness.run.handling import pull_devices
from harness.run.measure import Measurer
from harness.run.notify import Notifier, Secrets, load_secrets
from harness.run.stress import StressInterval
from harness.run.switch_off import switch_off
from harness.run.watch import RETRY_S, Watch
from harness.store.campaign import Campaign
from harness.store.journal import Journal, Severity, StorageError
from harness.store.verdicts import first_failures

State = Literal["finished", "paused", "stopped", "tripped", "failed"]

_SEVERITY: dict[State, Severity] = {"tripped": "deviation", "failed": "deviation"}
_PENDING = """
    SELECT id, kind, json, make_up_s,
        (SELECT coalesce(max(attempt), 0) FROM runs WHERE step_id = steps.id) AS runs,
        (SELECT count(*) FROM runs WHERE step_id = steps.id AND final) AS standing
    FROM steps WHERE done_elapsed_s IS NULL ORDER BY id LIMIT 500
"""


class Ending(NamedTuple):
    state: State
    message: str
    alarm: str | None = None
    """Set when something could not be confirmed off."""


class Runner:
    def __init__(
        self,
        db: sqlite3.Connection,
        campaign: Campaign,
        environment: Environment,
        controls: Controls,
    ) -> None:
        self._plan = campaign.plan
        self._environment = environment
        self._controls = controls
        self._ate = next(iter(campaign.station.ates), None)
        self._journal = Journal(db, environment.clock, environment.bench_snapshot)
        self._notifier = Notifier(self._secrets(campaign), campaign.plan.name)
        self._watch = Watch(campaign, environment, self._journal, controls, self._notifier)
        self._measurer = Measurer(self._watch)
        self._window_reported = False

    def run(self) -> Ending:
        """Run until the campaign ends. The bench is then off, or the ending has an alarm."""
        try:
            ending = self._come_down(self._work())
            while ending.state == "paused" and not ending.alarm:
                ending = self._come_down(self._sit_out_pause() or self._work())
            return ending
        finally:
            self._close()

    def trip(self, reason: str) -> Ending:
        """Only switch everything off, with no look at the bench first."""
        try:
            return self._come_down(Ending("tripped", reason))
        finally:
            self._close()

    def _close(self) -> None:
        self._watch.rig.close()
        self._notifier.flush(self._environment.beat)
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

    def _work(self) -> Ending:
        try:
            self._start()
            while self._do_pending_steps():
                pass
            return Ending("finished", "The campaign is complete.")
        except PauseRequested:
            return Ending("paused", "The operator asked for a pause.")
        except StopRequested as request:
            return Ending("stopped", str(request))
        except Trip as trip:
            return Ending("tripped", str(trip))
        except Halt as halt:
            return Ending("failed", str(halt))
        except (StorageError, sqlite3.Error) as error:
            return Ending(
                "failed", f"Results cannot be saved: {error}. Free some space and resume."
            )
        except Exception as error:
            self._journal.event("warning", "traceback", traceback.format_exc())
            return Ending("failed", f"The program failed: {type(error).__name__}: {error}")

    def _start(self) -> None:
        journal, watch = self._journal, self._watch
        state, energised = journal.db.execute("SELECT state, energised FROM campaign").fetchone()
        watch.stopping = True
        watch.rig.read_roster()
        journal.activity = "Checking the bench"
        journal.execute("UPDATE campaign SET state = 'running'")
        journal.execute("UPDATE prompts SET open = 0")
        if state == "running":
            message = "The run was interrupted. Time since the last reading earns no stress."
            journal.event("deviation", "resumed", message)
        else:
            journal.event("info", "started" if state == "ready" else "resumed", "The run began.")
        journal.commit()
        take_over(watch, may_be_live=bool(energised))
        journal.execute("UPDATE campaign SET alarm = NULL")
        watch.stopping = False

    def _do_pending_steps(self) -> bool:
        """Do a batch of steps, and say whether there may be more."""
        journal = self._journal
        self._commit_fully()
        rows = journal.db.execute(_PENDING).fetchall()
        stress = journal.db.execute(
            "SELECT id, done_elapsed_s, make_up_s FROM steps "
            "WHERE kind = 'stress' AND done_elapsed_s NOT NULL ORDER BY id DESC LIMIT 1"
        ).fetchone()
        for row in rows:
            step = step_from_json(row["kind"], row["json"])
            journal.step_id = row["id"]
            if isinstance(step, Stress):
                return self._stress(step, row["make_up_s"])
            if isinstance(step, Measurement) and self._make_up_missed_window(stress):
                return True
            self._measurer.begin(row["runs"], row["runs"] if row["standing"] else 0)
            self._repeat_until_undisturbed(step, partial(self._perform, step))
            if isinstance(step, AteReadout) and self._make_up_missed_window(stress):
                return True
            self._complete()
        return bool(rows)

    def _perform(self, step: Step) -> None:
        match step:
            case PatternRun():
                self._measurer.pattern_run(step)
            case SupplyCurrents():
                self._measurer.supply_currents(step)
            case SupplyRamp():
                self._measurer.supply_ramp(step)
            case SelfTest():
                self._measurer.self_test(step)
            case Pull():
                pull_devices(self._watch, step)
            case AteReadout():
                read_out_on_ate(self._watch, self._environment, step, self._ate)

    def _stress(self, step: Stress, make_up_s: float) -> bool:
        journal = self._journal
        self._commit_fully()
        self._window_reported = False
        # Made only when needed, since it opens each device's account in the database.
        interval = cache(partial(StressInterval, self._watch, step, make_up_s))

        def stress_unless_enough_failed() -> None:
            if self._enough_have_failed():
                journal.execute(
                    "UPDATE steps SET done_elapsed_s = ? WHERE id > ?",
                    *(journal.elapsed_s, journal.step_id),
                )
            else:
                interval().run()
                hours = f"{step.readout_hours:g}"
                journal.event("info", "stress done", f"The stress to {hours} h is complete.")

        self._repeat_until_undisturbed(step, stress_unless_enough_failed)
        self._complete()
        return True

    def _repeat_until_undisturbed(self, step: Step, perform: Callable[[], None]) -> None:
        while True:
            self._journal.activity = _describe(step)
            with suppress(Disturbed):
                self._watch.check()
                if not self._watch.rig.active_boards and not self._may_end_without_boards():
                    raise Trip("No board is left in the campaign.")
                return perform()

    def _may_end_without_boards(self) -> bool:
        """A test to destruction is expected to lose its boards."""
        plan = self._plan
        return plan.safety.destructive_test or plan.schedule.stop_at_failed_percent is not None

    def _complete(self) -> None:
        journal = self._journal
        journal.execute(
            "UPDATE steps SET done_elapsed_s = ? WHERE id = ?", journal.elapsed_s, journal.step_id
        )
        journal.commit_results()

    def _commit_fully(self) -> None:
        """What is about to be read must include all that is waiting to be written."""
        while not self._journal.commit():
            with suppress(Disturbed):
                self._watch.wait(1.0)

    def _enough_have_failed(self) -> bool:
        limit_percent, rig = self._plan.schedule.stop_at_failed_percent, self._watch.rig
        if not rig.active_boards:
            message = "No board is left to stress, so the remaining steps are left out."
        elif limit_percent is None:
            return False
        else:
            failed = first_failures(self._journal.db, self._plan.analysis)
            working = sum(d.serial not in failed for b in rig.active_boards for d in b.devices)
            total = sum(len(board.devices) for board in rig.boards.values())
            if 100 * (total - working) < limit_percent * total:
                return False
            message = (
                f"{total - working} of {total} devices have failed, which meets the stop rule."
            )
        self._journal.event("info", "stop rule", message)
        return True

    def _make_up_missed_window(self, stress: sqlite3.Row | None) -> bool:
        """If the readout is too late, arrange more stress and a new readout, once an interval."""
        journal, standard = self._journal, self._plan.standard
        if stress is None or standard.readout_window_hours is None or self._window_reported:
            return False
        if journal.elapsed_s - stress["done_elapsed_s"] <= standard.readout_window_hours * 3600:
            return False
        self._window_reported = True
        message = f"The readout was not done within {standard.readout_window_hours:g} h of stress."
        if stress["make_up_s"] or not standard.make_up_hours:
            journal.event("deviation", "readout window", f"{message} It goes on regardless.")
            return False
        more = f"{standard.make_up_hours:g} h of stress is added, and the readout is repeated."
        journal.event("deviation", "readout window", f"{message} {more}")
        stress_id, make_up_s = stress["id"], standard.make_up_hours * 3600
        journal.execute("UPDATE steps SET make_up_s = ? WHERE id = ?", make_up_s, stress_id)
        journal.execute(
            "UPDATE steps SET done_elapsed_s = NULL, stage = NULL WHERE id >= ?", stress_id
        )
        for table in ("runs", "parametrics"):
            # An import belongs to a readout even where the plan has no ATE step.
            journal.execute(
                f"UPDATE {table} SET final = 0 WHERE step_id > ? OR import_id NOT NULL "
                "AND readout_hours = (SELECT readout_hours FROM steps WHERE id = ?)",
                *(stress_id, stress_id),
            )
        return True

    def _sit_out_pause(self) -> Ending | None:
        """Wait with the bench off. Return an ending if the campaign is not to go on."""
        try:
            while self._controls.paused(self._journal.db):
                self._environment.wait_for_people()
                self._notifier.heartbeat()
        except (StopRequested, Trip) as request:
            return Ending("stopped", str(request))
        return None

    def _come_down(self, ending: Ending) -> Ending:
        """Switch the bench off, in order unless it is a trip, and record how that went."""
        journal, watch = self._journal, self._watch
        watch.stopping = True
        if ending.state != "tripped" and self._is_live():
            try:
                come_down(watch, self._plan.standard.cool_down_c)
            except StorageError:
                # The journal raises this once, and the bench is no less safe for it.
                return self._come_down(Ending("failed", f"{ending.message} It cannot be saved."))
            except Exception as error:
                ending = Ending("tripped", f"{ending.message} Cooling was cut short: {error}")
        watch.ignoring_bench = True
        tripped = ending.state == "tripped"
        failures = switch_off(watch.rig, watch.clock, at_once=tripped)
        if tripped:
            ending = ending._replace(message=f"{ending.message} Bias was removed at once.")
        journal.event(_SEVERITY.get(ending.state, "info"), ending.state, ending.message)
        if ending.state != "paused":
            self._notifier.send(ending.state, ending.message)
        if failures:
            ending = ending._replace(alarm=self._keep_trying(failures))
        if ending.alarm and ending.state == "paused":
            ending = ending._replace(state="failed")
        journal.activity = ending.message
        journal.execute(
            "UPDATE campaign SET state = ?, alarm = ?, energised = ?",
            *(ending.state, ending.alarm, ending.alarm is not None),
        )
        for _ in range(30):
            self._environment.beat()
            if self._commit_if_possible() or journal.broken:
                break
        watch.ignoring_bench = False
        return ending

    def _is_live(self) -> bool:
        rig = self._watch.rig
        biased = any(board.voltage_v != 0 for board in rig.boards.values())
        return biased or any(oven.setpoint_c is not None for oven in rig.ovens)

    def _keep_trying(self, failures: list[str]) -> str | None:
        """Raise the alarm at once, go on trying for a while, and return it if it still holds."""
        journal, watch = self._journal, self._watch
        alarm = _alarm_for(failures)
        journal.activity = "Trying again to switch the bench off"
        journal.event("alarm", "off not confirmed", alarm)
        journal.execute("UPDATE campaign SET alarm = ?", alarm)
        self._commit_if_possible()
        self._notifier.send("OFF NOT CONFIRMED", alarm)
        deadline_s = watch.clock.now_s() + watch.max_blind_s
        while failures and watch.clock.now_s() < deadline_s:
            watch.clock.sleep(RETRY_S)
            failures = switch_off(watch.rig, watch.clock, at_once=True)
        if failures:
            return _alarm_for(failures)
        journal.event("info", "off confirmed", "Everything is now confirmed off.")
        self._notifier.send("off confirmed", "Everything is now confirmed off.")
        return None

    def _commit_if_possible(self) -> bool:
        try:
            return self._journal.commit()
        except StorageError:
            return False


def _alarm_for(failures: list[str]) -> str:
    return f"OFF NOT CONFIRMED: {'; '.join(failures)}. Go to the bench and switch it off by hand."


def _describe(step: Step) -> str:
    at = f"{step.readout_hours:g} h"
    match step:
        case Stress():
            return f"Stressing to {at}"
        case SelfTest():
            return f"Self-test of board {step.board}"
        case PatternRun():
            return f"{at} readout, {step.temperature_c:g} °C: {step.pattern} on {step.device}"
        case Measurement():
            return f"{at} readout, {step.temperature_c:g} °C: {step.test} on board {step.board}"
    return f"{at} readout"
