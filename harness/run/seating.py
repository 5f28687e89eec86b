"""The tester's self-test. A badly seated device would earn stress hours without the stress."""

from harness.plan.demands import ROOM_C
from harness.plan.model import Device
from harness.plan.steps import SelfTest
from harness.run.bias import on_tester
from harness.run.conditions import establish_readout
from harness.run.endings import Halt
from harness.run.rig import Board
from harness.run.watch import Watch

_MOST_FAILING_BITS = """
    SELECT coalesce(max(failing_bits), 0) FROM readouts
    WHERE device = ? AND readout_hours = ? AND final AND kind IN ('functional', 'bit-location')
"""


def self_test(watch: Watch, step: SelfTest) -> None:
    problems = [
        f"site {device.site} ({device.serial}): {fault}"
        for device, faults in _wiring_faults(watch, watch.rig.boards[step.board]).items()
        for fault in faults
    ]
    if problems:
        raise Halt(
            f"Station error: board {step.board} failed its self-test at {'; '.join(problems)}. "
            "Check the sockets and wiring, then resume."
        )


def badly_seated(watch: Watch, readout_hours: float) -> list[str]:
    """Describe each device that fails its self-test, unless this readout shows that it is dead."""
    journal, found = watch.journal, []
    for board in watch.rig.active_boards:
        for device, faults in _wiring_faults(watch, board).items():
            place = f"board {board.name}, site {device.site} ({device.serial}): {', '.join(faults)}"
            (bits,) = journal.db.execute(
                _MOST_FAILING_BITS, (device.serial, readout_hours)
            ).fetchone()
            # A dead DQ or die looks like a wiring fault, and fails half of the words on any tester.
            if bits < watch.plan.parts[device.part].geometry.words / 4:
                found.append(place)
            else:
                message = f"The self-test failed, as this device's readout did, at {place}."
                journal.event("info", "self-test", message, device.serial)
    return found


def _wiring_faults(watch: Watch, board: Board) -> dict[Device, list[str]]:
    if board.tester is None or not board.active:
        return {}
    # Wiring shows at any temperature, but the first power-up belongs near the room's.
    establish_readout(watch, ROOM_C, {})
    found = {device: _probe(watch, board, device.site) for device in board.devices}
    board.tester_failures = 0
    return {device: faults for device, faults in found.items() if faults}


def _probe(watch: Watch, board: Board, site: int) -> list[str]:
    faults = on_tester(watch, board, lambda tester: tester.self_test(site, watch.wait))
    watch.look_at_bias(board)
    return list(faults)
