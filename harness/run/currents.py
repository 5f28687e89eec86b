"""Supply currents: of a device in each operating mode, and of a board as its supply rises."""

from collections.abc import Mapping
from functools import partial

from harness.plan.model import Device, Plan
from harness.plan.steps import SupplyCurrents, SupplyRamp
from harness.plan.timeline import CURRENT_SETTLE_S
from harness.run.bias import initialise, loop_settings, on_tester, set_bias, voltage_band
from harness.run.conditions import establish_readout
from harness.run.endings import Disturbed
from harness.run.recorder import Outcome, Recorder, absence, not_measured
from harness.run.rig import Board
from harness.run.watch import Watch
from instruments.roles import Tester
from patterns.backgrounds import Background
from patterns.march import Element, Operation, Order, Pattern

_FAST_REFRESH_S = 0.004
_MODE_OPERATIONS = {"read": Operation.R0, "write": Operation.W0}
_TOGGLING = Background(word=0x5555_5555_5555_5555, invert_column_mask=1)


def measure_currents(watch: Watch, recorder: Recorder, step: SupplyCurrents) -> None:
    board, device = watch.rig.boards[step.board], recorder.devices[step.device]
    if absent := absence(board, device):
        return recorder.record_no_result(step, absent)
    if board.biased_by_hand:
        return recorder.record_no_result(step, not_measured("the supply is worked by hand"))
    band_c = establish_readout(watch, step.temperature_c, {board: step.voltage_v})
    totals_a: dict[str, float] = {}
    for mode in dict.fromkeys(["standby", *step.modes]):
        on_tester(watch, board, partial(_enter_mode, watch.plan, board, device, mode))
        watch.wait(CURRENT_SETTLE_S)
        watch.look_at_bias(board)
        bias = board.bias(voltage_band(watch, step.voltage_v))
        if not (bias and board.within_c(band_c)):
            return recorder.spoil(step, band_c)
        totals_a[mode] = bias[1]
    board.tester_failures = board.station_errors = 0
    initialise(watch, board)
    limits_a = watch.plan.parts[device.part].current_limits_a
    for mode in step.modes:
        share = _share(mode, totals_a, len(board.devices), limits_a.get(mode))
        recorder.record_current(step, mode, share)
    return None


def ramp_supply(watch: Watch, recorder: Recorder, step: SupplyRamp) -> None:
    """Raise the supply until the end, or until the board draws too much and is isolated."""
    board = watch.rig.boards[step.board]
    if not board.active:
        return recorder.record_current(
            step, "ramp", not_measured("the board is out of the campaign")
        )
    establish_readout(watch, step.temperature_c, {board: step.voltage_v})
    points: list[tuple[float, Outcome]] = []
    for voltage_v in step.voltages_v:
        try:
            set_bias(watch, board, voltage_v)
            watch.wait(step.dwell_s)
            watch.look()
        except Disturbed:
            if board.active:
                raise
            points.append((voltage_v, not_measured(f"the ramp ended here: {board.isolated}")))
            break
        if bias := board.bias(voltage_band(watch, voltage_v)):
            points.append((voltage_v, {"status": "measured", "value": bias[1]}))
        else:
            note = "the bias was out of tolerance or unknown"
            points.append((voltage_v, {"status": "station error", "note": note}))
    for voltage_v, outcome in points:
        recorder.record_current(step, "ramp", {"voltage_v": voltage_v, **outcome})
    return None


def _enter_mode(plan: Plan, board: Board, device: Device, mode: str, tester: Tester) -> None:
    board.initialised = False
    fast_refresh_s = max(_FAST_REFRESH_S, 1.01 * tester.abilities().min_refresh_period_s)
    tester.initialise(fast_refresh_s if mode == "refresh" else board.refresh_period_s)
    if mode in _MODE_OPERATIONS:
        pattern = Pattern(mode, _TOGGLING, (Element(Order.UP, (_MODE_OPERATIONS[mode],)),))
        tester.start_stress([device.site], pattern, loop_settings(plan, board))


def _share(mode: str, totals_a: Mapping[str, float], count: int, limit_a: float | None) -> Outcome:
    """A rail feeds a whole board of `count` devices, so one's share is found by difference."""
    # The tester refreshes every site at once, so only reads and writes single one out.
    own = mode in _MODE_OPERATIONS
    rise_a = totals_a[mode] - totals_a["standby"]
    value_a = totals_a["standby"] / count + (rise_a if own else rise_a / count)
    how = "its own rise plus the mean standby" if own else "the mean"
    return {
        "status": "measured",
        "value": value_a,
        "high_limit": limit_a,
        "passed": None if limit_a is None else value_a <= limit_a,
        "note": f"{how} of the {count} devices on the board" if count > 1 else None,
    }
