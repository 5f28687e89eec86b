"""Short campaigns with random mishaps and crashes, each judged against the bench's truth.

    python -m tests.tools.fault_campaign --runs 1000
    python -m tests.tools.fault_campaign --put-back all

A crash stops the runner between any two exchanges or SQL statements. The bench lives on, unwatched,
until someone resumes or stops the campaign. Those commands are the product's own, but its runner
works in this process and in virtual time.
"""

import argparse
import math
import os
import sqlite3
import sys
import tempfile
import traceback
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from random import Random
from unittest.mock import patch

from harness.campaign.states import Request, State
from harness.control.endings import Ending
from harness.control.orders import Orders
from harness.errors import InputError
from harness.service import lifecycle
from harness.service.opening import session_on
from harness.service.runner import Runner
from harness.store import database, open_store
from harness.store.host_record import FOLDER_VARIABLE, HostRecord
from tests.harness.campaigns import create, write_plan
from tests.tools.fault_judge import POLL_S, RAMP_C_PER_MIN, STRESS_HOURS, STRESS_V, Judge
from tests.tools.fault_put_back import PUT_BACK
from tests.tools.fault_world import RAISED_V, Crash, FaultyDatabase, Mishap, World, random_mishaps

_UNDISTURBED_S = 5000
_UNDISTURBED_EVENTS = 4500
_MOST_COMMANDS = 7
_PAUSE_S = 300


@dataclass
class Verdict:
    seed: int
    mishaps: list[Mishap]
    story: list[str] = field(default_factory=list)
    """Each command, and how it ended."""
    violations: list[str] = field(default_factory=list)


def run_one(seed: int) -> Verdict:
    random = Random(seed)
    unbroken_hours = random.choice([0, 0, 0.2])
    is_static, shares_a_pause = random.random() < 0.4, random.random() < 0.4
    mishaps = random_mishaps(random, _UNDISTURBED_S + 3 * _PAUSE_S * shares_a_pause)
    with tempfile.TemporaryDirectory() as folder, ExitStack() as patches:
        # Ten thousand seeds would otherwise leave their lock files among the host's.
        patches.enter_context(patch("harness.locks._folder", lambda: Path(folder)))
        path = Path(folder, "campaign.db")
        path.write_bytes(_new_campaign(unbroken_hours, is_static, shares_a_pause, seed % 7 > 4))
        scenario = _Scenario(World.around(path, mishaps, random), Verdict(seed, mishaps))
        scenario.stand_in_for_the_host(patches)
        try:
            scenario.play(unbroken_hours)
        except Exception:
            scenario.verdict.violations.append(traceback.format_exc(limit=-4))
        return scenario.verdict


@cache
def _new_campaign(
    unbroken_hours: float, is_static: bool, shares_a_pause: bool, has_two_chambers: bool
) -> bytes:
    """Return the database of a campaign that has not begun."""
    plan = {
        "cells": {"stress": {"temperature_c": 70, "voltage_v": STRESS_V}},
        "parts": {"sdram": {"rows": 256}},
        "schedule": {
            "readout_hours": [0, STRESS_HOURS] if unbroken_hours else [0, 0.25, STRESS_HOURS],
            "poll_s": POLL_S,
            "ramp_c_per_min": RAMP_C_PER_MIN,
            "soak_minutes": 12 if unbroken_hours else 1,
        },
        "standard": {"unbroken_final_hours": unbroken_hours},
        "tests": [{"kind": "functional", "patterns": ["zeros", "ones"], "retests": 1}],
        "safety": {"max_blind_s": 120, "out_of_tolerance_minutes": 20, "settle_limit_minutes": 30},
    }
    if is_static:
        plan["cells"]["stress"]["pattern"] = "none"
    if shares_a_pause:
        # It is long enough for mishaps to fall in.
        pause = {"kind": "retention", "patterns": ["retention-zeros"], "pauses_s": [_PAUSE_S]}
        plan["tests"].append(pause | {"voltages_v": ["min"]})
    if has_two_chambers:
        plan["cells"]["warm"] = plan["cells"]["stress"] | {"temperature_c": 60}
    cell_of_b = "warm" if has_two_chambers else "stress"
    devices = f"serial,board,site,cell\nA1,A,1,stress\nB1,B,1,{cell_of_b}\n"
    devices += "A2,A,2,stress\n" * shares_a_pause
    with tempfile.TemporaryDirectory() as folder:
        return create(write_plan(Path(folder), devices, **plan)).read_bytes()


