"""Getting the bench from wherever it is to where a step needs it, and back down."""

from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from operator import methodcaller

from harness.run.bias import initialise, rearm, set_bias, stop_loop
from harness.run.endings import Disturbed, Halt, Trip
from harness.run.interlocks import tripped_by_watchdog
from harness.run.readings import read_bench
from harness.run.rig import Band, Board, Oven
from harness.run.switch_off import switch_off, unbias
from harness.run.thermal import cool_down, reach
from harness.run.watch import Watch

_SAME_V = 0.015
_SAFE_TO_HANDLE_C = 40.0


def establish(
    watch: Watch, targets: Mapping[Oven, tuple[float, Band]], voltages_v: Mapping[Board, float]
) -> None:
    """Reach these temperatures and voltages. Boards that are not named go to their nominal.

    Bias is never off while the temperature moves. A stress voltage stays on for cooling, and is
    applied only after a soak.
    """
    boards = watch.rig.active_boards
    if not boards:
        raise Trip("No board is left in the campaign.")
    if any(oven.soaked_at_c != setpoint_c for oven, (setpoint_c, _) in targets.items()):
        watch.look()
        for board in boards:
            setpoint_c, band = targets[board.oven]
            if board.oven.soaked_at_c == setpoint_c:
                continue
            stop_loop(watch, board)
            heating = (board.oven.temperature_c or setpoint_c) < band.low
            if not board.voltage_v or (heating and board.voltage_v > board.nominal_v):
                set_bias(watch, board, board.nominal_v)
            initialise(watch, board)
        watch.journal.activity, activity = _moving_to(targets), watch.journal.activity
        reach(watch, targets)
        watch.journal.activity = activity
    for board in boards:
        set_bias(watch, board, voltages_v.get(board, board.nominal_v))
        initialise(watch, board)


def establish_readout(
    watch: Watch, temperature_c: float, voltages_v: Mapping[Board, float]
) -> Band:
    """Take every chamber to a readout's temperature, and return its tolerance."""
    tolerance_c = watch.plan.standard.readout_tolerance_c
    band_c = Band(temperature_c - tolerance_c, temperature_c + tolerance_c)
    establish(watch, dict.fromkeys(watch.rig.ovens, (temperature_c, band_c)), voltages_v)
    return band_c


def take_over(watch: Watch, may_be_live: bool) -> None:
    """Learn the bench's state, and keep on any bias that an earlier process left."""
    for board in watch.rig.boards.values():
        board.voltage_v = None
    for oven in watch.rig.ovens:
        watch.persist(partial(oven.link.use, partial(watch.protections.arm_chamber, oven)))
    if may_be_live:
        watch.poll()
    for board in watch.rig.boards.values():
        watch.persist(partial(_read_rails, board))
        if may_be_live:
            _adopt(watch, board)
        elif live := [rail.name for rail in board.rails if rail.reading and rail.reading.on]:
            raise Trip(f"Someone else switched {live[0]} on.")
        else:
            board.voltage_v = 0.0
    if not may_be_live:
        _require_thermocouples(watch)
    watch.poll()


def come_down(watch: Watch, limit_c: float) -> None:
    """Cool under bias. The caller then switches off."""
    watch.journal.activity = f"Returning to room temperature under bias (below {limit_c:g} °C)"
    for board in watch.rig.boards.values():
        stop_loop(watch, board)
    while True:
        with suppress(Disturbed):
            return cool_down(watch, limit_c)


def handling_limit_c(watch: Watch) -> float:
    return min(watch.plan.standard.cool_down_c, _SAFE_TO_HANDLE_C)


def make_safe_to_handle(watch: Watch) -> None:
    """Bring the bench down in order, for a person to open."""
    come_down(watch, handling_limit_c(watch))
    watch.ignoring_bench = True
    try:
        failures = switch_off(watch.rig, watch.clock, at_once=False)
    finally:
        watch.ignoring_bench = False
    if failures:
        raise Trip(f"The bench could not be switched off: {'; '.join(failures)}")
    watch.journal.execute("UPDATE campaign SET energised = 0")


def _require_thermocouples(watch: Watch) -> None:
    """One left unplugged while the chamber was open should not cost its board."""
    read_bench(watch.rig)
    for board in watch.rig.active_boards:
        if board.thermocouple_open and not board.away:
            raise Halt(f"The thermocouple of board {board.name} is open. Connect it, then resume.")


def _moving_to(targets: Mapping[Oven, tuple[float, Band]]) -> str:
    setpoints = sorted({setpoint_c for setpoint_c, _ in targets.values()})
    return f"Ramping to and soaking at {' and '.join(f'{c:g}' for c in setpoints)} °C"


def _read_rails(board: Board) -> None:
    for rail in board.rails:
        (rail.reading,) = rail.link.use(methodcaller("read", [rail.channel]))


def _adopt(watch: Watch, board: Board) -> None:
    readings = [(rail, rail.reading) for rail in board.rails if rail.reading]
    for rail, reading in readings:
        if reading.trip and not tripped_by_watchdog(reading) and board.active:
            return watch.isolate(board, "supply", f"{rail.name} tripped ({reading.trip})")
    voltage_v = round(readings[0][1].set_voltage_v, 3)
    steady = all(
        reading.on and not reading.trip and abs(reading.set_voltage_v - voltage_v) <= _SAME_V
        for _, reading in readings
    )
    if board.active and steady and 0 < voltage_v <= board.highest_v + _SAME_V:
        return rearm(watch, board, voltage_v)
    if failures := unbias(board, watch.clock, at_once=True):
        raise Trip(f"Board {board.name} could not be switched off: {'; '.join(failures)}")
    if board.active:
        message = f"Board {board.name} lost its bias while no process was watching."
        watch.journal.event("deviation", "bias lost", message, board.name)
    return None
