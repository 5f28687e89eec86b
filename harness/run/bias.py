"""Putting bias on a board: protections first, rails in order, then the parts' start-up."""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

from harness.plan.model import Plan
from harness.run.endings import Disturbed
from harness.run.rig import Band, Board, Rail
from harness.run.switch_off import park, unbias
from harness.run.watch import RETRY_S, Watch
from instruments.errors import InstrumentError, LinkError
from instruments.roles import Supply, Tester
from patterns.march import RunSettings

Result = TypeVar("Result")


def voltage_band(watch: Watch, voltage_v: float) -> Band:
    tolerance_v = voltage_v * watch.plan.standard.voltage_tolerance_percent / 100
    return Band(voltage_v - tolerance_v, voltage_v + tolerance_v)


def mark_energised(watch: Watch) -> None:
    """Put it on disk that the bench may be live, before it is."""
    watch.journal.execute("UPDATE campaign SET energised = 1")
    # A failed disk must not prevent the cool-down.
    if not watch.journal.broken:
        watch.commit_fully()


def set_bias(watch: Watch, board: Board, voltage_v: float) -> None:
    """Bring a board's rails to a voltage. Its parts then need initialising."""
    if board.voltage_v == voltage_v or board.isolated:
        return
    stop_loop(watch, board)
    if not board.voltage_v:
        mark_energised(watch)
    command = _change_voltage if board.voltage_v else _power_up
    board.changing, board.initialised = True, False
    try:
        watch.persist(partial(command, watch, board, voltage_v))
        board.voltage_v = voltage_v
    finally:
        board.changing = False
    watch.clock.sleep(board.rail_delay_s)
    watch.look_at_bias(board)


def rearm(watch: Watch, board: Board, voltage_v: float) -> None:
    """Take over a board that an earlier process left biased."""

    def arm_all() -> None:
        for rail in board.rails:
            rail.link.use(partial(watch.protections.arm_rail, board, rail, voltage_v))

    watch.persist(arm_all)
    board.voltage_v = voltage_v


def initialise(watch: Watch, board: Board) -> None:
    if board.tester and not board.initialised:
        on_tester(watch, board, lambda tester: tester.initialise(board.refresh_period_s))
        board.initialised, board.looping = True, False


def loop_settings(plan: Plan, board: Board) -> RunSettings:
    """For a pattern that loops over whole parts, at the access rate of the board's cell."""
    rate_mhz = plan.cell_of(board.name).access_rate_mhz
    rate_hz = rate_mhz and rate_mhz * 1e6
    words = plan.parts_on(board.name)[0].geometry.words
    return RunSettings(words, board.refresh_period_s, write_rate_hz=rate_hz, read_rate_hz=rate_hz)


def stop_loop(watch: Watch, board: Board) -> None:
    board.baseline_a = None
    if board.looping and board.tester:
        board.looping = False
        try:
            board.tester.use_twice(lambda tester: tester.stop())
        except InstrumentError:
            # Initialising stops it too, and nothing is measured before that.
            board.initialised = False


def on_tester(watch: Watch, board: Board, action: Callable[[Tester], Result]) -> Result:
    """Use a board's tester. If that fails, the step starts again from the parts' start-up."""
    assert board.tester is not None
    try:
        return board.tester.use(action)
    except InstrumentError as error:
        board.initialised = board.looping = False
        board.baseline_a = None
        watch.tester_failed(board, error)
        watch.wait(RETRY_S)
        raise Disturbed from error


def _power_up(watch: Watch, board: Board, voltage_v: float) -> None:
    if board.voltage_v is None and (failures := unbias(board, watch.clock, at_once=True)):
        raise LinkError("; ".join(failures))
    # From here a failure leaves the rails unknown, so the next try starts from off.
    board.voltage_v = None
    park(board)
    for rail in board.rails:
        rail.link.use(partial(_prepare, watch, board, rail, voltage_v))
    for rail in board.rails:
        if rail is not board.rails[0]:
            watch.clock.sleep(board.rail_delay_s)
        rail.link.use(partial(_switch_on, rail))
        rail.heals_seen = rail.link.heals


def _change_voltage(watch: Watch, board: Board, voltage_v: float) -> None:
    """No later rail is ever above an earlier one, and no setpoint above its trip."""
    rising = voltage_v > (board.voltage_v or 0.0)
    for rail in board.rails if rising else reversed(board.rails):
        arm = partial(watch.protections.arm_rail, board, rail, voltage_v)
        if rising:
            rail.link.use(arm)
        rail.link.use(partial(_set_voltage, rail, voltage_v))
        if not rising:
            # The output needs a moment to fall below the lower trip.
            watch.clock.sleep(board.rail_delay_s)
            rail.link.use(arm)


def _prepare(watch: Watch, board: Board, rail: Rail, voltage_v: float, supply: Supply) -> None:
    (reading,) = supply.read([rail.channel])
    if reading.trip:
        supply.clear_trip(rail.channel)
    watch.protections.arm_rail(board, rail, voltage_v, supply)
    supply.set_voltage(rail.channel, voltage_v)


def _set_voltage(rail: Rail, voltage_v: float, supply: Supply) -> None:
    supply.set_voltage(rail.channel, voltage_v)


def _switch_on(rail: Rail, supply: Supply) -> None:
    supply.switch(rail.channel, True)
