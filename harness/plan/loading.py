"""From a plan file to a plan that is safe for its own parts."""

from collections.abc import Iterator
from pathlib import Path

from harness.config import read_toml, suggest, validate
from harness.errors import InputError
from harness.plan.demands import conditions_of, patterns_named
from harness.plan.devices import read_devices
from harness.plan.model import STATIC_BIAS, Plan
from harness.plan.readouts import AteTest, PatternTest, RetentionTest, ShmooTest
from patterns.geometry import Geometry
from patterns.march import Pattern


def load_plan(path: Path) -> Plan:
    """Read and check a plan and its device list."""
    tables = read_toml(path)
    devices_file = tables.get("devices", "devices.csv")
    if not isinstance(devices_file, str):
        raise InputError(f'{path}: devices must name a file, like devices = "devices.csv".')
    outline = validate(Plan, {**tables, "devices": []}, path)
    devices = read_devices(path.parent / devices_file.replace("\\", "/"), outline)
    plan = validate(Plan, {**tables, "devices": devices}, path)
    for check in (_schedule_problems, _pattern_problems, _rating_problems, _limit_problems):
        for problem in check(plan):
            raise InputError(f"{path}: {problem}")
    return plan


def _schedule_problems(plan: Plan) -> Iterator[str]:
    hours = plan.schedule.readout_hours
    for name, cell in plan.cells.items():
        if cell.steps and len(cell.steps) != len(hours) - 1:
            yield (
                f"cells.{name} has {len(cell.steps)} steps, but schedule.readout_hours makes "
                f"{len(hours) - 1} intervals. Give one step for each interval."
            )
    labels = [test.label for test in plan.tests]
    for number, test in enumerate(plan.tests, start=1):
        place = f"tests (number {number})"
        if labels.index(test.label) != number - 1:
            yield f'{place} is a second test called {test.label}. Give it its own name = "...".'
        for odd_hours in sorted(set(test.at_hours or ()) - set(hours)):
            yield f"{place}.at_hours has {odd_hours:g}, which is not in schedule.readout_hours."
        wants_subset = not isinstance(test, AteTest) and test.devices == "bit-location"
        if wants_subset and not any(device.bit_location for device in plan.devices):
            yield (
                f"{place} is for the bit-location devices, but the device list marks none. "
                "Put yes in its bit_location column for at least one."
            )
    for name in plan.simulation.parts.keys() - plan.parts.keys():
        yield f"simulation.parts.{name} is not one of the plan's parts.{suggest(name, plan.parts)}"


def _pattern_problems(plan: Plan) -> Iterator[str]:
    for geometry in {part.geometry for part in plan.parts.values()}:
        place = ""
        try:
            for name, cell in plan.cells.items():
                place = f"cells.{name}.pattern"
                if cell.pattern != STATIC_BIAS and len(patterns_named(cell.pattern, geometry)) > 1:
                    yield f"{place} names a set of patterns. A stress loop runs just one."
            for number, test in enumerate(plan.tests, start=1):
                place = f"tests (number {number}).patterns"
                if isinstance(test, PatternTest | RetentionTest | ShmooTest):
                    yield from _test_pattern_problems(place, test, geometry)
        except ValueError as error:
            yield f"{place}: {error}"


def _test_pattern_problems(
    place: str, test: PatternTest | RetentionTest | ShmooTest, geometry: Geometry
) -> Iterator[str]:
    names: set[str] = set()
    for text in test.patterns:
        for name, pattern in patterns_named(text, geometry).items():
            if name in names:
                yield f"{place} has two patterns called {name}. Remove or rename one."
            names.add(name)
            yield from _pause_problems(place, test, pattern)


def _pause_problems(
    place: str, test: PatternTest | RetentionTest | ShmooTest, pattern: Pattern
) -> Iterator[str]:
    pattern_pauses = any(element.after_pause for element in pattern.elements)
    pause_given = isinstance(test, RetentionTest) or getattr(test, "pause_s", 0) > 0
    if pattern_pauses and not pause_given:
        yield f"{place}: {pattern.name} has a pause, so its test needs a pause_s."
    if isinstance(test, RetentionTest) and not pattern_pauses:
        yield f"{place}: {pattern.name} has no pause. Use retention-zeros and retention-ones."


def _rating_problems(plan: Plan) -> Iterator[str]:
    if plan.safety.destructive_test:
        return
    cure = "Change it, or set safety.destructive_test = true if the parts may be destroyed."
    for board, devices in plan.boards.items():
        for name in dict.fromkeys(device.part for device in devices):
            part = plan.parts[name]
            low_c, high_c = part.absolute_min_temperature_c, part.absolute_max_temperature_c
            for place, temperature_c, voltage_v in conditions_of(plan, board):
                if voltage_v > part.absolute_max_voltage_v:
                    yield (
                        f"{place} asks for {voltage_v:g} V, above the absolute maximum of part "
                        f"{name} ({part.absolute_max_voltage_v:g} V). {cure}"
                    )
                if not low_c <= temperature_c <= high_c:
                    yield (
                        f"{place} asks for {temperature_c:g} °C, outside the absolute limits of "
                        f"part {name} ({low_c:g} to {high_c:g} °C). {cure}"
                    )


def _limit_problems(plan: Plan) -> Iterator[str]:
    standard, safety = plan.standard, plan.safety
    if standard.setpoint_offset_c >= standard.temperature_above_c:
        yield "standard.setpoint_offset_c must be less than standard.temperature_above_c."
    if (
        standard.setpoint_offset_c >= 0
        and standard.setpoint_offset_c + standard.temperature_below_c < 0.5
    ):
        yield (
            "standard.temperature_below_c leaves no room for the chamber's ripple, so no stress "
            "would be earned. Set standard.setpoint_offset_c to 1 or more."
        )
    if safety.over_voltage_percent <= standard.voltage_tolerance_percent:
        yield "safety.over_voltage_percent must be above standard.voltage_tolerance_percent."
