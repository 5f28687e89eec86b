"""Keithley 2231A-30-3."""

from collections.abc import Mapping

from instruments.sim.scpi import Handler, Request, ScpiError
from instruments.sim.supplies.base import SupplySimulator, accept, rated, regulation


class Keithley2231ASimulator(SupplySimulator):
    identity = "Keithley instruments, 2231A-30-3, {serial}, 1.01-1.04"
    ratings = rated((30, 3), (30, 3), (5, 3))
    falls_back_to_root = True
    gap_s = 0.1

    enabling_energises = False
    """Unconfirmed: whether `SOURCE:OUTP:ENAB 1` switches a channel on, or only permits it."""

    def commands(self) -> Mapping[str, Handler]:
        return {
            **super().commands(),
            **self.level_commands(),
            **self.selection_commands("CH"),
            "*STB?": lambda request: "4" if self.errors else "0",
            "SYSTem:REMote": accept,
            "SYSTem:LOCal": accept,
            "[SOURce:]CHANnel:OUTPut[:STATe]": self.setter(self.set_output),
            "[SOURce:]CHANnel:OUTPut[:STATe]?": self.getter(lambda output: str(int(output.on))),
            "[SOURce:]OUTPut[:STATe][:ALL]": self._switch_all,
            "[SOURce:]OUTPut:ENABle": self.setter(self._enable),
            "STATus:OPERation:INSTrument:ISUMmary#:CONDition?": self.getter(
                lambda output: str(regulation(output, 1, 2) | 8 * output.on)
            ),
        }

    def describe_error(self, error: ScpiError) -> str:
        return f'{error.code},"{error.text}"'

    def _switch_all(self, request: Request) -> None:
        for channel in self.outputs:
            self.set_output(channel, request)
        self.settle()

    def _enable(self, channel: int, request: Request) -> None:
        if self.enabling_energises or not request.boolean():
            self.set_output(channel, request)
