"""Rohde & Schwarz HMP4040."""

from collections.abc import Mapping
from typing import ClassVar

from instruments.clock import Clock
from instruments.sim.output import Output
from instruments.sim.scpi import Handler, Request, ScpiError
from instruments.sim.supplies.base import SupplySimulator, accept, rated, regulation


class HMP4040Simulator(SupplySimulator):
    identity = "HAMEG,HMP4040,{serial},HW50020001/SW2.51"
    ratings = rated(*[(32.05, 10.01)] * 4)
    over_voltage_range_v: ClassVar = dict.fromkeys(ratings, (0.1, 32.5))
    trip_switches_off = True

    def __init__(
        self, outputs: Mapping[int, Output], clock: Clock, serial: str = "SIM0001"
    ) -> None:
        super().__init__(outputs, clock, serial)
        self._master_switch = False
        self._waiting: set[int] = set()
        """Channels that are selected while the master switch is off."""

    @property
    def _master_on(self) -> bool:
        return self._master_switch or any(output.on for output in self.outputs.values())

    def commands(self) -> Mapping[str, Handler]:
        protection = "[SOURce:]VOLTage:PROTection"
        return {
            **super().commands(),
            **self.level_commands(),
            **self.selection_commands("OUTP", "OUT", "OUTPUT"),
            **dict.fromkeys(("SYSTem:REMote", "SYSTem:LOCal", "SYSTem:MIX"), accept),
            "OUTPut[:STATe]": self.setter(self.set_output),
            "OUTPut[:STATe]?": self.getter(lambda output: str(int(output.on))),
            "OUTPut:SELect": self.setter(lambda each, request: self._mark(each, request.boolean())),
            "OUTPut:SELect?": self.channel_getter(
                lambda each: str(int(self.outputs[each].on or each in self._waiting))
            ),
            "OUTPut:GENeral": lambda request: self._switch_master(request.boolean()),
            "OUTPut:GENeral?": lambda request: str(int(self._master_on)),
            protection + "[:LEVel]": self.setter(self.set_over_voltage),
            protection + "[:LEVel]?": self.channel_getter(
                lambda each: self.number(self.over_voltage_level_v(each))
            ),
            protection + ":TRIPped?": self.trip_getter("over-voltage"),
            protection + ":CLEar": self.trip_clearer("over-voltage"),
            "FUSE[:STATe]": self.setter(self.set_trip_at_limit),
            "FUSE[:STATe]?": self.getter(lambda each: str(int(each.over_current_a is not None))),
            "FUSE:TRIPed?": self.trip_getter("over-current"),
            "STATus:QUEStionable:INSTrument:ISUMmary#:CONDition?": self.getter(
                lambda output: str(regulation(output, 2, 1))
            ),
        }

    def answer(self, line: bytes) -> str | None:
        if b";" in line:
            self.queue_error(ScpiError(-102))
            return None
        return super().answer(line)

    def describe_error(self, error: ScpiError) -> str:
        return f'{error.code}, "{error.text}"'

    def set_output(self, channel: int, request: Request) -> None:
        """Switching a channel on takes the master switch with it."""
        self._mark(channel, request.boolean())
        if request.boolean():
            self._switch_master(True)

    def reset(self) -> None:
        super().reset()
        self._master_switch = False
        self._waiting.clear()

    def _mark(self, channel: int, selected: bool) -> None:
        output = self.outputs[channel]
        if self._master_on:
            self._master_switch, output.on = True, selected
            if selected and output.trip == "over-current":
                output.trip = None
        elif selected:
            self._waiting.add(channel)
        else:
            self._waiting.discard(channel)

    def _switch_master(self, on: bool) -> None:
        self._master_switch = on
        if on:
            while self._waiting:
                self._mark(self._waiting.pop(), True)
        else:
            for channel, output in self.outputs.items():
                if output.on:
                    self._waiting.add(channel)
                output.on = False
        self.settle()
