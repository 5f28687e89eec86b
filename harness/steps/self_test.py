"""The tester's self-test. A badly seated device would earn stress hours without the stress."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Self, TypeVar

from harness.campaign.operating_points import ROOM_C
from harness.control.endings import Halt
from harness.control.rig import BoardState
from harness.control.session import BenchSession
from harness.plan.model import Device, Plan
from harness.steps.base import CalendarLine, Slot, Step
from harness.steps.recorder import StepRun
from instruments.testers.link_time import LinkTime
from instruments.testers.self_test import probe_count

# A guess, for a tester whose link is not known.
_EACH_DEVICE_S = 10.0
_TRIES = 4

Found = TypeVar("Found")


@dataclass(frozen=True)
class SelfTest(Step):
    stored_as = "self-test"
    slot = Slot.SET_UP

    board: str

    @classmethod
    def scheduled(cls, plan: Plan, index: int) -> Iterator[Self]:
        return (cls(0.0, board) for board in plan.boards if index == 0)

    def perform(self, run: StepRun) -> None:
        board = run.bench.rig.boards.get(self.board)
        problems = [
            f"site {device.site} ({device.serial}): {fault}"
            for device, faults in _wiring_faults(run.bench, board.devices if board else []).items()
            for fault in faults
        ]
        if problems:
            raise Halt(
                f"Station error: board {self.board} failed its self-test at {'; '.join(problems)}. "
                "Check the sockets and wiring, then resume."
            )

    def duration_s(self, plan: Plan) -> float:
        return _EACH_DEVICE_S * len(plan.boards[self.board])

    def together_s(self, plan: Plan, count: int, link: LinkTime | None) -> float:
        if link is None:
            return self.duration_s(plan) * plan.needs_tester(self.board)
        sites, probes = len(plan.boards[self.board]), probe_count(link.design.geometry)
        return link.read_window_s(sites) + sites * probes * link.job_s(brief=True)

    @property
    def lane(self) -> str:
        return self.board

    @property
    def activity(self) -> str:
        return f"Self-test of board {self.board}"

    @property
    def calendar_line(self) -> CalendarLine:
        return CalendarLine("Self-test")


@dataclass(frozen=True)
class SeatingCheck(Step):
    """Comes before anything else, whenever a person has put a device into a socket."""

    def perform(self, run: StepRun) -> None:
        bench = run.bench
        reseated = self.devices_of(bench)
        if faults := badly_seated(bench, reseated):
            raise Halt(f"The self-test failed at {'; '.join(faults)}. Seat it again, then resume.")
        for device in reseated:
            bench.buffer.later(
                bench.store.devices.confirm_seated, bench.rig.presence[device.serial].id
            )
        bench.monitor.commit_fully()
        bench.rig.read_roster()

    @staticmethod
    def devices_of(bench: BenchSession) -> list[Device]:
        on_bench = (d for board in bench.rig.active_boards if not board.away for d in board.devices)
        return [device for device in on_bench if bench.rig.presence[device.serial].reseated]

    @property
    def activity(self) -> str:
        return "Self-test of the devices that were put into sockets"


def badly_seated(bench: BenchSession, devices: Sequence[Device]) -> list[str]:
    """Describe each device that fails its self-test, unless its last readout shows it is dead."""
    found = []
    for device, faults in _wiring_faults(bench, devices).items():
        place = f"board {device.board}, site {device.site} ({device.serial}): {', '.join(faults)}"
        bits = bench.store.results.latest_failing_bits(bench.rig.presence[device.serial].id)
        # A dead DQ or die looks like a wiring fault, and fails half of the words on any tester.
        if bits < bench.rig.plan.parts[device.part].geometry.words / 4:
            found.append(place)
        else:
            message = f"The self-test failed, as this device's readout did, at {place}."
            bench.buffer.event("info", "self-test", message, device.serial)
    return found


def _wiring_faults(bench: BenchSession, devices: Sequence[Device]) -> dict[Device, list[str]]:
    testable = {board.name for board in bench.rig.active_boards if board.tester}
    if devices := [device for device in devices if device.board in testable]:
        # Wiring shows at any temperature, but the first power-up belongs near the room's.
        bench.conditions.establish_readout(ROOM_C, {})
    found: dict[Device, list[str]] = {}

    def test(board: BoardState) -> None:
        search = partial(bench.conditions.read_windows.search, board)
        no_window = _unless_cut(bench, board, search)
        for device in (device for device in devices if device.board == board.name):
            faults = _unless_cut(bench, board, partial(_probe, bench, device))
            found[device] = [*faults, *filter(None, [no_window])]

    boards = (bench.rig.boards[device.board] for device in devices)
    bench.monitor.side_by_side({board: partial(test, board) for board in boards})
    return {device: found[device] for device in devices if found[device]}


def _unless_cut(bench: BenchSession, board: BoardState, find_faults: Callable[[], Found]) -> Found:
    """Look again for faults that a power cut may have caused, since it looks like empty sockets."""
    for _ in range(_TRIES):
        faults = find_faults()
        bench.monitor.look_at_bias(board)
        if faults:
            bench.monitor.await_rails(board)
        if not board.may_have_lost_start_up:
            break
        bench.testers.start_up(board)
        if not faults:
            break
    return faults


def _probe(bench: BenchSession, device: Device) -> Sequence[str]:
    return bench.testers.measure(
        bench.rig.boards[device.board],
        lambda tester: tester.self_test(device.site, bench.monitor.wait),
    )
