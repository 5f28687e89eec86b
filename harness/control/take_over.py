"""Learning the bench's state as a run begins, and keeping on what an earlier process left."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import partial
from operator import methodcaller

from harness.campaign.operating_points import highest_voltage_v
from harness.campaign.progress import Phase, StoredStep
from harness.campaign.records import IsolationCause
from harness.control.bias import BiasControl
from harness.control.endings import Halt, Trip
from harness.control.incidents import Incidents
from harness.control.interlocks import tripped_by_watchdog
from harness.control.monitor import Monitor
from harness.control.readings import read_bench
from harness.control.retry import retry
from harness.control.rig import BoardState, Rig
from harness.store.write_buffer import WriteBuffer

_SAME_V = 0.015


@dataclass(frozen=True)
class TakeOver:
    rig: Rig
    monitor: Monitor
    incidents: Incidents
    buffer: WriteBuffer
    bias: BiasControl
    may_be_live: bool
    last_setpoints: dict[int, float]
    """Those that were logged, by the id of their source."""
    step: StoredStep | None
    """The first that is not done."""

    def carry_out(self) -> None:
        rig, monitor, may_be_live = self.rig, self.monitor, self.may_be_live
        for board in rig.boards.values():
            board.voltage_v = None
        # An instrument that is slow to answer must not keep the rails of another from being judged.
        with monitor.looked_on_by(self._judge_rails_not_yet_ours):
            for chamber in rig.chambers:
                arm = methodcaller("arm", *chamber.limits_c)
                retry(monitor, partial(chamber.link.use_twice, arm))
            if may_be_live:
                monitor.poll()
            for board in rig.boards.values():
                retry(monitor, partial(_read_rails, board))
                self._trip_on_meddling(board)
                if may_be_live:
                    self._adopt(board)
                else:
                    board.voltage_v = 0.0
        if not may_be_live:
            self._require_thermocouples()
        monitor.poll()
        for chamber in rig.chambers:
            if chamber.link.driver.attested:
                # Only a person can say what an oven worked by hand was left doing.
                chamber.changing = may_be_live
            elif chamber.reading:
                chamber.known_off = not chamber.reading.running

    def _require_thermocouples(self) -> None:
        """One left unplugged while the chamber was open should not cost its board."""
        read_bench(self.rig, self.monitor.clock.now_s())
        for board in self.rig.active_boards:
            if board.thermocouple_open and not board.away:
                raise Halt(
                    f"The thermocouple of board {board.name} is open. Connect it, then resume."
                )

    def _judge_rails_not_yet_ours(self) -> None:
        for board in self.rig.boards.values():
            if board.voltage_v is None:
                self._trip_on_meddling(board)

    def _trip_on_meddling(self, board: BoardState) -> None:
        for rail in board.rails:
            if not ((reading := rail.reading) and reading.on):
                continue
            if not self.may_be_live:
                raise Trip(f"Someone else switched {rail.name} on.")
            ours_v = {rail.planned.volts(voltage_v) for voltage_v in self._reached_v(board)}
            # Where one rail follows another, the board may have been between two of its voltages.
            if any(each.planned.follows for each in board.rails):
                ours_v.add(min(max(reading.set_voltage_v, min(ours_v)), max(ours_v)))
            ours_v.add(self.last_setpoints.get(rail.source_id, 0.0))
            if all(abs(reading.set_voltage_v - v) > _SAME_V for v in ours_v):
                raise Trip(
                    f"Someone else set {rail.name} to {reading.set_voltage_v:g} V while no process "
                    "was watching."
                )

    def _reached_v(self, board: BoardState) -> Collection[float]:
        """Return the plan's voltages, less the higher ones that only later steps ask for."""
        step, plan = self.step, self.rig.plan
        if step is None or board.name not in plan.boards:
            return board.setup.planned_v
        at_readout = step.phase != Phase.STRESS
        highest_v = highest_voltage_v(plan, board.name, step.readout_hours, at_readout=at_readout)
        return [voltage_v for voltage_v in board.setup.planned_v if voltage_v <= highest_v]

    def _adopt(self, board: BoardState) -> None:
        readings = [(rail, rail.reading) for rail in board.rails if rail.reading]
        for rail, reading in readings:
            if reading.trip and not tripped_by_watchdog(reading) and board.active:
                reason = f"{rail.name} tripped ({reading.trip})"
                return self.incidents.isolate(board, IsolationCause.SUPPLY, reason)
        voltage_v = next(
            round(it.set_voltage_v, 3) for rail, it in readings if rail.planned.is_main
        )
        steady = all(
            reading.on
            and not reading.trip
            and abs(reading.set_voltage_v - rail.planned.volts(voltage_v)) <= _SAME_V
            for rail, reading in readings
        )
        if board.active and steady and voltage_v:
            return self.bias.rearm(board, voltage_v)
        self.bias.remove(board, at_once=True)
        if board.active and self.rig.plan.is_stressed(board.name):
            message = f"Board {board.name} lost its bias while no process was watching."
            self.buffer.event("deviation", "bias lost", message, board.name)
        return None


def _read_rails(board: BoardState) -> None:
    for rail in board.rails:
        (rail.reading,) = rail.link.use_twice(methodcaller("read", [rail.channel]))
