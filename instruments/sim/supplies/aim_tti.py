"""Aim-TTi PL303QMD-P."""

from collections.abc import Mapping
from typing import ClassVar

from instruments.clock import Clock
from instruments.sim.output import Output
from instruments.sim.scpi import Handler, Request, ScpiError
from instruments.sim.supplies.base import SupplySimulator, accept, rated, regulation

_TRIP_EVENTS = {"over-voltage": 4, "over-current": 8}
_HIGHEST_OVER_CURRENT_A = 3.15
_OUT_OF_RANGE = 100


class PL303QMDSimulator(SupplySimulator):
    identity = "THURLBY THANDAR, PL303QMD-P, {serial}, 3.05-4.06"
    ratings = rated((30, 3), (30, 3))
    over_voltage_range_v: ClassVar = dict.fromkeys(ratings, (0.01, 31.5))
    reply_end = b"\r\n"
    has_over_current_level = True
    trip_switches_off = True

    def __init__(
        self, outputs: Mapping[int, Output], clock: Clock, serial: str = "SIM0001"
    ) -> None:
        super().__init__(outputs, clock, serial)
        self._events = dict.fromkeys(outputs, 0)
        self._noted_trips: set[int] = set()
        self._execution_error = 0

    def commands(self) -> Mapping[str, Handler]:
        outputs = self.outputs
        common = {name: each for name, each in super().commands().items() if name[0] == "*"}
        return {
            **common,
            "V#[V]": self.setter(self.set_voltage),
            "V#?": self.channel_getter(lambda each: f"V{each} {outputs[each].set_voltage_v:.3f}"),
            "I#": self.setter(self.set_current_limit),
            "I#?": self.channel_getter(lambda each: f"I{each} {outputs[each].current_limit_a:.3f}"),
            "V#O?": self.getter(lambda output: f"{output.voltage_v:.3f}V"),
            "I#O?": self.getter(lambda output: f"{output.current_a:.3f}A"),
            "OP#": self.setter(self.set_output),
            "OP#?": self.getter(lambda output: str(int(output.on))),
            "OPALL": self._switch_all,
            "OVP#": self.setter(self.set_over_voltage),
            "OVP#?": self.channel_getter(
                lambda each: f"VP{each} {self.over_voltage_level_v(each):.2f}"
            ),
            "OCP#": self.setter(self._set_over_current),
            "OCP#?": self.channel_getter(
                lambda each: (
                    f"CP{each} {outputs[each].over_current_a or _HIGHEST_OVER_CURRENT_A:.3f}"
                )
            ),
            "LSR#?": self.channel_getter(self._take_events),
            "TRIPRST": self._clear_every_trip,
            "EER?": self._take_execution_error,
            "QER?": lambda request: "0",
            "LOCAL": accept,
        }

    def answer(self, line: bytes) -> str | None:
        self._latch_events()
        return super().answer(line)

    def settle(self) -> None:
        super().settle()
        self._latch_events()

    def queue_error(self, error: ScpiError) -> None:
        super().queue_error(error)
        if error.code <= -200:
            self._execution_error = _OUT_OF_RANGE

    def reset(self) -> None:
        super().reset()
        self._events = dict.fromkeys(self.outputs, 0)
        self._noted_trips.clear()
        self._execution_error = 0

    def _latch_events(self) -> None:
        for channel, output in self.outputs.items():
            self._events[channel] |= regulation(output, 1, 2)
            if output.trip is None:
                self._noted_trips.discard(channel)
            elif channel not in self._noted_trips:
                self._noted_trips.add(channel)
                self._events[channel] |= _TRIP_EVENTS.get(output.trip, 64)

    def _take_events(self, channel: int) -> str:
        events, self._events[channel] = self._events[channel], 0
        return str(events)

    def _take_execution_error(self, request: Request) -> str:
        code, self._execution_error = self._execution_error, 0
        return str(code)

    def _set_over_current(self, channel: int, request: Request) -> None:
        self.outputs[channel].over_current_a = request.number(0.001, _HIGHEST_OVER_CURRENT_A)

    def _switch_all(self, request: Request) -> None:
        for channel in self.outputs:
            self.set_output(channel, request)
        self.settle()

    def _clear_every_trip(self, request: Request) -> None:
        for output in self.outputs.values():
            output.trip = None
        self.settle()
