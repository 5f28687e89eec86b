"""Running a pattern on one device, and again as a retest while it fails."""

from harness.plan.demands import patterns_named
from harness.plan.steps import PatternRun
from harness.run.bias import on_tester, voltage_band
from harness.run.conditions import establish_readout
from harness.run.recorder import Recorder, absence
from harness.run.watch import Watch
from harness.store.bits import pack
from patterns.failures import failing_bits
from patterns.march import RunSettings


def run_pattern(watch: Watch, recorder: Recorder, step: PatternRun) -> None:
    board, device = watch.rig.boards[step.board], recorder.devices[step.device]
    if absent := absence(board, device):
        return recorder.record_no_result(step, absent)
    band_c = establish_readout(watch, step.temperature_c, {board: step.voltage_v})
    band_v = voltage_band(watch, step.voltage_v)
    geometry = watch.plan.parts[device.part].geometry
    pattern = patterns_named(step.source, geometry)[step.pattern]
    settings = _settings(step, geometry.words)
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
            watch, board, lambda tester: tester.run_pattern(device.site, pattern, settings, wait)
        )
        board.tester_failures = 0
        # A rail that collapsed during the run must not be logged as failing bits.
        watch.look_at_bias(board)
        bias = board.bias(band_v)
        if not (steady and bias and board.within_c(band_c)):
            return recorder.spoil(step, band_c)
        board.station_errors = 0
        measured = {
            "status": "measured",
            "passed": result.failing_bits == 0,
            "failing_bits": result.failing_bits,
            "measured_temperature_c": board.temperature_c,
            "measured_voltage_v": bias[0],
        }
        packed = pack(failing_bits(result.words, geometry)) if len(result.words) else None
        recorder.record_run(step, measured, packed)
        if not result.failing_bits or recorder.recent_attempts > step.retests:
            return None
        watch.journal.commit_results()


def _settings(step: PatternRun, word_count: int) -> RunSettings:
    return RunSettings(
        word_count=word_count,
        refresh_period_s=step.refresh_period_ms / 1000,
        pause_s=step.pause_s,
        write_rate_hz=step.write_rate_mhz and step.write_rate_mhz * 1e6,
        read_rate_hz=step.read_rate_mhz and step.read_rate_mhz * 1e6,
        max_located_words=step.max_located_words,
    )
