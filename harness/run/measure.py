"""The steps of a readout. A result is kept only if the bench was in tolerance throughout."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from harness.plan.demands import ROOM_C, patterns_named
from harness.plan.model import Device
from harness.plan.steps import Measurement, PatternRun, SelfTest, SupplyCurrents, SupplyRamp
from harness.plan.timeline import CURRENT_SETTLE_S
from harness.run.bias import initialise, on_tester, set_bias, voltage_band
from harness.run.conditions import establish
from harness.run.endings import Disturbed, Halt
from harness.run.rig import Band, Board
from harness.run.watch import Watch
from harness.store.bits import insert_run, pack
from instruments.roles import Tester
from patterns.backgrounds import Background
from patterns.failures import failing_bits
from patterns.march import Element, Operation, Order, Pattern, RunSettings

_SPOILT_RUNS_ALLOWED = 3
_STATION_ERRORS_ALLOWED = 3
_FAST_REFRESH_S = 0.004
_MODE_OPERATIONS = {"read": Operation.R0, "write": Operation.W0}
_TOGGLING = Background(word=0x5555_5555_5555_5555, invert_column_mask=1)


class Measurer:
    def __init__(self, watch: Watch) -> None:
        self._watch = watch
        self._journal = watch.journal
        self._devices = {device.serial: device for device in watch.plan.devices}
        self._device_ids = dict(
            watch.journal.db.execute("SELECT serial, id FROM devices").fetchall()
        )
        self._attempts = (0, 0)
        self._spoilt = 0
        self._unmeasurable: Board | None = None

    def begin(self, attempts: int, retests_used: int) -> None:
        """Start a step, some of whose attempts may already be in the database."""
        self._attempts, self._spoilt = (attempts, retests_used), 0
        if board := self._unmeasurable:
            self._unmeasurable, board.station_errors = None, 0
            self._watch.isolate(board, "station", "it cannot be measured in tolerance")

    def self_test(self, step: SelfTest) -> None:
        watch, board = self._watch, self._watch.rig.boards[step.board]
        if board.tester is None or not board.active:
            return
        # Wiring shows at any temperature, but the first power-up belongs near the room's.
        self.establish(ROOM_C, {})
        problems = []
        for device in board.devices:
            found = on_tester(watch, board, lambda t: t.self_test(device.site, watch.wait))  # noqa: B023
            watch.look_at_bias(board)
            problems += [f"site {device.site} ({device.serial}): {problem}" for problem in found]
        board.tester_failures = 0
        if problems:
            raise Halt(
                f"Station error: board {board.name} failed its self-test at {'; '.join(problems)}. "
                "Check the sockets and wiring, then resume."
            )

    def pattern_run(self, step: PatternRun) -> None:
        """Run a pattern, and again as a retest while it fails."""
        watch, board, device = self._watch, *self._locate(step, step.device)
        if absence := _absence(board, device):
            return self._record_run(step, board, {"status": absence[0], "note": absence[1]})
        band_c = self.establish(step.temperature_c, {board: step.voltage_v})
        band_v = voltage_band(watch, step.voltage_v)
        geometry = watch.plan.parts[device.part].geometry
        pattern = patterns_named(step.source, geometry)[step.pattern]
        settings = RunSettings(
            word_count=geometry.words,
            refresh_period_s=step.refresh_period_ms / 1000,
            pause_s=step.pause_s,
            write_rate_hz=step.write_rate_mhz and step.write_rate_mhz * 1e6,
            read_rate_hz=step.read_rate_mhz and step.read_rate_mhz * 1e6,
            max_located_words=step.max_located_words,
        )
        steady = True

        def wait(duration_s: float) -> None:
            nonlocal steady
            until_s = watch.clock.now_s() + duration_s
            while True:
                watch.wait(min(until_s - watch.clock.now_s(), watch.poll_s))
                steady = steady and board.within_c(band_c) and board.bias(band_v) is not None
                if watch.clock.now_s() >= until_s:
                    return

        while True:
            result = on_tester(
                watch,
                board,
                lambda tester: tester.run_pattern(device.site, pattern, settings, wait),
            )
            board.tester_failures = 0
            # A rail that collapsed during the run must not be logged as failing bits.
            watch.look_at_bias(board)
            bias = board.bias(band_v)
            if not (steady and bias and board.within_c(band_c)):
                return self._spoil(step, board, band_c)
            board.station_errors = 0
            measured = {
                "status": "measured",
                "passed": result.failing_bits == 0,
                "failing_bits": result.failing_bits,
                "measured_temperature_c": board.temperature_c,
                "measured_voltage_v": bias[0],
            }
            packed = pack(failing_bits(result.words, geometry)) if len(result.words) else None
            self._record_run(step, board, measured, packed)
            if not result.failing_bits or self._attempts[1] > step.retests:
                return None
            self._journal.commit_results()

    def supply_currents(self, step: SupplyCurrents) -> None:
        """A rail feeds a whole board, so a device's share is found by difference."""
        watch, board, device = self._watch, *self._locate(step, step.device)
        if absence := _absence(board, device):
            for mode in step.modes:
                self._record_value(step, board, mode, {"status": absence[0], "note": absence[1]})
            return None
        if any(rail.link.driver.attested for rail in board.rails):
            for mode in step.modes:
                by_hand = {"status": "not measured", "note": "the supply is worked by hand"}
                self._record_value(step, board, mode, by_hand)
            return None
        band_c = self.establish(step.temperature_c, {board: step.voltage_v})
        totals_a = {}
        for mode in dict.fromkeys(["standby", *step.modes]):
            on_tester(watch, board, lambda t: self._enter_mode(t, board, device, mode))  # noqa: B023
            watch.wait(CURRENT_SETTLE_S)
            watch.look_at_bias(board)
            bias = board.bias(voltage_band(watch, step.voltage_v))
            if not (bias and board.within_c(band_c)):
                return self._spoil(step, board, band_c)
            totals_a[mode] = bias[1]
        board.tester_failures = board.station_errors = 0
        initialise(watch, board)
        count = len(board.devices)
        for mode in step.modes:
            # The tester refreshes every site at once, so only reads and writes single one out.
            own = mode in _MODE_OPERATIONS
            rise_a = totals_a[mode] - totals_a["standby"]
            value_a = totals_a["standby"] / count + (rise_a if own else rise_a / count)
            how = "its own rise plus the mean standby" if own else "the mean"
            limit_a = watch.plan.parts[device.part].current_limits_a.get(mode)
            measured = {
                "status": "measured",
                "value": value_a,
                "high_limit": limit_a,
                "passed": None if limit_a is None else value_a <= limit_a,
                "note": f"{how} of the {count} devices on the board" if count > 1 else None,
            }
            self._record_value(step, board, mode, measured)
        return None

    def supply_ramp(self, step: SupplyRamp) -> None:
        """Raise the supply until the end, or until the board draws too much and is isolated."""
        watch, board = self._watch, self._watch.rig.boards[step.board]
        if not board.active:
            left_out = {"status": "not measured", "note": "the board is out of the campaign"}
            return self._record_value(step, board, "ramp", left_out)
        self.establish(step.temperature_c, {board: step.voltage_v})
        points = []
        for voltage_v in step.voltages_v:
            try:
                set_bias(watch, board, voltage_v)
                watch.wait(step.dwell_s)
                watch.look()
            except Disturbed:
                if board.active:
                    raise
                note = f"the ramp ended here: {board.isolated}"
                points.append({"voltage_v": voltage_v, "status": "not measured", "note": note})
                break
            if bias := board.bias(voltage_band(watch, voltage_v)):
                points.append({"voltage_v": voltage_v, "status": "measured", "value": bias[1]})
            else:
                note = "the bias was out of tolerance or unknown"
                points.append({"voltage_v": voltage_v, "status": "station error", "note": note})
        for point in points:
            self._record_value(step, board, "ramp", point)
        return None

    def _enter_mode(self, tester: Tester, board: Board, device: Device, mode: str) -> None:
        board.initialised = False
        fast_refresh_s = max(_FAST_REFRESH_S, 1.01 * tester.abilities().min_refresh_period_s)
        tester.initialise(fast_refresh_s if mode == "refresh" else board.refresh_period_s)
        if mode in _MODE_OPERATIONS:
            pattern = Pattern(mode, _TOGGLING, (Element(Order.UP, (_MODE_OPERATIONS[mode],)),))
            words = self._watch.plan.parts[device.part].geometry.words
            rate_mhz = self._watch.plan.cell_of(board.name).access_rate_mhz
            rate_hz = rate_mhz and rate_mhz * 1e6
            settings = RunSettings(words, board.refresh_period_s, 0.0, rate_hz, rate_hz)
            tester.start_stress([device.site], pattern, settings)

    def _locate(self, step: Measurement, serial: str) -> tuple[Board, Device]:
        return self._watch.rig.boards[step.board], self._devices[serial]

    def establish(self, temperature_c: float, voltages_v: Mapping[Board, float]) -> Band:
        tolerance_c = self._watch.plan.standard.readout_tolerance_c
        band = Band(temperature_c - tolerance_c, temperature_c + tolerance_c)
        targets = dict.fromkeys(self._watch.rig.ovens, (temperature_c, band))
        establish(self._watch, targets, voltages_v)
        return band

    def _spoil(self, step: PatternRun | SupplyCurrents, board: Board, band_c: Band) -> None:
        """Throw away what was measured out of tolerance, and settle again to repeat it."""
        self._spoilt += 1
        note = "the temperature or bias was out of tolerance or unknown"
        board.initialised = False
        watch = self._watch
        if self._spoilt <= _SPOILT_RUNS_ALLOWED:
            self._journal.event("warning", "repeated", f"{step.device} is measured again: {note}.")
            if not board.within_c(band_c):
                board.oven.soaked_at_c = None
            watch.next_poll()
            while any(rail.reading is None for rail in board.rails):
                watch.next_poll()
            raise Disturbed
        self._journal.event("deviation", "station error", f"{step.device}: {note}.", step.device)
        error = {"status": "station error", "note": note}
        if isinstance(step, PatternRun):
            self._record_run(step, board, error)
        else:
            for mode in step.modes:
                self._record_value(step, board, mode, error)
        board.station_errors += 1
        if board.station_errors >= _STATION_ERRORS_ALLOWED:
            # Before the next step, so that this one's result is not committed without its end.
            self._unmeasurable = board

    def _common(self, step: Measurement, board: Board) -> dict[str, object]:
        return {
            "step_id": self._journal.step_id,
            "device_id": self._device_ids.get(getattr(step, "device", None)),
            "test": step.test,
            "readout_hours": step.readout_hours,
            "temperature_c": step.temperature_c,
            "voltage_v": step.voltage_v,
            "attempt": self._attempts[0] + 1,
            "stress_hours": board.earned_s / 3600,
            "utc_s": self._watch.clock.utc_s(),
        }

    def _record_run(
        self,
        step: PatternRun,
        board: Board,
        outcome: Mapping[str, object],
        packed: NDArray[np.int64] | None = None,
    ) -> None:
        journal = self._journal
        settings = ("kind", "pattern", "pause_s", "write_rate_mhz", "read_rate_mhz")
        row = self._common(step, board) | {key: getattr(step, key) for key in settings}
        row |= {"refresh_period_ms": step.refresh_period_ms, **outcome}
        row["max_located_words"] = step.max_located_words
        if self._attempts[0] and outcome["status"] == "measured":
            journal.execute("UPDATE runs SET final = 0 WHERE step_id = ?", journal.step_id)
        elif self._attempts[1]:
            # A retest that could not be made leaves the first result standing.
            row["final"] = False
        journal.later(lambda: insert_run(journal.db, row, packed))
        self._attempts = (self._attempts[0] + 1, self._attempts[1] + 1)

    def _record_value(
        self, step: Measurement, board: Board, mode: str, outcome: Mapping[str, object]
    ) -> None:
        row = {"board": board.name, "name": f"{mode} current", "unit": "A", **outcome}
        self._journal.insert("parametrics", self._common(step, board) | row)


def _absence(board: Board, device: Device) -> tuple[str, str] | None:
    """Return the status and the note of a device that cannot be measured."""
    if all(present.serial != device.serial for present in board.devices):
        return "not measured", "the device was pulled"
    if board.isolated:
        return "not measured", f"its board is isolated: {board.isolated}"
    return None
