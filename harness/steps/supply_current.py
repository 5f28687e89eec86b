"""A device's supply current in each operating mode."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Literal

from pydantic import Field

from harness.campaign.progress import Cause
from harness.campaign.records import Measurement
from harness.control.rig import BoardState
from harness.plan.model import Device, Plan
from harness.plan.readouts import CurrentMode, TesterNeeds
from harness.steps.base import DeviceStep, DeviceTest, Place, Step
from harness.steps.recorder import NoResult, StepRun
from harness.steps.steady import held_steady
from instruments.roles import Ability, Tester
from patterns.backgrounds import Background
from patterns.march import Element, Operation, Order, Pattern, RunSettings

_SETTLE_S = 1.0
_FAST_REFRESH_S = 0.004
_MODE_OPERATIONS = {"read": Operation.R0, "write": Operation.W0}
_TOGGLING = Background(word=0x5555_5555_5555_5555, invert_column_mask=1)


@dataclass(frozen=True)
class SupplyCurrents(DeviceStep):
    stored_as = "supply-current"

    modes: Sequence[CurrentMode]

    def perform(self, run: StepRun) -> None:
        if absent := run.absence(self):
            return self._record_none(run, absent)
        bench = run.bench
        plan, board = bench.rig.plan, bench.rig.boards[self.board]
        if board.biased_by_hand:
            return self._record_none(run, NoResult("the supply is worked by hand"))
        device, totals_a = bench.rig.devices[self.device], dict[str, float]()
        with held_steady(bench, self) as held:
            loop = bench.testers.loop_settings(board)
            for mode in dict.fromkeys(["standby", *self.modes]):
                bench.testers.measure(board, partial(_enter_mode, board, device.site, mode, loop))
                bench.monitor.wait(_SETTLE_S)
                if not (bias := held.bias_throughout()):
                    return self._record_none(run, run.invalidate(self, held.within_c))
                totals_a[mode] = bias.current_a
        board.station_errors = 0
        bench.testers.start_up(board)
        limits_a = plan.parts[device.part].current_limits_a
        for mode in self.modes:
            run.add_measurement(
                self, _share(mode, totals_a, len(board.devices), limits_a.get(mode))
            )
        return None

    def duration_s(self, plan: Plan) -> float:
        return _SETTLE_S * (len(self.modes) + 1)

    def judges(self, plan: Plan) -> Cause | None:
        limited = any(part.current_limits_a for part in plan.parts.values())
        return Cause.PARAMETRIC if limited else None

    def _record_none(self, run: StepRun, why: NoResult) -> None:
        for mode in self.modes:
            absent = Measurement(name=f"{mode} current", unit="A", status=why.status, note=why.note)
            run.add_measurement(self, absent)


class CurrentTest(DeviceTest):
    kind: Literal["supply-current"]
    modes: list[CurrentMode] = Field(default=["standby", "refresh", "read", "write"], min_length=1)

    def device_steps(self, plan: Plan, device: Device, place: Place) -> Iterator[Step]:
        yield SupplyCurrents(*place, self.modes)

    def tester_needs(self) -> TesterNeeds:
        is_driven = set(self.modes) != {"standby"}
        return TesterNeeds(abilities=frozenset([Ability.TIMING, Ability.STRESS_LOOP] * is_driven))


def _enter_mode(board: BoardState, site: int, mode: str, loop: RunSettings, tester: Tester) -> None:
    board.needs_start_up()
    fast_refresh_s = max(_FAST_REFRESH_S, 1.01 * tester.abilities().min_refresh_period_s)
    tester.initialise(fast_refresh_s if mode == "refresh" else loop.refresh_period_s)
    if mode in _MODE_OPERATIONS:
        pattern = Pattern(mode, _TOGGLING, (Element(Order.UP, (_MODE_OPERATIONS[mode],)),))
        tester.start_stress([site], pattern, loop)


def _share(
    mode: str, totals_a: Mapping[str, float], count: int, limit_a: float | None
) -> Measurement:
    """A rail feeds a whole board of `count` devices, so one's share is found by difference."""
    # The tester refreshes every site at once, so only reads and writes single one out.
    own = mode in _MODE_OPERATIONS
    rise_a = totals_a[mode] - totals_a["standby"]
    value_a = totals_a["standby"] / count + (rise_a if own else rise_a / count)
    how = "its own rise plus the mean standby" if own else "the mean"
    return Measurement(
        name=f"{mode} current",
        unit="A",
        value=value_a,
        high_limit=limit_a,
        passed=None if limit_a is None else value_a <= limit_a,
        note=f"{how} of the {count} devices on the board" if count > 1 else None,
    )
