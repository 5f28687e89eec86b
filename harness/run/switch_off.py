"""Removing bias and heat. Each is confirmed by readback, and none waits for another's link."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from typing import Any

from harness.run.connection import Connection
from harness.run.rig import Board, Oven, Rail, Rig
from instruments.clock import Clock
from instruments.errors import InstrumentError
from instruments.roles import Chamber, Protection, Supply


def park(board: Board) -> None:
    """Stop the tester from feeding unpowered parts through their pins."""
    board.initialised = board.looping = False
    board.baseline_a = None
    if board.tester:
        with suppress(Exception):
            board.tester.use_twice(lambda tester: tester.park())


def unbias(board: Board, clock: Clock, *, at_once: bool) -> list[str]:
    """Switch one board's rails off in reverse order, and return those not confirmed off."""
    if not at_once:
        park(board)
    failures = _rails_off([board], clock, 0.0 if at_once else board.rail_delay_s)
    if at_once:
        park(board)
    return failures


def switch_off(rig: Rig, clock: Clock, *, at_once: bool) -> list[str]:
    """Switch the whole bench off, and return what is not confirmed off."""
    # A person is slower than a link, so what needs one comes last.
    boards, ovens = rig.boards.values(), rig.ovens
    delay_s = 0.0 if at_once else max(board.rail_delay_s for board in boards)
    if not at_once:
        for board in boards:
            park(board)
    failures = _rails_off([board for board in boards if not board.biased_by_hand], clock, delay_s)
    failures += _ovens_off(oven for oven in ovens if not oven.link.driver.attested)
    if at_once:
        for board in boards:
            park(board)
    failures += _rails_off([board for board in boards if board.biased_by_hand], clock, delay_s)
    failures += _ovens_off(oven for oven in ovens if oven.link.driver.attested)
    if not failures:
        for link in rig.rails_by_supply:
            if Protection.WATCHDOG in link.driver.protections():
                _attempt(link.name, link, lambda supply: supply.set_watchdog(None))
    return failures


def _rails_off(boards: list[Board], clock: Clock, delay_s: float) -> list[str]:
    failures: list[str] = []
    unreachable: set[Connection[Supply]] = set()
    # Supplies that answer go first, so that no live rail waits on another's timeouts.
    for board in sorted(
        boards, key=lambda b: any(r.link.blind_since_s is not None for r in b.rails)
    ):
        failed_before = len(failures)
        for rail in reversed(board.rails):
            if rail.link in unreachable:
                failures.append(f"{rail.name} ({rail.link.last_error})")
                continue
            if failed := _attempt(rail.name, rail.link, partial(_rail_off, rail)):
                failures += failed
                if _attempt(rail.name, rail.link, lambda supply: None):
                    unreachable.add(rail.link)
            if rail is not board.rails[0]:
                clock.sleep(delay_s)
        board.voltage_v = 0.0 if len(failures) == failed_before else None
    return failures


def _ovens_off(ovens: Iterable[Oven]) -> list[str]:
    failures = []
    for oven in ovens:
        oven.setpoint_c = oven.soaked_at_c = None
        failures += _attempt(oven.name, oven.link, _oven_off)
    return failures


def _attempt(name: str, link: Connection[Any], action: Callable[[Any], None]) -> list[str]:
    try:
        link.use_twice(action)
    except Exception as error:  # Even a broken driver must not keep the rest switched on.
        return [f"{name} ({error})"]
    return []


def _rail_off(rail: Rail, supply: Supply) -> None:
    supply.switch(rail.channel, False)
    (rail.reading,) = supply.read([rail.channel])
    if rail.reading.on:
        raise InstrumentError("it still reads as on")


def _oven_off(chamber: Chamber) -> None:
    chamber.stop()
    if chamber.read().running:
        raise InstrumentError("it still reads as running")