class _Scenario:
    def __init__(self, world: World, verdict: Verdict) -> None:
        self.world, self.verdict, self.judge = world, verdict, Judge(world)
        self._random = world.random
        self._is_ending = False
        """Whether a stop or a trip has begun that no person has since overruled."""
        self._has_ended_again = False
        verdict.violations = self.judge.violations

    def stand_in_for_the_host(self, patches: ExitStack) -> None:
        world, open_file = self.world, database._open
        # From here the campaign is taken for a real one.
        with closing(sqlite3.connect(world.path)) as db, db:
            db.execute("UPDATE campaign SET dry_run_seed = NULL")
        patches.enter_context(patch.dict(os.environ, {FOLDER_VARIABLE: str(world.path.parent)}))
        replaced = {
            "store.database._open": lambda *a, **k: FaultyDatabase(open_file(*a, **k), world),
            "service.supervisor.supervise": self._supervise,
            "service.launch.refuse_network_share": lambda _: None,
            "service.amendments.unadopted_edits": lambda _: None,
            "store.host_record.sync_folder": lambda _: None,
            "store.host_record._LONGEST_DELAY_S": None,
            # As in real time, where polls are far enough apart for each to be committed.
            "store.write_buffer.POLL_COMMIT_GAP_REAL_S": 0.0,
            "control.orders._LOOK_GAP_REAL_S": math.inf,
            "control.station_off.PARKING_ON_A_TRIP_S": 60.0,
        }
        for module in ("launch", "last_resort", "switching_off"):
            replaced[f"service.{module}.Environment"] = lambda *_: world
        for name, value in replaced.items():
            patches.enter_context(patch(f"harness.{name}", value))
        patches.enter_context(patch("os.fsync"))

    def play(self, unbroken_hours: float) -> None:
        random, world = self._random, self.world
        command, state, crashes = "boot", None, random.choice([0, 1, 1, 2])
        for _ in range(_MOST_COMMANDS):
            first = not self.verdict.story
            life = random.randrange(_UNDISTURBED_EVENTS if first else 400) if crashes else math.inf
            state = self._give(command, life if command in ("boot", "resume") else math.inf)
            if state == State.FINISHED or (world.has_vanished and "stop" in command):
                break
            world.bench.clock.sleep(random.choice([3, 10, 120, 1800]))
            if self.verdict.story[-1].endswith("crashed"):
                crashes = max(crashes - 1, 0)
                world.meddle_while_unwatched()
            choices = ["boot", "boot", "boot", "stop", "stop --now"]
            if state:
                choices = (
                    ["resume"] if "Nothing to" in self.verdict.story[-1] else ["resume", "boot"]
                )
            command = random.choice(["stop", "stop --now"] if world.has_vanished else choices)
        if not world.has_vanished:
            self.judge.results(state, unbroken_hours)

    def _give(self, command: str, life_in_events: float) -> State | None:
        """Give one command, and return the state in which it left the campaign, or None."""
        world, judge, nobody = self.world, self.judge, lifecycle.Onlooker()
        world.bench.sync()
        began_s, was_ending, had_vanished = world.clock.now_s(), self._is_ending, world.has_vanished
        first_event = 0 if had_vanished else len(judge.rows("SELECT id FROM event_log"))
        found_raised = world.outputs[0].live and world.outputs[0].set_voltage_v == RAISED_V
        power_ups, outcome, said = self._power_ups(), None, "crashed"
        world.fuse.events_left = life_in_events
        try:
            if "stop" in command:
                self._is_ending = True
                outcome = lifecycle.stop(world.path, nobody, now="now" in command)
            else:
                outcome = lifecycle.resume(world.path, nobody, if_interrupted=command == "boot")
        except Crash:
            pass
        except InputError as error:
            said = f"refused: {error}"
            is_live = world.bench.truth()["outputs_on"]
            judge.require(not ("stop" in command and is_live), "a stop was refused")
        finally:
            world.fuse.events_left, world.session, world.paused_since_s = math.inf, None, None
        if outcome:
            ending = Ending(outcome.status.state, outcome.message, outcome.status.alarm)
            said = f"{ending.state}: {ending.message} {ending.alarm or ''}"
            if outcome.ended_here or "stop" in command:
                judge.ending(ending, was_watching=outcome.ended_here and not had_vanished)
        self.verdict.story.append(f"{command} at {began_s:.0f} s, {said}")
        if was_ending and command == "boot":
            judge.require(self._power_ups() == power_ups, "a stop or a trip was forgotten")
        if command == "resume" and was_ending and not (self._has_ended_again or "refused" in said):
            self._is_ending = False
        self._has_ended_again = False
        judge.life(began_s, first_event, found_raised)
        return outcome.status.state if outcome else None

    def _power_ups(self) -> int:
        boards = self.world.bench.boards.values()
        return sum(board.power_ups for board in boards) - self.world.restored_power_ups

    def _supervise(self, path, show, say, first_order=None) -> Ending:
        world, orders = self.world, Orders()
        if first_order:
            action, _, reason = first_order.partition(" ")
            orders.take(Request(action), reason)
        with closing(open_store(path, write=True)) as store:
            session = session_on(store, world, orders, HostRecord.of(store.run.header()))
            release = session.release

            def noting(ending: Ending) -> Ending:
                if ending.state in (State.TRIPPED, State.STOPPED):
                    self._is_ending = self._has_ended_again = True
                    # The worst time to be killed.
                    if not first_order and self._random.random() < 0.3:
                        world.fuse.events_left = self._random.randrange(40)
                return release(ending)

            session.release, world.session, world.beaten_s = noting, session, world.clock.now_s()
            world.heard.clear()
            try:
                return Runner(session).run()
            finally:
                if world.heard:
                    self._is_ending = self._has_ended_again = True


