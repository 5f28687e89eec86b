"""Driving a station from a script or a test, under the same interlocks as a campaign."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

from harness.config import suggest
from harness.errors import InputError
from harness.plan.demands import ROOM_C, conditions_of, patterns_named
from harness.plan.loading import load_plan
from harness.plan.model import Device
from harness.plan.steps import PatternRun
from harness.process.launch import new_campaign
from harness.process.session import open_campaign
from harness.process.signals import on_signals
from harness.run.conditions import establish_readout
from harness.run.controls import Controls
from harness.run.custody import Custody
from harness.run.endings import Disturbed, Ending
from harness.run.pattern_runs import run_pattern
from harness.run.recorder import Recorder

__all__ = ["Bench", "BenchError", "open_bench"]

Result = TypeVar("Result")


class BenchError(Exception):
    """The bench tripped, could not measure, or could not be confirmed off."""


class Bench:
    """The bench is watched during each call, and between calls only by its own protections."""

    def __init__(self, custody: Custody, database: Path, simulated: bool) -> None:
        self.database = database
        self.simulated = simulated
        self._custody = custody
        self._watch = custody.watch
        self._recorder = Recorder(custody.watch)
        self._temperature_c = ROOM_C
        self._voltage_v: float | None = None
        self._ending: Ending | None = None

    @property
    def devices(self) -> list[str]:
        return [device.serial for device in self._watch.plan.devices]

    def hold(self, temperature_c: float, voltage_v: float | None = None) -> None:
        """Ramp, soak and bias every board, within what the plan asks. None means nominal."""
        plan, boards = self._watch.plan, self._watch.rig.boards.values()
        for board in boards:
            planned_c = [planned_c for _, planned_c, _ in conditions_of(plan, board.name)]
            low_c, high_c = min(planned_c), max(planned_c)
            if not low_c <= temperature_c <= high_c:
                raise InputError(
                    f"The plan keeps board {board.name} from {low_c:g} to {high_c:g} °C."
                )
            if voltage_v is not None and not 0 < voltage_v <= board.highest_v:
                raise InputError(f"The plan keeps board {board.name} up to {board.highest_v:g} V.")
        self._temperature_c, self._voltage_v = temperature_c, voltage_v
        self._guarded(self._establish)

    def wait(self, duration_s: float) -> None:
        """Keep the held conditions for this long."""
        until_s = self._watch.clock.now_s() + duration_s

        def keep() -> None:
            self._establish()
            self._watch.wait(until_s - self._watch.clock.now_s())

        self._guarded(keep)

    def run_pattern(
        self, device: str, pattern: str, *, pause_s: float = 0.0, max_located_words: int = 1000
    ) -> dict[str, Any]:
        """Run one pattern at the held conditions, and return its row of the `readouts` view."""
        found = self._device(device)
        part = self._watch.plan.parts[found.part]
        try:
            names = list(patterns_named(pattern, part.geometry))
        except ValueError as error:
            raise InputError(f"{error}") from None
        if len(names) != 1:
            raise InputError(
                f"{pattern} is a set. Run its patterns one by one: {', '.join(names)}."
            )
        step = PatternRun(
            readout_hours=0.0,
            test="script",
            temperature_c=self._temperature_c,
            voltage_v=self._voltage_v or part.nominal_voltage_v,
            board=found.board,
            device=device,
            kind="retention" if pause_s else "functional",
            source=pattern,
            pattern=names[0],
            refresh_period_ms=part.refresh_limit_ms,
            pause_s=pause_s,
            max_located_words=max_located_words,
        )
        self._recorder.begin()
        self._guarded(lambda: run_pattern(self._watch, self._recorder, step))
        self._guarded(self._watch.commit_fully)
        latest = "SELECT * FROM readouts ORDER BY run_id DESC LIMIT 1"
        row = dict(self._watch.journal.db.execute(latest).fetchone())
        if row["status"] != "measured":
            raise BenchError(f"{device}: {row['status']}, because {row['note']}.")
        return row

    def read(self, board: str) -> dict[str, float | None]:
        """Return a board's temperature_c, voltage_v and current_a now. None means no reading."""
        boards = self._watch.rig.boards
        if board not in boards:
            raise InputError(f"The plan has no board {board}.{suggest(board, boards)}")
        self._guarded(self._watch.look)
        rails = [rail.reading for rail in boards[board].rails if rail.reading]
        known = len(rails) == len(boards[board].rails)
        return {
            "temperature_c": boards[board].temperature_c,
            "voltage_v": min(rail.voltage_v for rail in rails) if known else None,
            "current_a": sum(rail.current_a for rail in rails) if known else None,
        }

    def _establish(self) -> None:
        boards = self._watch.rig.boards.values()
        voltages_v = {board: self._voltage_v or board.nominal_v for board in boards}
        establish_readout(self._watch, self._temperature_c, voltages_v)

    def _device(self, serial: str) -> Device:
        if serial not in self._recorder.devices:
            raise InputError(f"The plan has no device {serial}.{suggest(serial, self.devices)}")
        return self._recorder.devices[serial]

    def _guarded(self, action: Callable[[], Result]) -> Result:
        """A trip acts here and now, whatever the caller then does with the exception."""
        while self._ending is None:
            try:
                with suppress(Disturbed):
                    return action()
            except Exception as error:
                self._ending = self._custody.release(self._custody.ending_for(error))
        raise BenchError(self._ending.alarm or self._ending.message)


@contextmanager
def open_bench(
    plan: str | Path, database: str | Path, station: str | Path | None = None, *, seed: int = 0
) -> Iterator[Bench]:
    """Yield the plan's boards on a station, or on the simulated bench if none is named.

    However the block ends, the bench is cooled under bias and switched off.
    """
    path, controls = Path(database), Controls()
    where = (Path(station), None) if station else (None, seed)
    with ExitStack() as stack:
        prepared = stack.enter_context(
            new_campaign(load_plan(Path(plan)), path, *where, with_steps=False)
        )
        assert prepared.preflight is not None
        simulated = any(found.identity.simulated for found in prepared.preflight.found.values())
        opened = stack.enter_context(open_campaign(path))
        custody = stack.enter_context(closing(Custody(*opened, controls)))
        stack.enter_context(on_signals(_interrupt, ("SIGTERM", "SIGHUP")))
        bench = Bench(custody, path, simulated)
        try:
            bench._guarded(custody.take)
            yield bench
        finally:
            with on_signals(lambda _: controls.trip("The shutdown was interrupted.")):
                ending = bench._ending or custody.release(Ending("finished", "The script ended."))
            if ending.alarm or (bench._ending is None and ending.state != "finished"):
                raise BenchError(ending.alarm or ending.message)


def _interrupt(signal_name: str) -> None:
    raise KeyboardInterrupt
