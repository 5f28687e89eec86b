"""A Keysight 34970A, 34972A or DAQ970A with a 20-channel multiplexer in each slot."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, Literal

from instruments.clock import Clock
from instruments.sim.oven import ROOM_C
from instruments.sim.scpi import Handler, Request, ScpiError, ScpiSimulator

_OVERLOAD, _OVERLOAD_BIT = 9.9e37, 8
_INPUTS_PER_CARD = 20
_MICROVOLTS_PER_K = {"B": 1, "E": 64, "J": 52, "K": 41, "N": 28, "R": 7, "S": 7, "T": 43}
_THERMOCOUPLE = "[SENSe:]TEMPerature:TRANsducer:TCouple"


@dataclass
class _Channel:
    thermocouple: str = "J"
    junction: str = "INT"
    unit: str = "C"
    checks_for_open: bool = False


class KeysightDaqSimulator(ScpiSimulator):
    driver_settings: ClassVar[dict[str, Any]] = {"thermocouple": "K"}

    def __init__(
        self,
        probes: Mapping[int, Callable[[], float | None]],
        clock: Clock,
        serial: str = "SIM0001",
        *,
        model: Literal["34970A", "34972A", "DAQ970A"] = "DAQ970A",
        thermocouple: str = "K",
        ascending: bool = True,
    ) -> None:
        """Channels start at 101. One without a probe is open, as is a probe that gives None."""
        super().__init__()
        self.probes = probes
        self.clock = clock
        self.serial = serial
        self.model = model
        self.thermocouple = thermocouple
        self.ascending = ascending
        self._reset()

    def power_cycle(self) -> None:
        super().power_cycle()
        self._reset()

    def receive(self, data: bytes) -> bytes:
        replies = super().receive(data)
        return replies.replace(b"\n", b"\r\n") if self.model == "34970A" else replies

    def commands(self) -> Mapping[str, Handler]:
        return {
            **super().commands(),
            "*IDN?": self._identify,
            "*RST": lambda request: self._reset(),
            "ABORt": lambda request: None,
            "CONFigure:TEMPerature": self._configure,
            **self._setting(f"{_THERMOCOUPLE}:TYPE", "thermocouple", *_MICROVOLTS_PER_K),
            **self._setting(f"{_THERMOCOUPLE}:RJUNction:TYPE", "junction", "INT", "EXT", "FIX"),
            **self._setting("UNIT:TEMPerature", "unit", "C", "F"),
            f"{_THERMOCOUPLE}:CHECk": self._set_check,
            f"{_THERMOCOUPLE}:CHECk?": lambda request: ",".join(
                f"{channel.checks_for_open:d}" for channel in self._listed(request)
            ),
            "[SENSe:]TEMPerature:NPLCycles": partial(_accept_number, 0.02, 200),
            "ROUTe:SCAN": self._set_scan,
            "TRIGger:SOURce": partial(_accept_word, "IMM", "IMMEDIATE"),
            "TRIGger:COUNt": partial(_accept_number, 1, 1),
            "FORMat:READing:UNIT": partial(self._set_format, "unit"),
            "FORMat:READing:CHANnel": partial(self._set_format, "channel"),
            "READ?": self._read,
        }

    def _reset(self) -> None:
        self._channels: dict[int, _Channel] = {}
        self._scan: list[int] = []
        self._shows = {"unit": False, "channel": False}

    def _identify(self, request: Request) -> str:
        if self.model == "34970A":
            return f"HEWLETT-PACKARD,34970A,0,{self.serial}"
        maker = "Agilent" if self.model == "34972A" else "Keysight"
        return f"{maker} Technologies,{self.model},{self.serial},1.0"

    def _configure(self, request: Request) -> None:
        sensor, kind = (*request.arguments, "J", "J")[:2]
        if sensor not in ("TC", "TCOUPLE") or kind not in _MICROVOLTS_PER_K:
            raise ScpiError(-224)
        if not request.channels or not all(map(_exists, request.channels)):
            raise ScpiError(-222)
        self._channels |= {number: _Channel(kind) for number in request.channels}
        self._shows = dict.fromkeys(self._shows, False)
        self._set_scan(request)

    def _listed(self, request: Request) -> list[_Channel]:
        if not all(number in self._channels for number in request.channels):
            raise ScpiError(-221)
        return [self._channels[number] for number in request.channels or self._scan]

    def _setting(self, header: str, name: str, *choices: str) -> dict[str, Handler]:
        def put(request: Request) -> None:
            if request.word() not in choices:
                raise ScpiError(-224)
            for channel in self._listed(request):
                setattr(channel, name, request.word())

        def get(request: Request) -> str:
            return ",".join(getattr(channel, name) for channel in self._listed(request))

        return {header: put, f"{header}?": get}

    def _set_check(self, request: Request) -> None:
        for channel in self._listed(request):
            channel.checks_for_open = request.boolean()

    def _set_scan(self, request: Request) -> None:
        self._listed(request)
        self._scan = sorted(set(request.channels), reverse=not self.ascending)

    def _set_format(self, field: str, request: Request) -> None:
        self._shows[field] = request.boolean()

    def _read(self, request: Request) -> str:
        if not self._scan:
            raise ScpiError(-221)
        shows_unit, shows_channel = self._shows.values()
        readings = []
        for number in self._scan:
            channel = self._channels[number]
            unit = " " + channel.unit if shows_unit else ""
            label = f",{number}" if shows_channel else ""
            readings.append(f"{self._measure(number, channel):+.8E}{unit}{label}")
        return ",".join(readings)

    def _measure(self, number: int, channel: _Channel) -> float:
        probe = self.probes.get(number)
        sensed_c = probe() if probe else None
        if sensed_c is None:
            if channel.checks_for_open:
                self.event_status |= _OVERLOAD_BIT
                return _OVERLOAD
            # A floating input gives a number that looks like a temperature.
            sensed_c = 60.0 + 40.0 * math.sin(self.clock.now_s() / 300.0 + number)
        if channel.thermocouple != self.thermocouple:
            gain = _MICROVOLTS_PER_K[self.thermocouple] / _MICROVOLTS_PER_K[channel.thermocouple]
            sensed_c = ROOM_C + (sensed_c - ROOM_C) * gain
        return sensed_c if channel.unit == "C" else sensed_c * 1.8 + 32.0


def _exists(channel: int) -> bool:
    slot, place = divmod(channel, 100)
    return 1 <= slot <= 3 and 1 <= place <= _INPUTS_PER_CARD


def _accept_number(low: float, high: float, request: Request) -> None:
    request.number(low, high)


def _accept_word(short: str, long: str, request: Request) -> None:
    if request.word() not in (short, long):
        raise ScpiError(-224)