def first_to_find(name: str, seeds: range) -> Verdict | None:
    """Put a fault back into the product, and return the first verdict that shows it."""
    with PUT_BACK[name]():
        found = next((verdict for verdict in map(run_one, seeds) if verdict.violations), None)
    # A patch that no longer fits the product would otherwise pass for a fault that was found.
    if found and found.violations[0].startswith(("The program failed", "Traceback")):
        raise RuntimeError(f"Putting back {name!r} only broke the program: {found.violations[0]}")
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--put-back", choices=[*PUT_BACK, "all"], help="prove that it is found")
    parser.add_argument("--verbose", action="store_true", help="print every run")
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.runs)
    totals: Counter[str] = Counter(violations=0)
    with ProcessPoolExecutor(options.jobs) as pool, suppress(KeyboardInterrupt):
        if options.put_back:
            names = list(PUT_BACK) if options.put_back == "all" else [options.put_back]
            found = pool.map(first_to_find, names, [seeds] * len(names))
            for name, verdict in zip(names, found, strict=True):
                totals.update(faults=1, missed=verdict is None)
                how = f"seed {verdict.seed}: {verdict.violations[0]}" if verdict else "MISSED"
                print(f"{name}: {how}", flush=True)
        for verdict in pool.map(run_one, () if options.put_back else seeds):
            crashes = sum(line.endswith("crashed") for line in verdict.story)
            totals.update(runs=1, mishaps=len(verdict.mishaps), commands=len(verdict.story))
            totals.update(crashes=crashes, violations=len(verdict.violations))
            totals.update(finished=any(", finished: " in line for line in verdict.story))
            if verdict.violations or options.verbose:
                print(verdict, flush=True)
            if totals["runs"] % 250 == 0:
                print(dict(totals), flush=True)
    print(", ".join(f"{count} {what}" for what, count in totals.items()))
    sys.exit(totals["violations"] + totals["missed"] > 0)


if __name__ == "__main__":
    main()
