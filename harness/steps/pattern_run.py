"""The step that runs a pattern on one device, or on several that share its pause."""

from collections.abc import Hashable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Self

from harness.campaign.planned_tester import planned_design
from harness.campaign.progress import Cause
from harness.campaign.records import JUDGING_KINDS, Run
from harness.control.rig import BoardState
from harness.plan.model import Plan, patterns_named
from harness.steps.base import DeviceStep
from harness.steps.located_bits import located_bits
from harness.steps.pattern_task import PatternTask
from harness.steps.recorder import NoResult, StepRun
from harness.steps.steady import held_steady
from instruments.errors import InstrumentError
from instruments.roles import Ability
from instruments.testers.jobs import compile_program, together_s
from instruments.testers.link_time import LinkTime
from patterns.march import Pattern, RunSettings
from patterns.programs import is_program

# Turning the data bus round costs more than an access does.
_MIXED_ELEMENT_CLOCKS = 2.5
_ROUNDING_A = 0.001
# Parts that lost their start-up, in a power cut that left no sign, get half of their bits wrong.
_BLANK_SHARE = 0.25
# Rough figures for a small board.
_BOARD_BYTES_PER_S = 400 * 2**20
_PROGRAM_S, _PROGRAM_S_PER_GIB = 60.0, {"mtest": 30.0, "memtester": 3000.0}


