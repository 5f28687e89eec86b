"""What simulated supplies share. A model adds its command table and its quirks."""

import functools
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields
from operator import attrgetter
from typing import Any, ClassVar

from instruments.clock import Clock
from instruments.roles import ChannelRating
from instruments.sim.output import Output
from instruments.sim.scpi import Handler, Request, ScpiError, ScpiSimulator

VOLTAGE = "[SOURce:]VOLTage[:LEVel][:IMMediate][:AMPLitude]"
CURRENT = "[SOURce:]CURRent[:LEVel][:IMMediate][:AMPLitude]"
MEASURED_VOLTAGE = "MEASure[:SCALar][:VOLTage][:DC]?"
MEASURED_CURRENT = "MEASure[:SCALar]:CURRent[:DC]?"

_STATE_OF = attrgetter(*(field.name for field in fields(Output) if field.compare))
_PACING_SLACK = 0.5
"""The share of a required gap that is enforced, so that two sped-up clocks may differ a little."""


def accept(request: Request) -> None:
    """For a command that changes nothing that is simulated."""


class SupplySimulator(ScpiSimulator):
    ratings: ClassVar[Mapping[int, ChannelRating]]
    driver_settings: ClassVar[dict[str, Any]] = {}
    identity: ClassVar[str]
    """The `*IDN?` reply, with `{serial}` in it."""
    over_voltage_range_v: ClassVar[Mapping[int, tuple[float, float]]] = {}
    number_format: ClassVar[str] = "%.3f"
    has_over_current_level: ClassVar[bool] = False
    trip_switches_off: ClassVar[bool] = False
    gap_s = 0.0
    """A line that comes sooner than this after the one before is lost."""

    def __init__(
        self, outputs: Mapping[int, Output], clock: Clock, serial: str = "SIM0001"
    ) -> None:
        super().__init__()
        self.outputs = outputs
        self.clock = clock
        self.serial = serial
        self.selected = 1
        self.lines_lost = 0
        """How many lines came too soon."""
        self._ready_s = float("-inf")
        self._getters: set[Handler] = set()
        self._repeatable: tuple[object, str | None] | None = None
        self.number: Callable[[float], str] = functools.lru_cache(256)(self.number_format.__mod__)

    def commands(self) -> Mapping[str, Handler]:
        return {
            **super().commands(),
            "*IDN?": lambda request: self.identity.format(serial=self.serial),
            "*RST": lambda request: self.reset(),
        }

    def answer(self, line: bytes) -> str | None:
        if self.trip_switches_off:
            self._switch_off_tripped()
        if not self.gap_s:
            return self._answer_or_repeat(line)
        now_s = self.clock.now_s()
        if now_s < self._ready_s:
            self.lines_lost += 1
            return None
        reply = super().answer(line)
        # A busy server may find several well-paced settings waiting together. Only a reply
        # proves when the client last acted, so the gaps are counted up from the last reply.
        self._ready_s = (self._ready_s if reply is None else now_s) + self.gap_s * _PACING_SLACK
        return reply

    def _answer_or_repeat(self, line: bytes) -> str | None:
        """A steady bench is asked the same thing for weeks, and gives the same reply."""
        asked = (line, [_STATE_OF(output) for output in self.outputs.values()])
        if self._repeatable and self._repeatable[0] == asked:
            return self._repeatable[1]
        reply = super().answer(line)
        only_looked = all(handler in self._getters for handler, _ in self._parsed[line])
        self._repeatable = (asked, reply) if only_looked and not self.errors else None
        return reply

    def power_cycle(self) -> None:
        super().power_cycle()
        self._repeatable = None
        self._ready_s = float("-inf")
        self.reset()

    def reset(self) -> None:
        self.selected = 1
        for output in self.outputs.values():
            output.on, output.trip = False, None
            output.set_voltage_v, output.current_limit_a = 0.0, 1.0
            output.over_voltage_v = output.over_current_a = output.watchdog_deadline_s = None
            output.settle()

    def address(self, request: Request) -> tuple[Sequence[int], Request]:
        """The channels that a request is for, and what else it says."""
        if request.channels:
            raise ScpiError(-108)
        return (self.selected if request.suffix is None else request.suffix,), request

    def getter(self, describe: Callable[[Output], str]) -> Handler:
        handler = self.channel_getter(lambda channel: describe(self.outputs[channel]))
        self._getters.add(handler)
        return handler

    def channel_getter(self, describe: Callable[[int], str]) -> Handler:
        known: dict[Request, Sequence[int]] = {}

        def handler(request: Request) -> str:
            channels = known.get(request)
            if channels is None:
                channels, rest = self._existing(request)
                if rest.arguments:
                    raise ScpiError(-108)
                if (request.channels or request.suffix) and len(known) < 64:
                    known[request] = channels
            return ",".join(map(describe, channels))

        return handler

    def setter(self, change: Callable[[int, Request], None]) -> Handler:
        def handler(request: Request) -> None:
            channels, rest = self._existing(request)
            for channel in channels:
                change(channel, rest)
            self.settle()

        return handler

    def settle(self) -> None:
        for output in self.outputs.values():
            output.settle()
        if self.trip_switches_off:
            self._switch_off_tripped()

    def level_commands(self, voltage: str = VOLTAGE, current: str = CURRENT) -> dict[str, Handler]:
        return {
            voltage: self.setter(self.set_voltage),
            voltage + "?": self.getter(lambda output: self.number(output.set_voltage_v)),
            current: self.setter(self.set_current_limit),
            current + "?": self.getter(lambda output: self.number(output.current_limit_a)),
            MEASURED_VOLTAGE: self.getter(lambda output: self.number(output.voltage_v)),
            MEASURED_CURRENT: self.getter(lambda output: self.number(output.current_a)),
        }

    def selection_commands(self, *prefixes: str) -> dict[str, Handler]:
        """`prefixes` are the words before the digit in a channel's name."""

        def select(name: str) -> None:
            for channel in self.outputs:
                if name in (f"{prefix}{channel}" for prefix in ("", *prefixes)):
                    self.selected = channel
                    return
            raise ScpiError(-224)

        return {
            "INSTrument:NSELect": lambda request: select(f"{request.number():g}"),
            "INSTrument:NSELect?": lambda request: str(self.selected),
            "INSTrument[:SELect]": lambda request: select(request.word()),
            "INSTrument[:SELect]?": lambda request: f"{prefixes[0]}{self.selected}",
        }

    def trip_getter(self, trip: str, words: tuple[str, str] = ("0", "1")) -> Handler:
        return self.getter(lambda output: words[output.trip == trip])

    def trip_clearer(self, *trips: str, switch_on: bool = False) -> Handler:
        def clear(channel: int, request: Request) -> None:
            output = self.outputs[channel]
            if output.trip in trips:
                output.trip = None
                output.on = output.on or switch_on

        return self.setter(clear)

    def set_voltage(self, channel: int, request: Request) -> None:
        self.outputs[channel].set_voltage_v = request.number(0, self.ratings[channel].max_voltage_v)

    def set_current_limit(self, channel: int, request: Request) -> None:
        """An armed trip that has no level of its own follows the limit."""
        output = self.outputs[channel]
        output.current_limit_a = request.number(0, self.ratings[channel].max_current_a)
        if output.over_current_a is not None and not self.has_over_current_level:
            output.over_current_a = output.current_limit_a

    def set_output(self, channel: int, request: Request) -> None:
        self.outputs[channel].on = request.boolean()

    def set_over_voltage(self, channel: int, request: Request) -> None:
        self.outputs[channel].over_voltage_v = request.number(*self.over_voltage_range_v[channel])

    def over_voltage_level_v(self, channel: int) -> float:
        level_v = self.outputs[channel].over_voltage_v
        return self.over_voltage_range_v[channel][1] if level_v is None else level_v

    def set_trip_at_limit(self, channel: int, request: Request) -> None:
        output = self.outputs[channel]
        output.over_current_a = output.current_limit_a if request.boolean() else None

    def _existing(self, request: Request) -> tuple[Sequence[int], Request]:
        channels, rest = self.address(request)
        if not all(channel in self.outputs for channel in channels):
            raise ScpiError(-222)
        return channels, rest

    def _switch_off_tripped(self) -> None:
        for output in self.outputs.values():
            if output.trip:
                output.on = False


def regulation(output: Output, constant_voltage: int, constant_current: int) -> int:
    """The model's status bit for the way that an output is regulating, or 0."""
    if not output.on or output.trip:
        return 0
    return constant_current if output.constant_current else constant_voltage


def rated(*limits: tuple[float, float]) -> Mapping[int, ChannelRating]:
    return {index + 1: ChannelRating(*limit) for index, limit in enumerate(limits)}


def named_channel(request: Request) -> tuple[Sequence[int], Request] | None:
    """Take a leading `CH2` from the arguments."""
    if not request.arguments or not re.fullmatch("CH[0-9]", request.arguments[0]):
        return None
    return (int(request.arguments[0][2]),), request._replace(arguments=request.arguments[1:])
