"""Working through a campaign's steps."""

import sqlite3
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial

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
from harness.run.controls import Controls
from harness.run.currents import measure_currents, ramp_supply
from harness.run.custody import Custody
from harness.run.endings import Disturbed, Ending, StopRequested, Trip
from harness.run.environment import Environment
from harness.run.handling import pull_devices
from harness.run.pattern_runs import run_pattern
from harness.run.recorder import Recorder
from harness.run.seating import self_test
from harness.run.stress import StressInterval
from harness.store.campaign import Campaign
from harness.store.verdicts import first_failures

_PENDING = """
    SELECT id, kind, json, make_up_s,
        (SELECT coalesce(max(attempt), 0) FROM runs WHERE step_id = steps.id) AS runs,
        (SELECT count(*) FROM runs WHERE step_id = steps.id AND final) AS standing
    FROM steps WHERE done_elapsed_s IS NULL ORDER BY id LIMIT 500
"""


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
        self._custody = Custody(db, campaign, environment, controls)
        self._watch = self._custody.watch
        self._journal = self._watch.journal
        self._recorder = Recorder(self._watch)
        self._window_reported = False

    def run(self) -> Ending:
        """Run until the campaign ends. The bench is then off, or the ending has an alarm."""
        try:
            ending = self._custody.release(self._work())
            while ending.state == "paused":
                ending = self._custody.release(self._sit_out_pause() or self._work())
            return ending
        finally:
            self._custody.close()

    def trip(self, reason: str) -> Ending:
        """Only switch everything off, with no look at the bench first."""
        try:
            return self._custody.release(Ending("tripped", reason))
        finally:
            self._custody.close()

    def _work(self) -> Ending:
        try:
            self._custody.take()
            while self._do_pending_steps():
                pass
        except Exception as error:
            return self._custody.ending_for(error)
        return Ending("finished", "The campaign is complete.")

    def _do_pending_steps(self) -> bool:
        """Do a batch of steps, and say whether there may be more."""
        journal = self._journal
        self._watch.commit_fully()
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
            self._recorder.begin(row["runs"], row["runs"] if row["standing"] else 0)
            self._repeat_until_undisturbed(step, partial(self._perform, step))
            if isinstance(step, AteReadout) and self._make_up_missed_window(stress):
                return True
            self._complete()
        return bool(rows)

    def _perform(self, step: Step) -> None:
        match step:
            case PatternRun():
                run_pattern(self._watch, self._recorder, step)
            case SupplyCurrents():
                measure_currents(self._watch, self._recorder, step)
            case SupplyRamp():
                ramp_supply(self._watch, self._recorder, step)
            case SelfTest():
                self_test(self._watch, step)
            case Pull():
                pull_devices(self._watch, step)
            case AteReadout():
                read_out_on_ate(self._watch, self._environment, step, self._ate)

    def _stress(self, step: Stress, make_up_s: float) -> bool:
        journal = self._journal
        self._watch.commit_fully()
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
                self._watch.notifier.heartbeat()
        except (StopRequested, Trip) as request:
            return Ending("stopped", str(request))
        return None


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
