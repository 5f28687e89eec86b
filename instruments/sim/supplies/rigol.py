"""Rigol DP832."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

from instruments.clock import Clock
from instruments.sim.output import Output
from instruments.sim.scpi import Handler, Request, ScpiError
from instruments.sim.supplies.base import (
    CURRENT,
    VOLTAGE,
    SupplySimulator,
    accept,
    named_channel,
    rated,
    regulation,
)

_YES_NO = ("NO", "YES")


@dataclass
class _Trip:
    """A protection that keeps its level while it is switched off."""

    attribute: str
    ranges: Mapping[int, tuple[float, float]]
    outputs: Mapping[int, Output]
    idle_levels: dict[int, float]

    def level(self, channel: int) -> float:
        armed_level: float | None = getattr(self.outputs[channel], self.attribute)
        return armed_level or self.idle_levels.get(channel, self.ranges[channel][1])

    def is_armed(self, channel: int) -> bool:
        return getattr(self.outputs[channel], self.attribute) is not None

    def set_level(self, channel: int, request: Request) -> None:
        self.idle_levels[channel] = request.number(*self.ranges[channel])
        if self.is_armed(channel):
            setattr(self.outputs[channel], self.attribute, self.idle_levels[channel])

    def switch(self, channel: int, request: Request) -> None:
        level = self.idle_levels[channel] = self.level(channel)
        setattr(self.outputs[channel], self.attribute, level if request.boolean() else None)


class DP832Simulator(SupplySimulator):
    identity = "RIGOL TECHNOLOGIES,DP832,{serial},00.01.14"
    ratings = rated((32, 3.2), (32, 3.2), (5.3, 3.2))
    over_voltage_range_v: ClassVar = {1: (0.01, 33), 2: (0.01, 33), 3: (0.01, 5.5)}
    has_over_current_level = True
    trip_switches_off = True

    def __init__(
        self, outputs: Mapping[int, Output], clock: Clock, serial: str = "SIM0001"
    ) -> None:
        super().__init__(outputs, clock, serial)
        self._over_voltage = _Trip("over_voltage_v", self.over_voltage_range_v, outputs, {})
        self._over_current = _Trip(
            "over_current_a", dict.fromkeys(outputs, (0.001, 3.3)), outputs, {}
        )

    def commands(self) -> Mapping[str, Handler]:
        return {
            **super().commands(),
            **self.level_commands(*(each.replace("ce:", "ce#:") for each in (VOLTAGE, CURRENT))),
            **self.selection_commands("CH"),
            **self._trip_commands(self._over_voltage, "OVP", "VOLTage", "over-voltage"),
            **self._trip_commands(self._over_current, "OCP", "CURRent", "over-current"),
            "*OPT?": lambda request: "0,0,0,DP8-LAN,0",
            "SYSTem:REMote": accept,
            "SYSTem:LOCal": accept,
            "APPLy?": self.channel_getter(self._describe_settings),
            "MEASure:ALL[:DC]?": self.getter(
                lambda output: (
                    f"{output.voltage_v:.4f},{output.current_a:.4f},"
                    f"{output.voltage_v * output.current_a:.3f}"
                )
            ),
            "OUTPut[:STATe]": self.setter(self.set_output),
            "OUTPut[:STATe]?": self.getter(lambda output: "ON" if output.on else "OFF"),
            "OUTPut:MODE?": self.getter(lambda output: "CC" if regulation(output, 0, 1) else "CV"),
        }

    def address(self, request: Request) -> tuple[Sequence[int], Request]:
        return named_channel(request) or super().address(request)

    def describe_error(self, error: ScpiError) -> str:
        return f'{error.code},"{error.text}"'

    def set_output(self, channel: int, request: Request) -> None:
        super().set_output(channel, request)
        if self.outputs[channel].on:
            self.outputs[channel].trip = None

    def reset(self) -> None:
        super().reset()
        self._over_voltage.idle_levels.clear()
        self._over_current.idle_levels.clear()

    def _trip_commands(self, trip: _Trip, name: str, node: str, words: str) -> dict[str, Handler]:
        output, source = f"OUTPut:{name}", f"[SOURce#:]{node}:PROTection"
        commands = {
            f"{output}:QUES?": self.trip_getter(words, _YES_NO),
            f"{source}:TRIPped?": self.trip_getter(words, _YES_NO),
            f"{output}:CLEAR": self.trip_clearer(words),
            f"{source}:CLEar": self.trip_clearer(words, switch_on=True),
        }
        for level in (f"{output}:VALue", f"{source}[:LEVel]"):
            commands[level] = self.setter(trip.set_level)
            commands[level + "?"] = self.channel_getter(lambda each: self.number(trip.level(each)))
        for state in (f"{output}[:STATe]", f"{source}:STATe"):
            commands[state] = self.setter(trip.switch)
            commands[state + "?"] = self.channel_getter(
                lambda each: "ON" if trip.is_armed(each) else "OFF"
            )
        return commands

    def _describe_settings(self, channel: int) -> str:
        output, name = self.outputs[channel], "5V/3A" if channel == 3 else "30V/3A"
        return f"CH{channel}:{name},{output.set_voltage_v:.3f},{output.current_limit_a:.4f}"
