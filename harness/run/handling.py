"""The steps at which a person opens the chamber."""

from collections.abc import Sequence

from harness.plan.model import Device
from harness.plan.steps import Pull
from harness.run.conditions import make_safe_to_handle
from harness.run.watch import Watch

CONFIRMATIONS = ("yes", "y", "ok", "done", "")


def word_of(answer: str) -> str:
    return answer.strip("\"'`. ").casefold()


def ask_for(
    watch: Watch, words: Sequence[str], question: str, takes_out: Sequence[Device] = ()
) -> str:
    """Ask until the answer is one of these words. A dry run's operator gives the first."""
    while True:
        word = word_of(watch.ask(question, takes_out, stand_in_says=lambda: words[0]))
        if word in words:
            return word


def check_thermocouples(watch: Watch, words: Sequence[str], closing: str) -> None:
    """Give the operator one chance to plug in what they have left open."""
    watch.poll()
    if unplugged := [board.name for board in watch.rig.active_boards if board.thermocouple_open]:
        warning = f"A board whose thermocouple is open will be isolated: {', '.join(unplugged)}."
        ask_for(watch, words, f"{warning} Connect it, {closing}")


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
    ask_for(
        watch, CONFIRMATIONS, f"The bench is off. Take out {which} ({places}), {closing}", leaving
    )
    check_thermocouples(watch, CONFIRMATIONS, closing)
    for board in boards:
        board.away = False
    reason = f"planned, after the {step.readout_hours:g} h readout"
    for device in leaving:
        watch.rig.boards[device.board].devices.remove(device)
        watch.journal.execute(
            "UPDATE devices SET pulled_reason = ? WHERE serial = ?", reason, device.serial
        )
