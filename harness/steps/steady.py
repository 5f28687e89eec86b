"""Whether a board stayed at a step's conditions for as long as its tester was measuring."""

from collections.abc import Iterator
from contextlib import contextmanager

from harness.control.rig import Bias
from harness.control.session import BenchSession
from harness.steps.base import BoardStep


class SteadyBoard:
    def __init__(self, bench: BenchSession, step: BoardStep) -> None:
        self._bench = bench
        self.board = board = bench.rig.boards[step.board]
        self.within_c = bench.conditions.establish_readout(
            step.temperature_c, {board: step.voltage_v}
        )
        self._voltage_v, self._supply_restarts = step.voltage_v, board.supply_restarts
        self.steady = self._bias() is not None
        """Whether it began in tolerance, and every poll since has found it so."""

    def bias_throughout(self) -> Bias | None:
        """Return None unless all was well. A rail that collapsed must not pass for failing bits."""
        self._bench.monitor.look_at_bias(self.board)
        return self._bias() if self.steady else None

    def look_on(self) -> None:
        self.steady = self.steady and self._bias() is not None

    def _bias(self) -> Bias | None:
        # A cut between two polls wipes the parts, and its only sign is in the supply's link.
        if self.board.supply_restarts != self._supply_restarts or self.board.may_have_lost_start_up:
            return None
        return self.board.bias(self._voltage_v) if self.board.within(self.within_c) else None


@contextmanager
def held_steady(bench: BenchSession, step: BoardStep) -> Iterator[SteadyBoard]:
    """Take a board to a step's conditions, and note whether it stays there during the block."""
    held = SteadyBoard(bench, step)
    with bench.monitor.looked_on_by(held.look_on):
        yield held
