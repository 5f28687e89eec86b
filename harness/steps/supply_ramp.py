"""Raising a board's supply while logging its current, until a part breaks down."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, Self

from pydantic import model_validator

from harness.campaign.breakdown import ends_in_knee
from harness.campaign.records import RAMP_CURRENT, Measurement, ResultStatus
from harness.config import Positive
from harness.control.endings import Restart
from harness.control.rig import BoardState
from harness.plan.model import Device, Plan
from harness.steps.base import BoardStep, ChamberTest, Slot, Step
from harness.steps.recorder import StepRun

MAX_RAMP_POINTS = 1000


@dataclass(frozen=True)
class SupplyRamp(BoardStep):
    stored_as = "supply-ramp"
    slot = Slot.DESTRUCTIVE

    voltages_v: Sequence[float]
    dwell_s: float

    def perform(self, run: StepRun) -> None:
        bench, board = run.bench, run.bench.rig.boards.get(self.board)
        if board is None or not board.active:
            run.add_measurement(self, _unmeasured(None, "the board is out of the campaign"))
            return
        bench.conditions.establish_readout(self.temperature_c, {board: self.voltage_v})
        # Once a part has broken down, no Restart may take its board up there again.
        run.carried = points = run.carried or self._climb(run, board)
        bench.bias.set(board, board.setup.nominal_v)
        for point in points:
            run.add_measurement(self, point)

    def duration_s(self, plan: Plan) -> float:
        return self.dwell_s * len(self.voltages_v)

    @property
    def identity(self) -> object:
        return self.stored_as, self.readout_hours, self.test, self.temperature_c, self.board

    def _climb(self, run: StepRun, board: BoardState) -> list[Measurement]:
        bench, points, currents_a = run.bench, list[Measurement](), dict[float, float]()
        for voltage_v in self.voltages_v:
            if ends_in_knee(list(currents_a), list(currents_a.values())):
                leap = f"the ramp ended here: the current leapt at {points[-1].voltage_v:g} V"
                return [*points, _unmeasured(voltage_v, leap)]
            try:
                bench.bias.set(board, voltage_v)
                bench.monitor.wait(self.dwell_s)
                bench.monitor.look()
            except Restart:
                if board.active:
                    raise
                return [*points, _unmeasured(voltage_v, f"the ramp ended here: {board.isolated}")]
            point = Measurement(name=RAMP_CURRENT, unit="A", voltage_v=voltage_v)
            if bias := board.bias(voltage_v):
                point.value = currents_a[voltage_v] = bias.current_a
            else:
                point.status = ResultStatus.STATION_ERROR
                point.note = "the bias was out of tolerance or unknown"
            points.append(point)
        return points


class RampTest(ChamberTest):
    slot = Slot.DESTRUCTIVE

    kind: Literal["supply-ramp"]
    start_v: Positive
    stop_v: Positive
    step_v: Positive
    dwell_s: Positive = 1.0

    @model_validator(mode="after")
    def _rises(self) -> Self:
        if not 0 < (self.stop_v - self.start_v) / self.step_v <= MAX_RAMP_POINTS:
            raise ValueError(f"stop_v must be above start_v, by {MAX_RAMP_POINTS} steps at most")
        return self

    @property
    def supplies(self) -> list[float]:
        steps = int((self.stop_v - self.start_v) / self.step_v + 1e-9)
        return [round(self.start_v + index * self.step_v, 6) for index in range(steps + 1)]

    def steps(
        self, plan: Plan, readout_hours: float, temperature_c: float, present: Sequence[Device]
    ) -> Iterator[Step]:
        for board in dict.fromkeys(d.board for d in self.chosen(present) if not d.control):
            place = (readout_hours, self.label, temperature_c, self.start_v, board)
            yield SupplyRamp(*place, self.supplies, self.dwell_s)

    def conditions(self, plan: Plan, board: str) -> Iterator[tuple[float, float]]:
        nominal_v = plan.parts_on(board)[0].nominal_voltage_v
        if not plan.is_stressed(board):
            return ((temperature_c, nominal_v) for temperature_c in self.temperatures_c)
        return super().conditions(plan, board)

    def problems(self, plan: Plan, place: str) -> Iterator[str]:
        yield from super().problems(plan, place)
        ramped = {device.board for device in self.chosen(plan.devices) if not device.control}
        for control in (d for d in plan.devices if d.control and d.board in ramped):
            yield (
                f"{place} would ramp the supply of control {control.serial}, with the rest of "
                f"board {control.board}. Give the controls a board of their own."
            )

    def tester_needs(self) -> None:
        return None


def _unmeasured(voltage_v: float | None, note: str) -> Measurement:
    status = ResultStatus.NOT_MEASURED
    return Measurement(name=RAMP_CURRENT, unit="A", voltage_v=voltage_v, status=status, note=note)
