"""How long each step adds to a campaign, before any instrument is asked."""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from itertools import groupby

from harness.campaign.planned_tester import planned_link
from harness.plan.model import Plan
from harness.plan.station import Station
from harness.steps.base import BoardStep, Step
from harness.steps.sharing import in_turns, visits_of

# Those of the simulated chamber: how far boards trail a ramp, and the time constant with which
# they then close the gap.
_LAG_S, _CATCHING_UP_S = 210.0, 160.0
# In a chamber that is off.
_AIR_C = 23.0


def estimate_durations_s(
    plan: Plan, steps: Sequence[Step], station: Station | None = None
) -> list[float]:
    """Return each step's expected length, with the ramp and soak that lead into it.

    Steps that run side by side share the time that they take together. With no station, each
    stress temperature is taken to have a chamber, and each board the FPGA tester at its usual baud.
    """
    return _durations_s(_Bench(plan, station, all_fail=False), steps)


def longest_retests_s(
    plan: Plan, steps: Sequence[Step], station: Station | None, usual_s: Sequence[float]
) -> float:
    """Return the most that retests can add to one readout, beyond the steps' usual lengths."""
    if all(step.most_attempts == 1 for step in steps):
        return 0.0
    longest_s = _durations_s(_Bench(plan, station, all_fail=True), steps)
    added_s = defaultdict[float, float](float)
    for step, its_longest_s, its_usual_s in zip(steps, longest_s, usual_s, strict=True):
        added_s[step.readout_hours] += its_longest_s - its_usual_s
    return max(added_s.values())


def _durations_s(bench: "_Bench", steps: Sequence[Step]) -> list[float]:
    durations_s: list[float] = []
    for (_, _, has_lanes), batch in groupby(steps, _batch):
        if has_lanes:
            durations_s += bench.side_by_side_s(list(batch))
        else:
            durations_s += map(bench.alone_s, batch)
    return durations_s


def _batch(step: Step) -> tuple[object, ...]:
    return step.readout_hours, step.slot, step.lane is not None


def _settling_s(plan: Plan, swing_c: float) -> float:
    """The ramp, the time that the boards then need to come into tolerance, and the soak."""
    rate_c_per_s = plan.schedule.ramp_c_per_min / 60
    ramp_s = swing_c / rate_c_per_s
    behind_c = rate_c_per_s * _LAG_S * -math.expm1(-ramp_s / _LAG_S)
    catching_up_s = _CATCHING_UP_S * math.log(max(behind_c / plan.standard.readout_tolerance_c, 1))
    return ramp_s + catching_up_s + plan.schedule.soak_minutes * 60


class _Bench:
    def __init__(self, plan: Plan, station: Station | None, *, all_fail: bool) -> None:
        self._plan, self._all_fail = plan, all_fail
        self._links = {board: planned_link(plan, board, station) for board in plan.boards}
        self._chamber_of: dict[str | None, Hashable] = {
            board: station.boards[board].chamber if station else plan.chamber_needs(board)
            for board in plan.boards
        }
        self._soaked_at_c: dict[Hashable, float] = {}
        self._window_found_at: dict[str, object] = {}

    def alone_s(self, step: Step) -> float:
        plan = self._plan
        wanted_c = {self._chamber_of[board]: step.board_c(plan, board) for board in plan.boards}
        moves_s = [self._move_s(*each) for each in wanted_c.items()]
        return max(moves_s) + self._turn_s([step])

    def side_by_side_s(self, steps: Sequence[Step]) -> list[float]:
        """The slowest chamber sets the length, and each step gets a share like its own work."""
        own_s: dict[int, float] = {}
        timelines = [
            list(self._visits_s(chamber, steps, own_s))
            for chamber in dict.fromkeys(self._chamber_of.values())
        ]
        slowest = max(timelines, key=lambda visits: sum(move + work for _, move, work in visits))
        moves_s = {temperature_c: move_s for temperature_c, move_s, _ in slowest}
        scale = sum(work_s for _, _, work_s in slowest) / (sum(own_s.values()) or 1.0)
        return [
            moves_s.pop(step.chamber_c(self._plan), 0.0) + scale * own_s[id(step)] for step in steps
        ]

    def _visits_s(
        self, chamber: Hashable, steps: Sequence[Step], own_s: dict[int, float]
    ) -> Iterator[tuple[float, float, float]]:
        """Yield each temperature, the time to reach it, and the fullest tester's time there."""
        inside = {board for board, its in self._chamber_of.items() if its == chamber}
        for temperature_c, by_board in visits_of(self._plan, steps, inside):
            for turn in (turn for each in by_board.values() for turn in in_turns(each)):
                own_s |= dict.fromkeys(map(id, turn), self._turn_s(turn) / len(turn))
            works_s = (sum(own_s[id(step)] for step in each) for each in by_board.values())
            yield temperature_c, self._move_s(chamber, temperature_c), max(works_s, default=0.0)

    def _move_s(self, chamber: Hashable, temperature_c: float) -> float:
        from_c, self._soaked_at_c[chamber] = self._soaked_at_c.get(chamber), temperature_c
        if from_c == temperature_c:
            return 0.0
        return _settling_s(self._plan, abs(temperature_c - (_AIR_C if from_c is None else from_c)))

    def _turn_s(self, turn: Sequence[Step]) -> float:
        step, plan = turn[0], self._plan
        link = self._links.get(getattr(step, "board", ""))
        duration_s = step.together_s(plan, len(turn), link)
        if self._all_fail:
            duration_s *= step.most_attempts
        if link and isinstance(step, BoardStep):
            conditions = (step.readout_hours, step.temperature_c, step.voltage_v)
            if self._window_found_at.get(step.board) != conditions:
                self._window_found_at[step.board] = conditions
                duration_s += link.read_window_s(len(plan.boards[step.board]))
        return duration_s
