"""How long a plan will take, before any instrument is asked."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

from harness.plan.demands import ROOM_C, patterns_named
from harness.plan.model import Plan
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
)

ASSUMED_CLOCK_MHZ = 50.0
"""That of the stock bitstreams."""
CURRENT_SETTLE_S = 1.0
_SELF_TEST_S = 10.0
_OPERATOR_S = {Pull: 1800.0, AteReadout: 8 * 3600.0}
# Turning the data bus round costs more than an access does.
_MIXED_ELEMENT_CLOCKS = 2.5


@dataclass(frozen=True)
class Phase:
    what: str
    start_hours: float
    duration_hours: float
    needs_operator: bool


def estimate_durations_s(plan: Plan, steps: Sequence[Step]) -> list[float]:
    """Return each step's expected length, with the ramp and soak that lead into it."""
    durations_s = []
    previous_c = None
    for step in steps:
        temperature_c = _temperature_c(plan, step)
        duration_s = _own_duration_s(plan, step)
        if temperature_c != previous_c:
            swing_c = abs(temperature_c - (ROOM_C if previous_c is None else previous_c))
            duration_s += 60 * (swing_c / plan.schedule.ramp_c_per_min + plan.schedule.soak_minutes)
        durations_s.append(duration_s)
        previous_c = temperature_c
    return durations_s


def phases(steps: Sequence[Step], durations_s: Sequence[float]) -> list[Phase]:
    """Group steps into the readouts, stress intervals and operator visits of a calendar."""
    found = []
    start_hours = 0.0
    timed = zip(steps, durations_s, strict=True)
    for (what, needs_operator), group in groupby(timed, lambda pair: _describe(pair[0])):
        duration_hours = sum(duration_s for _, duration_s in group) / 3600
        found.append(Phase(what, start_hours, duration_hours, needs_operator))
        start_hours += duration_hours
    return found


def _describe(step: Step) -> tuple[str, bool]:
    at = f"{step.readout_hours:g} h"
    match step:
        case SelfTest():
            return "Self-test", False
        case Stress():
            return f"Stress to {at}", False
        case AteReadout():
            return f"Move the boards to the ATE for the {at} readout", True
        case Pull():
            return f"Take out {len(step.devices)} of the devices after {at}", True
    return f"Readout at {at}", False


def _temperature_c(plan: Plan, step: Step) -> float:
    if isinstance(step, Stress):
        return max(cell.level(step.interval).temperature_c for cell in plan.cells.values())
    return step.temperature_c if isinstance(step, Measurement) else ROOM_C


def _own_duration_s(plan: Plan, step: Step) -> float:
    match step:
        case Stress():
            return step.hours * 3600
        case PatternRun():
            return _pattern_duration_s(plan, step)
        case SupplyCurrents():
            return CURRENT_SETTLE_S * (len(step.modes) + 1)
        case SupplyRamp():
            return step.dwell_s * len(step.voltages_v)
        case SelfTest():
            return _SELF_TEST_S * len(plan.boards[step.board])
    return _OPERATOR_S[type(step)]


def _pattern_duration_s(plan: Plan, step: PatternRun) -> float:
    geometry = plan.parts[plan.boards[step.board][0].part].geometry
    clock_mhz = plan.cell_of(step.board).clock_mhz or ASSUMED_CLOCK_MHZ
    duration_s = 0.0
    for element in patterns_named(step.source, geometry)[step.pattern].elements:
        writes = sum(operation.writes for operation in element.operations)
        reads = len(element.operations) - writes
        fastest_mhz = clock_mhz / (_MIXED_ELEMENT_CLOCKS if writes and reads else 1)
        word_us = writes / min(step.write_rate_mhz or fastest_mhz, fastest_mhz)
        word_us += reads / min(step.read_rate_mhz or fastest_mhz, fastest_mhz)
        duration_s += geometry.words * word_us / 1e6 + element.after_pause * step.pause_s
    return duration_s
