"""The flat list of steps that a plan expands into.

A step says which conditions it needs and not how to reach them, so a campaign can resume at any.
"""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, product
from typing import Any

from harness.errors import InputError
from harness.plan.demands import patterns_named
from harness.plan.model import Device, Plan
from harness.plan.readouts import (
    AteTest,
    CurrentMode,
    CurrentTest,
    PatternTest,
    RampTest,
    RetentionTest,
    TestWithPatterns,
)

MAX_STEPS = 500_000


@dataclass(frozen=True)
class Step:
    readout_hours: float
    """The readout that this step belongs to or, for stress, leads up to."""

    def to_json(self) -> str:
        return json.dumps(vars(self), separators=(",", ":"))


@dataclass(frozen=True)
class SelfTest(Step):
    board: str


@dataclass(frozen=True)
class Stress(Step):
    interval: int
    hours: float


@dataclass(frozen=True)
class Measurement(Step):
    """A step at a readout temperature."""

    test: str
    temperature_c: float
    voltage_v: float
    board: str


@dataclass(frozen=True)
class PatternRun(Measurement):
    device: str
    kind: str
    source: str
    """The plan's entry that `pattern` comes from."""
    pattern: str
    refresh_period_ms: float
    pause_s: float = 0.0
    write_rate_mhz: float | None = None
    read_rate_mhz: float | None = None
    max_located_words: int = 0
    retests: int = 0


@dataclass(frozen=True)
class SupplyCurrents(Measurement):
    device: str
    modes: Sequence[CurrentMode]


@dataclass(frozen=True)
class SupplyRamp(Measurement):
    voltages_v: Sequence[float]
    dwell_s: float


@dataclass(frozen=True)
class AteReadout(Step):
    test: str
    temperature_c: float


@dataclass(frozen=True)
class Pull(Step):
    devices: Sequence[str]


# These names are stored in databases.
KINDS: dict[str, type[Step]] = {
    "self-test": SelfTest,
    "stress": Stress,
    "pattern": PatternRun,
    "supply-current": SupplyCurrents,
    "supply-ramp": SupplyRamp,
    "ate": AteReadout,
    "pull": Pull,
}
KIND_OF = {step_type: kind for kind, step_type in KINDS.items()}


def step_from_json(kind: str, text: str) -> Step:
    return KINDS[kind](**json.loads(text))


def expand(plan: Plan) -> list[Step]:
    """Return every step of a campaign, in order."""
    steps = list(islice(_all_steps(plan), MAX_STEPS + 1))
    if len(steps) > MAX_STEPS:
        raise InputError(
            f"The plan {plan.name} makes more than {MAX_STEPS:,} steps. "
            "Use fewer readouts, patterns, pauses or devices."
        )
    return steps


def _all_steps(plan: Plan) -> Iterator[Step]:
    hours = plan.schedule.readout_hours
    yield from (SelfTest(0.0, board) for board in plan.boards)
    for index, readout_hours in enumerate(hours):
        if not any(device.in_test_at(readout_hours) for device in plan.devices):
            return
        if index:
            yield Stress(readout_hours, index - 1, readout_hours - hours[index - 1])
        yield from _readout(plan, readout_hours)
        leaving = [device.serial for device in plan.devices if device.until_hours == readout_hours]
        if leaving and readout_hours != hours[-1]:
            yield Pull(readout_hours, leaving)


def _readout(plan: Plan, readout_hours: float) -> Iterator[Step]:
    """Visit each temperature once, in the order that the plan first names them."""
    due = [test for test in plan.tests if test.due_at(readout_hours)]
    present = [device for device in plan.devices if device.in_test_at(readout_hours)]
    chosen = {"all": present, "bit-location": [d for d in present if d.bit_location]}
    gentle = [test for test in due if not isinstance(test, AteTest | RampTest)]
    for temperature_c in dict.fromkeys(t for test in gentle for t in test.temperatures_c):
        for test in gentle:
            if temperature_c in test.temperatures_c:
                for voltage, device in product(test.voltages_v, chosen[test.devices]):
                    voltage_v = plan.parts[device.part].volts(voltage)
                    where = (readout_hours, test.label, temperature_c, voltage_v, device.board)
                    yield from _device_steps(plan, test, device, where)
    for ate in (test for test in due if isinstance(test, AteTest)):
        yield AteReadout(readout_hours, ate.label, ate.temperature_c)
    # A ramp may destroy the parts, so it comes after everything else.
    for ramp in (test for test in due if isinstance(test, RampTest)):
        boards = dict.fromkeys(device.board for device in chosen[ramp.devices])
        for temperature_c, board in product(ramp.temperatures_c, boards):
            where = (readout_hours, ramp.label, temperature_c, ramp.start_v, board)
            yield SupplyRamp(*where, ramp.voltages_v, ramp.dwell_s)


def _device_steps(
    plan: Plan,
    test: TestWithPatterns | CurrentTest,
    device: Device,
    where: tuple[float, str, float, float, str],
) -> Iterator[Step]:
    if isinstance(test, CurrentTest):
        yield SupplyCurrents(*where, device.serial, test.modes)
        return
    part = plan.parts[device.part]
    for variation in _variations(test):
        settings = {"refresh_period_ms": part.refresh_limit_ms, **variation}
        for source in test.patterns:
            for pattern in patterns_named(source, part.geometry):
                yield PatternRun(*where, device.serial, test.kind, source, pattern, **settings)


def _variations(test: TestWithPatterns) -> list[dict[str, Any]]:
    if isinstance(test, PatternTest):
        keys = ("pause_s", "write_rate_mhz", "read_rate_mhz", "max_located_words", "retests")
        return [{key: getattr(test, key) for key in keys}]
    if isinstance(test, RetentionTest):
        return [
            {"pause_s": pause_s, "max_located_words": test.max_located_words}
            for pause_s in sorted(set(test.pauses_s))
        ]
    rates = [{"write_rate_mhz": r, "read_rate_mhz": r} for r in test.access_rates_mhz or ()]
    periods = [{"refresh_period_ms": period} for period in test.refresh_periods_ms or ()]
    return [{**rate, **period} for rate, period in product(rates or [{}], periods or [{}])]
