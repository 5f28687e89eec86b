"""A stress interval: holding its conditions, and feeding each board's account."""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple, Self

from harness.campaign.disposition import reason_to_end
from harness.campaign.events import EventKind
from harness.campaign.operating_points import (
    ROOM_C,
    readout_tolerance_c,
    stress_setpoint_c,
    stress_tolerance_c,
)
from harness.campaign.records import IsolationCause
from harness.campaign.stress_account import Account, Lapse, Observation, advance, unbroken_since_s
from harness.control.endings import Amended, Halt
from harness.control.rig import Bias, BoardState
from harness.control.session import BenchSession
from harness.control.stride import Stride
from harness.control.thermal import Target
from harness.plan.model import STATIC_BIAS, Plan, patterns_named
from harness.steps.base import CalendarLine, Slot, Step
from harness.steps.controls import set_controls_aside
from harness.steps.recorder import StepRun
from harness.steps.stressing_on import extra_stress_s
from harness.store.stress import DeviceStress
from instruments.roles import StressStatus

# The loop warms the parts, and their current rises with it.
_CURRENT_SETTLES_S = 300.0
# A rounding error's worth of stress would not move the clock.
_SHORTEST_POLL_S = 1e-3


@dataclass(frozen=True)
class Stress(Step):
    stored_as = "stress"
    slot = Slot.STRESS

    interval: int
    hours: float

    @classmethod
    def scheduled(cls, plan: Plan, index: int) -> Iterator[Self]:
        hours = plan.schedule.readout_hours
        if index:
            yield cls(hours[index], index - 1, hours[index] - hours[index - 1])

    def perform(self, run: StepRun) -> None:
        bench = run.bench
        bench.monitor.commit_fully()
        if message := _reason_to_end(bench):
            bench.buffer.event("info", EventKind.STOP_RULE, message)
            run.ends_campaign = True
            return
        set_controls_aside(bench)
        if _Interval(run, self).hold():
            message = f"The stress to {self.readout_hours:g} h is complete."
            bench.buffer.event("info", EventKind.STRESS_DONE, message)
        else:
            run.is_cut_short = True

    def duration_s(self, plan: Plan) -> float:
        return self.hours * 3600

    def board_c(self, plan: Plan, board: str) -> float:
        if not plan.is_stressed(board):
            return ROOM_C
        return plan.cell_of(board).level(self.interval).temperature_c

    @property
    def activity(self) -> str:
        return f"Stressing to {self.readout_hours:g} h"

    @property
    def calendar_line(self) -> CalendarLine:
        return CalendarLine(f"Stress to {self.readout_hours:g} h")


def _reason_to_end(bench: BenchSession) -> str | None:
    under_stress = {device.serial for b in bench.rig.stressed_boards for device in b.devices}
    percent = bench.rig.plan.schedule.stop_at_failed_percent
    return reason_to_end(bench.store.judge.dispositions, under_stress, percent)


class _Sample(NamedTuple):
    seen: Observation
    temperature_c: float | None
    bias: Bias | None
    skipped_s: float
    """How much of the time since the sample before a dry run strode over."""


@dataclass
class _Tally:
    """One board's account, and what is needed to keep it. Its times are the campaign's."""

    account: Account
    behind_s: float
    """How much less than the board its least-stressed device has earned in this interval."""
    failed_sites: set[int]
    supply_restarts: int
    broke: Lapse | None = None
    serials: dict[int, str] = field(default_factory=dict)
    held_since_s: float = 0.0
    waiting_since_s: float = 0.0
    unproven: deque[_Sample] = field(default_factory=deque)
    """Polls at which the loop is not yet known to have been alive."""

    def lose_unproven(self) -> None:
        if self.unproven:
            self.unproven.clear()
            self.broke = Lapse.LOOP


