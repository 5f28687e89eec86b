"""The two programmable channels of a Siglent SPD3303X."""

from collections.abc import Mapping, Sequence

from instruments.sim.scpi import Handler, Request, ScpiError
from instruments.sim.supplies.base import SupplySimulator, named_channel, rated

_TRACKING_BITS = (0b0100, 0b1100, 0b1000)


class SPD3303XSimulator(SupplySimulator):
    identity = "Siglent Technologies,SPD3303X,{serial},1.01.01.02.05,V3.0"
    ratings = rated((32, 3.2), (32, 3.2))
    gap_s = 0.1
    _tracking = 0

    def commands(self) -> Mapping[str, Handler]:
        return {
            **super().commands(),
            **self.level_commands("[CH#:]VOLTage", "[CH#:]CURRent"),
            "OUTPut": self._switch,
            "OUTPut:TRACK": self._track,
            "SYSTem:STATus?": self._status,
        }

    def address(self, request: Request) -> tuple[Sequence[int], Request]:
        return named_channel(request) or super().address(request)

    def answer(self, line: bytes) -> str | None:
        if line.endswith(b"\r"):
            self.queue_error(ScpiError(-113))
            return None
        return super().answer(line)

    def describe_error(self, error: ScpiError) -> str:
        return f"{error.code}  {error.text}" if error.code else "0 No Error"

    def reset(self) -> None:
        super().reset()
        self._tracking = 0

    def _switch(self, request: Request) -> None:
        if request.arguments[:1] == ("CH3",):
            return
        self.setter(self.set_output)(request)
        if self._tracking:
            for channel in self.outputs:
                self.set_output(channel, self.address(request)[1])
            self.settle()

    def _track(self, request: Request) -> None:
        self._tracking = int(request.number(0, 2))

    def _status(self, request: Request) -> str:
        word = _TRACKING_BITS[self._tracking]
        for channel, output in self.outputs.items():
            word |= (output.constant_current | output.on << 4) << channel - 1
        return f"0x{word:04X}"
