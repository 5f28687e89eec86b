"""What a plan asks of a board, and what is in tolerance there."""

from collections.abc import Iterator
from typing import NamedTuple

from harness.plan.limits import Standard
from harness.plan.model import Level, Plan

ROOM_C = 25.0
SAFE_TO_HANDLE_C = 40.0
# Colder parts would gather condensation once the door is open.
DRY_C = 15.0


class Tolerance(NamedTuple):
    low: float
    high: float

    @classmethod
    def about(cls, value: float, percent: float) -> "Tolerance":
        within = value * percent / 100
        return cls(value - within, value + within)

    def holds(self, value: float | None) -> bool:
        """No reading is not in tolerance."""
        return value is not None and self.low <= value <= self.high


ANY_ROOM_C = Tolerance(15.0, 35.0)


class OperatingPoint(NamedTuple):
    place: str
    """The table of the plan that asks for it."""
    temperature_c: float
    voltage_v: float


def stress_tolerance_c(standard: Standard, temperature_c: float) -> Tolerance:
    below_c, above_c = standard.temperature_below_c, standard.temperature_above_c
    return Tolerance(temperature_c - below_c, temperature_c + above_c)


def readout_tolerance_c(standard: Standard, temperature_c: float) -> Tolerance:
    within_c = standard.readout_tolerance_c
    return Tolerance(temperature_c - within_c, temperature_c + within_c)


def tolerance_v(standard: Standard, voltage_v: float) -> Tolerance:
    return Tolerance.about(voltage_v, standard.voltage_tolerance_percent)


def stress_setpoint_c(standard: Standard, level: Level) -> float:
    return level.temperature_c + standard.setpoint_offset_c


def operating_points(plan: Plan, board: str) -> Iterator[OperatingPoint]:
    """Yield everything that the plan asks of a board."""
    cell = plan.boards[board][0].cell
    for level in plan.levels_of(board):
        for temperature_c in sorted({stress_setpoint_c(plan.standard, level), level.temperature_c}):
            yield OperatingPoint(f"cells.{cell}", temperature_c, level.voltage_v)
    nominal_v = plan.parts_on(board)[0].nominal_voltage_v
    yield OperatingPoint("the start and end of the campaign", ROOM_C, nominal_v)
    for number, test in enumerate(plan.tests, start=1):
        for temperature_c, voltage_v in test.conditions(plan, board):
            yield OperatingPoint(f"tests (number {number})", temperature_c, voltage_v)


def highest_voltage_v(plan: Plan, board: str, hours: float, *, at_readout: bool) -> float:
    """Return the most that a board is given up to the stress before a readout, or that readout."""
    reached = [each for each in plan.schedule.readout_hours if each <= hours]
    voltages_v = [level.voltage_v for level in plan.levels_of(board)[: len(reached) - 1]]
    for test in plan.tests:
        if any(map(test.due_at, reached if at_readout else reached[:-1])):
            voltages_v += [voltage_v for _, voltage_v in test.conditions(plan, board)]
    return max([plan.parts_on(board)[0].nominal_voltage_v, *voltages_v])