class _Interval:
    def __init__(self, run: StepRun, step: Stress) -> None:
        assert run.stored is not None
        self._bench = bench = run.bench
        self._step_id, self._plan = run.stored.id, bench.rig.plan
        standard, boards = self._plan.standard, bench.rig.stressed_boards
        self._make_up_s: float = run.stored.make_up_s
        self._needed_s = step.hours * 3600 + self._make_up_s
        self._to_shift: Stress | None = step
        is_last = step.readout_hours == self._plan.schedule.readout_hours[-1]
        self._unbroken_s = is_last * min(standard.unbroken_final_hours * 3600, self._needed_s)
        self._levels = {b: self._plan.cell_of(b.name).level(step.interval) for b in boards}
        self._within = {
            board: (stress_tolerance_c(standard, c), v)
            for board, ((_, c), (_, v)) in self._levels.items()
        }
        self._dynamic = {b for b in boards if self._plan.cell_of(b.name).pattern != STATIC_BIAS}
        carried, so_far = run.carried or {}, bench.store.stress.so_far(self._step_id)
        self._tallies: dict[BoardState, _Tally] = {
            board: carried.get(board) or self._open(board, so_far) for board in boards
        }
        run.carried = self._tallies
        within_c = {board: tolerance_c for board, (tolerance_c, _) in self._within.items()}
        self._stride = Stride(bench.rig, bench.monitor, bench.environment, bench.buffer, within_c)
        self._calm_since_s = math.inf
        for board, level in self._levels.items():
            self._tallies[board].serials = {device.site: device.serial for device in board.devices}
            opening = (self._step_id, board.name, level)
            bench.buffer.later(bench.store.stress.open, *opening, attested=board.attested)

    def hold(self) -> bool:
        """Stress until every board has its hours. Return False if the plan is amended first."""
        bench, tallies = self._bench, self._tallies
        if self._left_s() > 0 or self._stress_on():
            try:
                with bench.monitor.giving_way(bench.is_amended):
                    self._establish()
            except Amended:
                return False
            bench.monitor.look()
            self._calm_since_s, skipped_s = bench.clock.now_s(), 0.0
            while True:
                for board, tally in tallies.items():
                    self._observe(board, tally, skipped_s)
                if bench.is_amended():
                    return False
                if (left_s := self._left_s()) <= 0 and not (left_s := self._stress_on()):
                    break
                skipped_s = self._poll_again(left_s)
        for board in tallies:
            board.stop_loop()
        return True

    def _poll_again(self, left_s: float) -> float:
        """Wait for the next readings, and return how much time a dry run strode over."""
        monitor, tallies = self._bench.monitor, self._tallies.values()
        now_s, earning = monitor.clock.now_s(), all(each.account.is_earning for each in tallies)
        unproven = max(len(each.unproven) for each in tallies)
        # A console's word on its loop always comes a poll late. Any later, and it may have hung.
        if earning and unproven <= 1:
            # The stress that is not yet proven brings the end nearer than the accounts say.
            proven_s = min(each.account.good_s or 0.0 for each in tallies)
            to_go_s = left_s - (self._bench.buffer.elapsed_s - proven_s) - monitor.pace.poll_s
            if skipped_s := self._stride.take(now_s - self._calm_since_s, to_go_s):
                return skipped_s
        # The last poll comes early, so that the interval ends on time.
        on_time = earning and not unproven
        monitor.next_poll(max(left_s, _SHORTEST_POLL_S) if on_time else monitor.pace.poll_s)
        return 0.0

    def _stress_on(self) -> float:
        """Lengthen the interval for working hours, once, and return by how much."""
        step, self._to_shift = self._to_shift, None
        if not (step and (extra_s := extra_stress_s(self._bench, step))):
            return 0.0
        earned_s = min(each.account.earned_s - each.behind_s for each in self._tallies.values())
        self._needed_s = earned_s + extra_s
        return extra_s

    def _left_s(self) -> float:
        return max(
            max(
                self._needed_s + tally.behind_s,
                self._unbroken_s and self._unbroken_s + unbroken_since_s(tally.account.gaps),
            )
            - tally.account.earned_s
            for tally in self._tallies.values()
        )

    def _open(self, board: BoardState, so_far: dict[int, DeviceStress]) -> _Tally:
        bench = self._bench
        own = {
            device.site: so_far.get(bench.rig.presence[device.serial].id, DeviceStress())
            for device in board.devices
        }
        most = max(own.values(), key=lambda each: each.earned_s)
        gaps = bench.store.stress.gaps(self._step_id, board.name)
        just_reopened = (
            self._make_up_s and abs(most.earned_s + self._make_up_s - self._needed_s) < 60
        )
        lapse = Lapse.READOUT if just_reopened else bench.idle_because
        return _Tally(
            account=Account(most.earned_s, most.last_earned_s, lapse, gaps),
            behind_s=most.earned_s - min(each.earned_s for each in own.values()),
            failed_sites={site for site, each in own.items() if each.read_wrong},
            supply_restarts=board.supply_restarts,
        )

    def _establish(self) -> None:
        """Boards of controls are kept at room temperature, with no bias."""
        bench, standard = self._bench, self._plan.standard
        at_rest = Target(ROOM_C, readout_tolerance_c(standard, ROOM_C))
        targets = {board.chamber: at_rest for board in bench.rig.active_boards}
        voltages_v = dict.fromkeys(bench.rig.active_boards, 0.0)
        for board, level in self._levels.items():
            setpoint_c, voltages_v[board] = stress_setpoint_c(standard, level), level.voltage_v
            targets[board.chamber] = Target(setpoint_c, self._within[board][0])
            if (board.chamber.soaked_at_c, board.voltage_v) != (setpoint_c, level.voltage_v):
                self._tallies[board].broke = Lapse.SET_UP_AGAIN
        bench.conditions.establish(targets, voltages_v)
        follow = partial(bench.conditions.read_windows.follow, for_readout=False)
        bench.monitor.side_by_side(
            {board: partial(follow, board) for board in self._tallies if board in self._dynamic}
        )
        for board, tally in self._tallies.items():
            self._start_loop(board, tally)
            tally.held_since_s = tally.waiting_since_s = bench.buffer.elapsed_s

    def _start_loop(self, board: BoardState, tally: _Tally) -> None:
        if board in self._dynamic:
            geometry = self._plan.parts_on(board.name)[0].geometry
            (pattern,) = patterns_named(self._plan.cell_of(board.name).pattern, geometry).values()
            if self._bench.testers.start_loop(board, list(tally.serials), pattern):
                tally.broke = Lapse.SET_UP_AGAIN
                tally.lose_unproven()

    def _start_up_after_a_cut(self, board: BoardState, tally: _Tally) -> None:
        self._bench.testers.start_up(board)
        self._start_loop(board, tally)
        tally.broke, tally.held_since_s = Lapse.BIAS, self._bench.buffer.elapsed_s

    def _observe(self, board: BoardState, tally: _Tally, skipped_s: float) -> None:
        bench, (within_c, voltage_v) = self._bench, self._within[board]
        now_s, bias = bench.monitor.polled_s - bench.buffer.origin_s, board.bias(voltage_v)
        if bias and board.may_have_lost_start_up:
            self._start_up_after_a_cut(board, tally)
        status = bench.testers.loop_status(board) if board in self._dynamic else None
        lapse = None
        if not board.within(within_c):
            lapse = Lapse.TEMPERATURE
        elif bias is None:
            lapse = Lapse.BIAS
        elif status is None and board in self._dynamic:
            lapse = Lapse.LOOP
        # Some supplies come back from a power cut with their outputs on.
        restarts, tally.supply_restarts = tally.supply_restarts, board.supply_restarts
        if status is None:
            tally.lose_unproven()
        broke = tally.broke or (Lapse.BIAS if restarts != tally.supply_restarts else None)
        tally.broke, seen = None, Observation(now_s, lapse, broke)
        tally.unproven.append(_Sample(seen, board.temperature_c, bias, skipped_s))
        if lapse or broke:
            self._calm_since_s = bench.clock.now_s()
        unproven_s = status.unproven_s if status else 0.0
        proven_s = bench.clock.now_s() - bench.buffer.origin_s - unproven_s + _SHORTEST_POLL_S
        while tally.unproven and tally.unproven[0].seen.time_s <= proven_s:
            self._account_for(board, tally, tally.unproven.popleft())
        if bias is None or lapse:
            return
        if board.baseline_a is None and now_s - tally.held_since_s >= _CURRENT_SETTLES_S:
            board.baseline_a = bias.current_a
        if status and not tally.failed_sites.issuperset(status.first_failure_s):
            # A cut since the poll would have made every part read wrong.
            bench.monitor.look_at_bias(board)
            if board.bias(voltage_v) and not board.may_have_lost_start_up:
                self._note_failures(tally, status)

    def _account_for(self, board: BoardState, tally: _Tally, sample: _Sample) -> None:
        bench, before, (now_s, lapse, _) = self._bench, tally.account, sample.seen
        bias, longest_gap_s = sample.bias, bench.monitor.pace.longest_gap_s + sample.skipped_s
        tally.account = advance(before, sample.seen, longest_gap_s)
        if bias is None or lapse:
            if before.is_earning:
                message = f"Board {board.name} earns no stress: {lapse}."
                bench.buffer.event("warning", EventKind.STRESS_GAP, message, board.name)
            self._give_up_if_stalled(board, tally, now_s, lapse or Lapse.BIAS)
            return
        self._record(board, tally, before, bias, sample.temperature_c or 0.0, now_s)

    def _record(
        self,
        board: BoardState,
        tally: _Tally,
        before: Account,
        bias: Bias,
        temperature_c: float,
        now_s: float,
    ) -> None:
        bench, earned_s = self._bench, tally.account.earned_s - before.earned_s
        credit = bench.buffer.credit_for(self._step_id, board.name, bench.rig.revision)
        credit.last_earned_s = now_s
        if earned_s:
            credit.earned_s += earned_s
            credit.temperature_c_s += earned_s * temperature_c
            credit.voltage_v_s += earned_s * bias.voltage_v
            credit.power_w_s += earned_s * bias.voltage_v * bias.current_a / len(board.devices)
            for serial in tally.serials.values():
                bench.rig.earned_s[serial] += earned_s
            tally.waiting_since_s = now_s
        for gap in tally.account.gaps[len(before.gaps) :]:
            bench.buffer.later(bench.store.stress.add_gap, self._step_id, board.name, gap)
            missed = f"{gap.length_s / 60:.1f} minutes of stress, to be made up"
            message = f"Board {board.name} missed {missed}: {gap.cause}."
            bench.buffer.event("deviation", EventKind.STRESS_GAP, message, board.name)
            self._give_up_if_stalled(board, tally, now_s, gap.cause)

    def _give_up_if_stalled(
        self, board: BoardState, tally: _Tally, now_s: float, lapse: Lapse
    ) -> None:
        bench = self._bench
        limit_s = max(
            self._plan.safety.out_of_tolerance_minutes * 60, bench.monitor.pace.max_blind_s
        )
        if now_s - tally.waiting_since_s <= limit_s or board.isolated:
            return
        stalled = f"earned no stress for {limit_s / 60:.0f} minutes: {lapse}"
        none_earning = not any(other.account.is_earning for other in self._tallies.values())
        if none_earning or lapse == Lapse.UNWATCHED or not board.air_within(self._within[board][0]):
            raise Halt(f"Board {board.name} has {stalled}.")
        cause = IsolationCause.TEMPERATURE if lapse == Lapse.TEMPERATURE else IsolationCause.STATION
        bench.incidents.isolate(board, cause, f"it {stalled}")

    def _note_failures(self, tally: _Tally, status: StressStatus) -> None:
        bench = self._bench
        for site in status.first_failure_s.keys() - tally.failed_sites:
            tally.failed_sites.add(site)
            ago_s = min(
                max(status.elapsed_s - status.unproven_s - status.first_failure_s[site], 0.0),
                tally.account.earned_s,
            )
            serial = tally.serials[site]
            hours = max(bench.rig.earned_s[serial] - ago_s, 0.0) / 3600
            device_id = bench.rig.presence[serial].id
            bench.buffer.later(
                bench.store.stress.note_first_failure, self._step_id, device_id, hours
            )
