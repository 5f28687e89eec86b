"""The steps at which a person opens the chamber."""

from harness.plan.steps import Pull
from harness.run.conditions import make_safe_to_handle
from harness.run.watch import Watch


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
    watch.ask(
        f"The bench is off. Take out {'this device' if len(leaving) == 1 else 'these devices'}: "
        f"{places}. Close the chamber, then answer yes.",
        takes_out=leaving,
    )
    reason = f"planned, after the {step.readout_hours:g} h readout"
    for device in leaving:
        watch.rig.boards[device.board].devices.remove(device)
        watch.journal.execute(
            "UPDATE devices SET pulled_reason = ? WHERE serial = ?", reason, device.serial
        )
