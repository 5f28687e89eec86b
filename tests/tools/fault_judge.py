"""Setting what a run says and records beside what the bench really did."""

import sqlite3
from contextlib import closing
from itertools import pairwise

import numpy as np

from harness.campaign.states import State
from harness.service.supervisor import HUNG_AFTER_S
from tests.tools.fault_world import CUTS, RAISED_TRIP_V, RAISED_V, STUCK, World

POLL_S = 30
STRESS_HOURS = 0.5
STRESS_V = 3.6
RAMP_C_PER_MIN = 5
_LINK_LOSSES = (
    *("link-drop", "late-reply", "split-reply", "garbage", "power-cycle", "mains-loss"),
    *("supply-cut", "chamber-blip", "refuses-reads"),
)
# How long a runner that can read the instrument may leave each of these alone.
_ALLOWED_S = {
    "a raised rail": 4 * POLL_S,
    "a raised over-voltage trip": 300 + 6 * POLL_S,
    "a chamber started during a pause": 4 * POLL_S,
}
_RESULTS = "SELECT id, step_id, attempt, status, failing_bits, first_bit_id FROM runs"


class Judge:
    def __init__(self, world: World) -> None:
        self.violations: list[str] = []
        self._world = world
        self._committed: set[tuple] = set()
        self._stressed = {name: [(0.0, 0.0)] for name in world.bench.boards}
        """Each board's true stress so far, at each instant."""
        self._ignored_s = dict.fromkeys(_ALLOWED_S, 0.0)
        self._blind_from_c = None
        advance = world.bench._advance

        def watched(until_s):
            duration_s = until_s - world.bench.time_s
            advance(until_s)
            self._watch(duration_s)

        world.bench._advance = watched

    def require(self, holds, otherwise: str) -> None:
        if not holds and otherwise not in self.violations:
            self.violations.append(otherwise)

    def rows(self, query: str) -> list[tuple]:
        with closing(sqlite3.connect(self._world.path)) as db:
            return db.execute(query).fetchall()

    def ending(self, ending, *, was_watching=True) -> None:
        world = self._world
        truth = world.bench.truth()
        heated = truth["chambers_running"] and (was_watching or not world.started_in_pause_s)
        self.require(ending.alarm or not (truth["outputs_on"] or heated), "live, with no alarm")
        removed = "Bias was removed" in ending.message
        self.require(not (removed and truth["outputs_on"]), "bias said to be removed is on")
        self.require("The program failed" not in ending.message, ending.message)
        lost = world.has_vanished and was_watching and ending.state == State.FINISHED
        self.require(not lost, "finished, with no database")

    def life(self, began_s: float, first_event: int, found_raised: bool) -> None:
        """Judge one runner's life, however it ended."""
        world = self._world
        self._ignored_s = dict.fromkeys(_ALLOWED_S, 0.0)
        self.require(world.longest_silence_s <= HUNG_AFTER_S, "a healthy worker looked hung")
        self.require(not world.unparked_drops or world.has(on="tester"), "rails fell, unparked")
        highest_v = max(board.history.highest_v for board in world.bench.boards.values())
        self.require(highest_v <= STRESS_V + 0.01 or highest_v == RAISED_V, "too high a voltage")
        if world.has_vanished:
            return
        committed, self._committed = self._committed, set(self.rows(_RESULTS))
        self.require(committed <= self._committed, "committed results were lost")
        said = " ".join(
            m for (m,) in self.rows(f"SELECT message FROM event_log WHERE id > {first_event}")
        )
        if found_raised and not world.has(on="supply") and not world.has(on="A"):
            self.require("Board A lost its bias" not in said, "a raised rail was said to be lost")
        # It takes a few polls to learn that a link closes when idle.
        closing_s = [each.at_s for each in world.mishaps if each.kind == "idle-close"]
        stops_s = [each.at_s for each in world.mishaps if each.kind == "person-stops-chamber"]
        unsure = any(0 <= at - since < 300 for at in stops_s for since in (began_s, *closing_s))
        if not (unsure or world.has(*_LINK_LOSSES, "slow", on="chamber")):
            self.require("came back stopped" not in said, "a stopped chamber was restarted")
        self._hours()

    def results(self, state: State, unbroken_hours: float) -> None:
        must_be_empty = {
            "a result is recorded twice": "SELECT step_id FROM runs GROUP BY step_id, attempt "
            "HAVING count(*) > 1",
            "a finished run has no single standing result": "SELECT id FROM steps "
            "WHERE kind = 'pattern' AND done_elapsed_s NOT NULL AND NOT left_out "
            "AND (SELECT count(*) FROM runs WHERE step_id = steps.id AND final) != 1",
            "a run was made more often than its retests allow": "SELECT run_id FROM readouts "
            "WHERE attempt > 1 + (device = 'A1' AND pattern = 'zeros')",
            "a count is not the planted one": "SELECT run_id FROM readouts "
            "WHERE failing_bits != (device = 'A1' AND pattern LIKE '%zeros')",
            "bits are stored without their run, or a run without its bits": "SELECT 1 "
            "WHERE (SELECT count(*) FROM bits) != (SELECT total(failing_bits) FROM runs)",
            "a located bit is not the planted one": "SELECT run_id FROM bit_failures "
            f"WHERE dq != {STUCK.dq}",
        }
        # Behind a link that always closes, a cut between two polls leaves no sign.
        if self._world.has("idle-close", on="supply") and self._world.has("supply-cut"):
            must_be_empty = {k: v for k, v in must_be_empty.items() if "bit" not in v}
        else:
            must_be_empty["a sound device failed under stress"] = (
                "SELECT device FROM stress_intervals "
                "WHERE device != 'A1' AND first_failure_hours NOT NULL"
            )
        if state == State.FINISHED:
            must_be_empty["a board finished short of its stress"] = (
                "SELECT board FROM exposure "
                f"WHERE isolated_reason IS NULL AND stress_hours < {STRESS_HOURS} - 1e-9"
            )
            must_be_empty["steps were left"] = "SELECT id FROM steps WHERE done_elapsed_s IS NULL"
            for (board,) in self.rows("SELECT name FROM boards WHERE isolated_reason IS NULL"):
                broken_s = self._broken_s(board, unbroken_hours * 3600 - POLL_S)
                self.require(broken_s <= 600 + POLL_S, "the final hours were broken")
        for what, query in must_be_empty.items():
            self.require(not self.rows(query), what)

    def _hours(self) -> None:
        world = self._world
        given_hours = world.bench.truth()["board_stress_hours"]
        # A poll that a link holds up is not one instant.
        slack_s = 1 + POLL_S * world.has("slow", "late-reply", "split-reply")
        # Behind a link that always closes, a cut between two polls leaves no sign.
        if world.has("idle-close", on="supply"):
            cuts_s = [min(m.lasts_s, 25) for m in world.mishaps if m.kind == "supply-cut"]
            slack_s += CUTS * sum(cuts_s)
        for board, hours in self.rows("SELECT DISTINCT board, stress_hours FROM exposure"):
            more_s = (hours - given_hours[board]) * 3600
            self.require(more_s <= slack_s, f"board {board} earned {more_s:.0f} s too much")
        # Stress that was given and not credited must not hide a gap that was.
        for board, start_s, end_s in self._credited_spans():
            before_s, after_s = np.interp([start_s, end_s], *np.transpose(self._stressed[board]))
            missing_s = end_s - start_s - (after_s - before_s)
            self.require(missing_s <= slack_s, f"a gap of {missing_s:.0f} s was credited")

    def _credited_spans(self):
        """Yield each board's spells of earning on the bench's clock, from its total and gaps."""
        ((began_utc_s,),) = self.rows("SELECT updated_utc_s - elapsed_s FROM campaign")
        origin_s = began_utc_s - self._world.virtual_clock.origin_utc_s
        for step, board, earned_s, last_s in self.rows(
            "SELECT step_id, devices.board, earned_s, last_earned_s FROM stress "
            "JOIN devices ON devices.id = device_id WHERE earned_s"
        ):
            gaps = self.rows(
                f"SELECT start_s, end_s FROM gaps WHERE (step_id, board) = ({step}, '{board}')"
            )
            first_s = last_s - earned_s - sum(end_s - start_s for start_s, end_s in gaps)
            edges_s = origin_s + np.array([first_s, *np.ravel(gaps), last_s])
            yield from ((board, *span) for span in edges_s.reshape(-1, 2))

    def _broken_s(self, board: str, final_s: float) -> float:
        """Return the time without stress that lies within the last of it."""
        stress_s = broken_s = 0.0
        for (later_s, more_s), (time_s, given_s) in pairwise(reversed(self._stressed[board])):
            if stress_s >= final_s:
                break
            stress_s += more_s - given_s
            broken_s += (later_s - time_s - (more_s - given_s)) * (stress_s > 0)
        return broken_s

    def _watch(self, duration_s: float) -> None:
        world, bench = self._world, self._world.bench
        for name, board in bench.boards.items():
            self._stressed[name].append((bench.time_s, board.history.stress_s))
        if not (world.session and world.mishaps):
            return
        if not world.is_on("refuses-reads", "chamber1") or not world.oven.running:
            self._blind_from_c = None
        elif self._blind_from_c is None:
            self._blind_from_c = world.oven.setpoint_c
        elif not world.has("setpoint-changed"):
            rise_c = world.oven.setpoint_c - self._blind_from_c
            self.require(rise_c <= 2 * RAMP_C_PER_MIN, "a chamber was ramped blind")
        output, in_pause = world.outputs[0], world.paused_since_s is not None
        for what, instrument, is_so in (
            ("a raised rail", "supply", output.live and output.set_voltage_v == RAISED_V),
            ("a raised over-voltage trip", "supply", output.over_voltage_v == RAISED_TRIP_V),
            ("a chamber started during a pause", "chamber", in_pause and world.oven.running),
        ):
            is_so = is_so and (instrument == "chamber" or output.live)
            self._ignored_s[what] = (self._ignored_s[what] + duration_s) * is_so
            if self._ignored_s[what] > _ALLOWED_S[what]:
                unseen = world.has(*_LINK_LOSSES, "slow", on=instrument) or world.has("slow")
                self.require(unseen, f"{what} went unnoticed")
