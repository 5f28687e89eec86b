"""The steps at which a person opens the chamber."""

from collections.abc import Sequence

from harness.plan.steps import Pull
from harness.run.conditions import make_safe_to_handle
from harness.run.questions import CONFIRMATIONS
from harness.run.watch import Watch


def check_thermocouples(watch: Watch, words: Sequence[str], closing: str) -> None:
    """Give the operator one chance to plug in what they have left open."""
    watch.poll()
    if unplugged := [board.name for board in watch.rig.active_boards if board.thermocouple_open]:
        warning = f"A board whose thermocouple is open will be isolated: {', '.join(unplugged)}."
        watch.operator.ask_for(words, f"{warning} Connect it, {closing}")


def pull_devices(watch: Watch, step: Pull) -> None:
    boards, serials = watch.rig.boards.values(), set(step.devices)
    leaving = [device for board in boards for device in board.devices if device.serial in serials]
    if not leaving:
        return
    make_safe_to_handle(watch)
    watch.journal.activity = "Waiting for the operator to take devices out"
    places = "; ".join(
        f"board {board.name}, site{'s' * (len(sites) > 1)} {', '.join(sites)}"
        for board in boards
        if (sites := [str(device.site) for device in leaving if device.board == board.name])
    )
    which = "this device" if len(leaving) == 1 else "these devices"
    closing = "close the chamber, then answer yes. The boards will be powered at once."
    for board in boards:
        board.away = True
    question = f"The bench is off. Take out {which} ({places}), {closing}"
    watch.operator.ask_for(CONFIRMATIONS, question, leaving)
    check_thermocouples(watch, CONFIRMATIONS, closing)
    for board in boards:
        board.away = False
    reason = f"planned, after the {step.readout_hours:g} h readout"
    for device in leaving:
        watch.rig.boards[device.board].devices.remove(device)
        watch.journal.execute(
            "UPDATE devices SET pulled_reason = ? WHERE serial = ?", reason, device.serial
        )