@dataclass(frozen=True)
class PatternRun(DeviceStep):
    stored_as = "pattern"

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

    def perform(self, run: StepRun) -> None:
        if absent := run.absence(self):
            return self._record_none(run, absent)
        while not all(is_done for _, is_done in self._attempt([(self, run)])):
            run.bench.buffer.commit_results()
        return None

    @classmethod
    def perform_together(
        cls, jobs: Sequence[tuple[Self, StepRun]]
    ) -> Iterator[tuple[StepRun, bool]]:
        present = [(step, run) for step, run in jobs if not run.absence(step)]
        if len(present) > 1:
            step, run = present[0]
            tester = run.bench.rig.boards[step.board].tester
            if tester and Ability.SHARED_PAUSE in tester.link.driver.abilities().can:
                yield from step._attempt(present)

    @property
    def shared_part(self) -> Hashable | None:
        if not self.pause_s:
            return None
        return tuple((key, value) for key, value in vars(self).items() if key != "device")

    def together_s(self, plan: Plan, count: int, link: LinkTime | None) -> float:
        pattern = self._pattern(plan)
        if link is None or not pattern.has_pause:
            return super().together_s(plan, count, link)
        settings, words = self._settings(link.design.geometry.words), self.max_located_words
        try:
            tester_s = together_s(link.design, pattern, settings, count, count)
        except InstrumentError:
            return super().together_s(plan, count, link)
        return tester_s + link.together_s(count, words)

    def duration_s(self, plan: Plan) -> float:
        geometry = plan.parts[plan.boards[self.board][0].part].geometry
        if is_program(pattern := self._pattern(plan)):
            return (
                _PROGRAM_S + _PROGRAM_S_PER_GIB.get(pattern.name, 0) * geometry.data_bytes / 2**30
            )
        words = geometry.words
        if design := planned_design(plan, self.board):
            # What the tester cannot do is refused elsewhere, with its place in the plan.
            with suppress(InstrumentError):
                return compile_program(design, pattern, self._settings(words)).duration_s
        clock_mhz = plan.cell_of(self.board).clock_mhz
        board_mhz = _BOARD_BYTES_PER_S * words / geometry.data_bytes / 1e6
        duration_s = 0.0
        for element in pattern.elements:
            writes = sum(operation.writes for operation in element.operations)
            reads = len(element.operations) - writes
            clocks = _MIXED_ELEMENT_CLOCKS if writes and reads else 1
            fastest_mhz = clock_mhz / clocks if clock_mhz else board_mhz
            word_us = writes / min(self.write_rate_mhz or fastest_mhz, fastest_mhz)
            word_us += reads / min(self.read_rate_mhz or fastest_mhz, fastest_mhz)
            duration_s += words * word_us / 1e6 + element.after_pause * self.pause_s
        return duration_s

    def link_s(self, plan: Plan, link: LinkTime) -> float:
        """A pause is meant to lose bits, so it is taken to reach its cap. Other runs are clean."""
        return link.job_s(self.max_located_words if self.pause_s else 0)

    @property
    def most_attempts(self) -> int:
        return 1 + self.retests

    def judges(self, plan: Plan) -> Cause | None:
        return Cause.ARRAY if self.kind in JUDGING_KINDS else None

    @property
    def activity(self) -> str:
        at = f"{self.readout_hours:g} h readout, {self.temperature_c:g} °C"
        return f"{at}: {self.pattern} on {self.device}"

    @property
    def identity(self) -> object:
        timing = (self.pause_s, self.refresh_period_ms, self.write_rate_mhz, self.read_rate_mhz)
        return super().identity, self.pattern, timing

    def _attempt(self, jobs: Sequence[tuple[Self, StepRun]]) -> Iterator[tuple[StepRun, bool]]:
        """Run the pattern once on each job's device. A step with a retest to come is not done."""
        first = jobs[0][1]
        bench, plan = first.bench, first.bench.rig.plan
        geometry, pattern = plan.parts_on(self.board)[0].geometry, self._pattern(plan)
        with held_steady(bench, self) as held:
            board, records = held.board, [self._record() for _ in jobs]
            task = PatternTask(
                *(geometry, pattern, self._settings(geometry.words), bench.monitor.wait),
                sites=[bench.rig.devices[step.device].site for step, _ in jobs],
                at_once=len(jobs) if len(jobs) > 1 and _can_write_all(board, plan) else 1,
            )
            located = bench.testers.measure(board, partial(task.measure, records))
            bias = held.bias_throughout()
        if not bias:
            self._record_none(first, first.invalidate(self, held.within_c))
            yield first, True
            return
        board.station_errors, temperature_c = 0, board.temperature_c
        if any((each.failing_bits or 0) > _BLANK_SHARE * geometry.bits for each in records):
            board.needs_start_up()
        for (step, run), record, found in zip(jobs, records, located, strict=True):
            record.measured_temperature_c, record.measured_voltage_v = temperature_c, bias.voltage_v
            run.add_run(step, record, located_bits(bench, *found))
            yield run, record.passed or run.recent_attempts > self.retests

    def _pattern(self, plan: Plan) -> Pattern:
        geometry = plan.parts[plan.boards[self.board][0].part].geometry
        return patterns_named(self.source, geometry)[self.pattern]

    def _settings(self, word_count: int) -> RunSettings:
        return RunSettings(
            word_count=word_count,
            refresh_period_s=self.refresh_period_ms / 1000,
            pause_s=self.pause_s,
            write_rate_hz=self.write_rate_mhz and self.write_rate_mhz * 1e6,
            read_rate_hz=self.read_rate_mhz and self.read_rate_mhz * 1e6,
            max_located_words=self.max_located_words,
        )

    def _record(self) -> Run:
        return Run(
            kind=self.kind,
            pattern=self.pattern,
            pause_s=self.pause_s,
            write_rate_mhz=self.write_rate_mhz,
            read_rate_mhz=self.read_rate_mhz,
            refresh_period_ms=self.refresh_period_ms,
            max_located_words=self.max_located_words,
        )

    def _record_none(self, run: StepRun, why: NoResult) -> None:
        record = self._record()
        record.note, record.status = why
        run.add_run(self, record)


def _can_write_all(board: BoardState, plan: Plan) -> bool:
    """Whether the rails are allowed to feed every part at its greatest current."""
    needed_a = sum(plan.parts[device.part].max_current_a for device in board.devices)
    return all(
        rail.current_limit_a
        >= (needed_a if rail.planned.is_main else rail.planned.max_current_a) - _ROUNDING_A
        for rail in board.rails
    )
