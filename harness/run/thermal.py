"""Ramping and soaking on measured temperature.

The host steps each setpoint, so every chamber ramps alike and a dead host leaves it standing.
"""

from collections.abc import Callable, Mapping
from functools import partial
from typing import NoReturn

from harness.plan.demands import ROOM_C
from harness.run.bias import mark_energised
from harness.run.endings import Disturbed, Halt
from harness.run.rig import Band, Oven
from harness.run.watch import Watch
from instruments.roles import Chamber

# Colder parts would gather condensation once the door is open.
_DRY_C = 15.0


class _Unsettled(Halt):
    def __init__(self, oven: Oven, message: str) -> None:
        super().__init__(message)
        self.oven = oven


def reach(watch: Watch, targets: Mapping[Oven, tuple[float, Band]]) -> None:
    """Take each chamber to its setpoint, and soak until its boards have stayed in the band."""
    boards = watch.rig.active_boards
    soak_s = watch.plan.schedule.soak_minutes * 60
    inside_since_s: dict[Oven, float] = {}

    def settled(oven: Oven) -> bool:
        setpoint_c, band = targets[oven]
        inside = all(board.within_c(band) for board in boards if board.oven is oven)
        if oven.setpoint_c != setpoint_c or not inside:
            inside_since_s.pop(oven, None)
            return False
        return watch.polled_s - inside_since_s.setdefault(oven, watch.polled_s) >= soak_s

    moving = {oven: c for oven, (c, _) in targets.items() if oven.soaked_at_c != c}
    try:
        _ramp(watch, moving, settled, soak_s)
    except _Unsettled as unsettled:
        _isolate_stragglers(watch, unsettled, targets[unsettled.oven][1])
    for oven, setpoint_c in moving.items():
        oven.soaked_at_c = setpoint_c


def _isolate_stragglers(watch: Watch, unsettled: _Unsettled, band: Band) -> NoReturn:
    """If the air and some boards have settled, the rest are at fault."""
    inside = [board for board in watch.rig.active_boards if board.oven is unsettled.oven]
    stragglers = [board for board in inside if not board.within_c(band)]
    readings = {board: f"{board.temperature_c or 0:.1f} °C" for board in stragglers}
    if not 0 < len(stragglers) < len(inside):
        found = "".join(f" Board {board.name} reads {text}." for board, text in readings.items())
        raise Halt(f"{unsettled}{found}")
    for board, text in readings.items():
        wanted = f"{band.low:g} to {band.high:g} °C"
        watch.isolate(board, "temperature", f"it did not settle from {wanted}, and reads {text}")
    raise Disturbed


def cool_down(watch: Watch, limit_c: float) -> None:
    """Bring every board back towards the room, leaving its bias as it is."""
    band = Band(_DRY_C, limit_c)

    def near_room(oven: Oven) -> bool:
        # An isolated board has no bias to keep on, and may have a faulty thermocouple.
        boards = [board for board in watch.rig.active_boards if board.oven is oven]
        known_c = [c for c in (board.temperature_c for board in boards) if c is not None]
        air_c = oven.temperature_c
        return air_c is not None and all(band.low <= c <= band.high for c in (air_c, *known_c))

    watch.look()
    _ramp(watch, {oven: ROOM_C for oven in watch.rig.ovens if not near_room(oven)}, near_room, 0.0)


def _ramp(
    watch: Watch, targets_c: Mapping[Oven, float], done: Callable[[Oven], bool], soak_s: float
) -> None:
    if not targets_c:
        return
    watch.look()
    while any(oven.temperature_c is None for oven in targets_c):
        watch.next_poll()
    starts_c = {oven: oven.temperature_c or 0.0 for oven in targets_c}
    rate_c_per_s = watch.plan.schedule.ramp_c_per_min / 60
    ramp_s = max(abs(targets_c[oven] - starts_c[oven]) for oven in targets_c) / rate_c_per_s
    limit_s = ramp_s + soak_s + watch.plan.safety.settle_limit_minutes * 60
    started_s = watch.clock.now_s()
    for oven, target_c in targets_c.items():
        oven.soaked_at_c = None
        if oven.link.driver.attested:
            _set(watch, oven, target_c)
            started_s = watch.clock.now_s()
    while True:
        elapsed_s = watch.clock.now_s() - started_s
        for oven, target_c in targets_c.items():
            if not oven.link.driver.attested:
                from_c = starts_c[oven]
                reach_c = rate_c_per_s * (elapsed_s + watch.poll_s)
                if abs(target_c - from_c) > reach_c:
                    target_c = round(from_c + (reach_c if target_c > from_c else -reach_c), 1)
                _set(watch, oven, target_c)
        watch.next_poll()
        waiting = [oven for oven in targets_c if not done(oven)]
        if not waiting:
            return
        if elapsed_s > limit_s:
            oven = waiting[0]
            raise _Unsettled(
                oven,
                f"{oven.name} and its boards did not settle at {targets_c[oven]:g} °C within "
                f"{limit_s / 60:.0f} minutes.",
            )


def _set(watch: Watch, oven: Oven, setpoint_c: float) -> None:
    if oven.setpoint_c == setpoint_c:
        return
    starting = oven.setpoint_c is None
    if starting:
        mark_energised(watch)
    oven.changing = True
    try:
        watch.persist(partial(oven.link.use, partial(_command, watch, oven, setpoint_c, starting)))
    finally:
        oven.changing = False
    oven.setpoint_c = setpoint_c
    if starting:
        oven.heals_seen = oven.link.heals
        oven.progress_c = oven.unchanged = None


def _command(watch: Watch, oven: Oven, setpoint_c: float, starting: bool, chamber: Chamber) -> None:
    if starting:
        watch.protections.arm_chamber(oven, chamber)
    low_c, high_c = chamber.temperature_range_c()
    if not low_c <= setpoint_c <= high_c:
        raise Halt(f"{oven.name} cannot be set to {setpoint_c:g} °C.")
    chamber.set_temperature(setpoint_c)
    if starting:
        chamber.start()
