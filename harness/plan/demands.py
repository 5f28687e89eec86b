"""What a plan asks of a board: its patterns, temperatures and voltages."""

from collections.abc import Iterator
from functools import lru_cache

from harness.plan.model import STATIC_BIAS, Plan
from harness.plan.readouts import AteTest, RampTest
from patterns.geometry import Geometry
from patterns.library import resolve
from patterns.march import Pattern

ROOM_C = 25.0


@lru_cache(maxsize=1024)
def patterns_named(text: str, geometry: Geometry) -> dict[str, Pattern]:
    """Return the patterns that an entry of a plan stands for, by name."""
    return {pattern.name: pattern for pattern in resolve(text, geometry)}


def needs_tester(plan: Plan, board: str) -> bool:
    in_situ = any(not isinstance(test, AteTest | RampTest) for test in plan.tests)
    return in_situ or plan.cell_of(board).pattern != STATIC_BIAS


def stress_temperatures_c(plan: Plan, board: str) -> tuple[float, ...]:
    """Boards can share a chamber only if these are the same."""
    return tuple(level.temperature_c for level in plan.levels_of(board))


def conditions_of(plan: Plan, board: str) -> Iterator[tuple[str, float, float]]:
    """Yield the key, temperature and voltage of everything that the plan asks of a board."""
    cell = plan.boards[board][0].cell
    for level in plan.levels_of(board):
        setpoint_c = level.temperature_c + plan.standard.setpoint_offset_c
        for temperature_c in sorted({setpoint_c, level.temperature_c}):
            yield f"cells.{cell}", temperature_c, level.voltage_v
    nominal_v = plan.parts_on(board)[0].nominal_voltage_v
    yield "the start and end of the campaign", ROOM_C, nominal_v
    for number, test in enumerate(plan.tests, start=1):
        if isinstance(test, AteTest):
            continue
        chosen = [d for d in plan.boards[board] if test.devices == "all" or d.bit_location]
        parts = [plan.parts[name] for name in {device.part for device in chosen}]
        # A board with no device in the test still goes through its temperatures.
        voltages_v = {nominal_v} | {part.volts(v) for part in parts for v in test.voltages_v}
        for temperature_c in test.temperatures_c:
            for voltage_v in sorted(voltages_v):
                yield f"tests (number {number})", temperature_c, voltage_v
