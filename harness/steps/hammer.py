"""Read disturbance: the count of activations that first flips each of some rows of a device."""

import json
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Annotated, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from harness.campaign.records import Run
from harness.plan.model import Device, Part, Plan
from harness.plan.readouts import TesterNeeds
from harness.steps.base import DeviceStep, DeviceTest, Place, Step
from harness.steps.recorder import NoResult, StepRun
from harness.steps.steady import SteadyBoard, held_steady
from harness.store.bits import pack
from instruments.roles import Ability, Tester, Wait
from instruments.testers.link_time import LinkTime
from patterns.failures import FAILING_WORD, PatternResult, failing_bits
from patterns.hammer import HammerTrial, Sides, aggressor_rows, find_first_flip

# Beyond one refresh period, retention failures would be counted as flips.
_LONGEST_MS = 64.0
_LOCATED_WORDS = 16
_VALUES = (0, 1)
# Shorter than any tester's own rest between two activations.
_LEAST_CLOSED_NS = 200


@dataclass(frozen=True)
class Hammering(DeviceStep):
    stored_as = "hammer"

    sides: Sides
    open_ns: float
    bank: int
    first_row: int
    rows: int
    row_step: int
    longest_ms: float
    resolution_percent: float

    def perform(self, run: StepRun) -> None:
        if absent := run.absence(self):
            return self._record_none(run, absent)
        with held_steady(run.bench, self) as held:
            return self._measure(run, held)

    def duration_s(self, plan: Plan) -> float:
        # The control and the longest trial, then ever shorter ones near a typical threshold.
        return len(_VALUES) * self.rows * (2 + self._halvings / 3) * self.longest_ms / 1e3

    def link_s(self, plan: Plan, link: LinkTime) -> float:
        return len(_VALUES) * self.rows * (2 + self._halvings) * link.job_s(1)

    @property
    def activity(self) -> str:
        at = f"{self.readout_hours:g} h readout, {self.temperature_c:g} °C"
        return f"{at}: {self.sides}-sided hammering of {self.device}"

    @property
    def identity(self) -> object:
        return super().identity, self.sides, self.open_ns, self.bank, self._victims

    @property
    def _victims(self) -> range:
        return range(self.first_row, self.first_row + self.rows * self.row_step, self.row_step)

    @property
    def _halvings(self) -> float:
        return 2 + math.log2(100 / self.resolution_percent)

    def _measure(self, run: StepRun, held: SteadyBoard) -> None:
        bench = run.bench
        device, board = bench.rig.devices[self.device], held.board
        part, findings, flips = bench.rig.plan.parts[device.part], [], []
        open_s, closed_s = bench.testers.measure(
            board, lambda tester: tester.hammer_times_s(self.open_ns / 1e9)
        )
        for row, value in product(self._victims, _VALUES):
            aggressors = aggressor_rows(row, self.sides, part.array_map, part.geometry)
            count = int(self.longest_ms / 1e3 / (len(aggressors) * (open_s + closed_s)))
            longest = HammerTrial(
                self.bank, row, aggressors, max(count, 1), open_s, value, False, _LOCATED_WORDS
            )
            finding, words = bench.testers.measure(
                board, partial(self._search, device.site, longest, bench.monitor.wait)
            )
            findings.append(finding)
            flips.append(words)
            if not held.steady:
                break
            if finding["control_bits"]:
                # A power cut that left no sign would otherwise spoil every later row too.
                board.needs_start_up()
                bench.testers.start_up(board)
        if not (bias := held.bias_throughout()):
            return self._record_none(run, run.invalidate(self, held.within_c))
        board.station_errors = 0
        record = self._record()
        record.failing_bits = sum(each["flipped_bits"] or 0 for each in findings)
        record.passed = not record.failing_bits
        record.measured_temperature_c = board.temperature_c
        record.measured_voltage_v = bias.voltage_v
        settings = {"sides": self.sides, "open_ns": round(open_s * 1e9, 3), "bank": self.bank}
        record.parameters = json.dumps(settings | {"searches": findings}, separators=(",", ":"))
        return run.add_run(self, record, pack(failing_bits(np.concatenate(flips), part.geometry)))

    def _search(
        self, site: int, longest: HammerTrial, wait: Wait, tester: Tester
    ) -> tuple[dict[str, int | None], NDArray[np.void]]:
        """Return what was found in one row, and the words that flipped at the lowest count."""
        words: dict[int | None, NDArray[np.void]] = {None: np.empty(0, FAILING_WORD)}

        def attempt(trial: HammerTrial) -> PatternResult:
            result = tester.hammer(site, trial, wait)
            words[trial.count] = result.words
            return result

        found = find_first_flip(attempt, longest, self.resolution_percent / 100)
        place = {"row": longest.victim_row, "value": longest.victim_value}
        return place | found._asdict(), words[found.flipping_count]

    def _record(self) -> Run:
        held_open = f", open {self.open_ns:g} ns" if self.open_ns else ""
        return Run(kind="hammer", pattern=f"{self.sides}-sided{held_open}")

    def _record_none(self, run: StepRun, why: NoResult) -> None:
        record = self._record()
        record.note, record.status = why
        run.add_run(self, record)


class HammerTest(DeviceTest):
    kind: Literal["hammer"]
    sides: list[Sides] = Field(default=["double"], min_length=1)
    open_times_ns: list[Annotated[float, Field(ge=0, le=30e6)]] = Field(default=[0], min_length=1)
    bank: int = Field(default=0, ge=0)
    first_row: int = Field(default=1, ge=0)
    rows: int = Field(default=32, ge=1, le=4096)
    row_step: int = Field(default=1, ge=1)
    longest_ms: float = Field(default=_LONGEST_MS, gt=0, le=_LONGEST_MS)
    resolution_percent: float = Field(default=1.0, ge=0.01, le=25)

    def device_steps(self, plan: Plan, device: Device, place: Place) -> Iterator[Step]:
        victims = (self.bank, self.first_row, self.rows, self.row_step)
        for sides, open_ns in dict.fromkeys(product(self.sides, self.open_times_ns)):
            yield Hammering(
                *place, sides, open_ns, *victims, self.longest_ms, self.resolution_percent
            )

    def tester_needs(self) -> TesterNeeds:
        return TesterNeeds(abilities=frozenset({Ability.HAMMER}))

    def problems(self, plan: Plan, place: str) -> Iterator[str]:
        yield from super().problems(plan, place)
        aggressors = 1 + ("double" in self.sides)
        if aggressors * (max(self.open_times_ns) + _LEAST_CLOSED_NS) > self.longest_ms * 1e6:
            yield f"{place}.open_times_ns leaves no room for one activation in longest_ms."
        for name in dict.fromkeys(device.part for device in self.chosen(plan.devices)):
            try:
                self._check_rows(plan.parts[name])
            except ValueError as error:
                yield f"{place}: in part {name}, {error}. Change bank, first_row or rows."

    def _check_rows(self, part: Part) -> None:
        if self.bank >= part.geometry.banks:
            raise ValueError(f"bank {self.bank} is not among its {part.geometry.banks}")
        for index in range(self.rows):
            row = self.first_row + index * self.row_step
            aggressor_rows(row, "double", part.array_map, part.geometry)
