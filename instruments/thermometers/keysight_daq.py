"""Keysight 34970A, 34972A and DAQ970A loggers, reading thermocouples."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal

from pydantic import Field

from instruments.errors import InstrumentError, LinkError
from instruments.links.base import LinkStyle
from instruments.roles import DriverContext, DriverSettings, Identity, Thermometer
from instruments.scpi import (
    SIMULATED_SERIAL_PREFIX,
    Conversation,
    decode,
    malformed,
    parse_boolean,
    parse_identity,
    parse_integer,
    split_fields,
)

_MODELS = ("34970A", "34972A", "DAQ970A")
_POWER_ON_BIT = 128
# No thermocouple reads beyond these. An open one reads as an overload, ±9.9E37.
_COLDEST_C, _HOTTEST_C = -270.0, 1820.0
_SWEEP = b"*ESR?;:READ?"
# Each reading carries its unit and channel, so a changed set-up cannot pass for a temperature.
_READING = rb"([+-]?\d\.\d+E[+-]\d\d)(?: ?C|(?<=E\+37)[ A-Z]*),\+?(\d{3})"
# What a reading does not show, such as the thermocouple type, is read back this often.
_RECHECK_S = 900.0
_PAUSE_AFTER_SET_UP_S = 0.05


class KeysightDaqSettings(DriverSettings):
    thermocouple: Literal["B", "E", "J", "K", "N", "R", "S", "T"] = Field(
        description='the thermocouples\' type, such as "K"'
    )


class KeysightDaq(Thermometer):
    link_style = LinkStyle("bytes", xon_xoff=True, timeout_s=4.5)
    settings_model = KeysightDaqSettings
    settings: KeysightDaqSettings

    def __init__(self, link: Any, settings: KeysightDaqSettings, context: DriverContext) -> None:
        super().__init__(link, settings, context)
        self._talk = Conversation(link, context.clock)
        self._scanned: set[int] = set()
        self._sweep_pattern = re.compile(b"")
        self._recheck_at_s = 0.0

    def connect(self) -> Identity:
        self._scanned = set()
        self.link.open()
        identity = parse_identity(self._talk.query("*IDN?"))
        if identity.model not in _MODELS:
            raise InstrumentError(
                f"{self.context.name}: this is a {identity.maker} {identity.model}, "
                f"not one of {', '.join(_MODELS)}; check its address"
            )
        # A 34970A has no serial number in which to say so.
        if identity.firmware.startswith(SIMULATED_SERIAL_PREFIX):
            return replace(identity, simulated=True)
        return identity

    def facts(self) -> dict[str, str]:
        return {"wire units": "°C", "thermocouples": f"type {self.settings.thermocouple}"}

    def read(self, channels: Sequence[int]) -> Sequence[float | None]:
        if not channels:
            return []
        if not self._scanned.issuperset(channels):
            self._set_up(self._scanned.union(channels))
        values = self._sweep()
        if values is None:
            self._set_up(self._scanned)
            values = self._sweep()
            if values is None:
                raise LinkError(f"{self.context.name}: it keeps restarting")
        if self.context.clock.now_s() >= self._recheck_at_s:
            self._require_set_up(self._scanned)
        return [values[n] if _COLDEST_C <= values[n] <= _HOTTEST_C else None for n in channels]

    def _sweep(self) -> dict[int, float] | None:
        """Return None if the logger has been off since it was set up."""
        reply = self._talk.query_bytes(_SWEEP)
        if match := self._sweep_pattern.fullmatch(reply):
            fields = match.groups()
            if int(fields[0]) & _POWER_ON_BIT:
                return None
            values = {int(fields[i + 1]): float(fields[i]) for i in range(1, len(fields), 2)}
            if values.keys() == self._scanned:
                return values
        elif parse_integer(decode(reply).partition(";")[0]) in range(_POWER_ON_BIT, 256):
            return None
        raise malformed(reply, f"a reading in °C for each of channels {sorted(self._scanned)}")

    def _set_up(self, channels: set[int]) -> None:
        for channel in channels:
            if not (101 <= channel <= 399 and channel % 100):
                raise InstrumentError(
                    f"{self.context.name}: there is no channel {channel}; a channel is "
                    "100 times the slot plus the input, so the first is 101"
                )
        self._scanned = set()
        listed = _channel_list(channels)
        for command in (
            "ABOR",
            "*CLS",
            # First, because it resets all that follows.
            f"CONF:TEMP TC,{self.settings.thermocouple},{listed}",
            f"TEMP:TRAN:TC:RJUN:TYPE INT,{listed}",
            f"UNIT:TEMP C,{listed}",
            f"TEMP:TRAN:TC:CHEC ON,{listed}",
            f"TEMP:NPLC 1,{listed}",
            f"ROUT:SCAN {listed}",
            "TRIG:SOUR IMM",
            "TRIG:COUN 1",
            "FORM:READ:UNIT ON",
            "FORM:READ:CHAN ON",
        ):
            self._talk.send(command)
        error = self._talk.query("SYST:ERR?")
        if parse_integer(error.partition(",")[0]):
            raise InstrumentError(
                f"{self.context.name}: it refused to set up channels {sorted(channels)} "
                f"({error}); check that a multiplexer card has them"
            )
        self._require_set_up(channels)
        readings = b",".join([_READING] * len(channels))
        self._sweep_pattern = re.compile(rb"\+?(\d{1,3});" + readings + rb"\r?")
        # A pause is a sign of life, between a long set-up and a sweep that may time out.
        self.context.clock.sleep(_PAUSE_AFTER_SET_UP_S)

    def _require_set_up(self, channels: set[int]) -> None:
        self._scanned = set()
        types, junctions, checks = (
            split_fields(
                self._talk.query(f"TEMP:TRAN:TC:{setting}? {_channel_list(channels)}"),
                len(channels),
            )
            for setting in ("TYPE", "RJUN:TYPE", "CHEC")
        )
        if (
            set(types) != {self.settings.thermocouple}
            or set(junctions) != {"INT"}
            or not all(map(parse_boolean, checks))
        ):
            raise InstrumentError(
                f"{self.context.name}: channels {sorted(channels)} did not keep their set-up "
                f"(types {types}, reference junctions {junctions}, open-sensor checks {checks}), "
                "so recent readings may be wrong; make sure that nobody else is using it"
            )
        self._scanned = channels
        self._recheck_at_s = self.context.clock.now_s() + _RECHECK_S


def _channel_list(channels: set[int]) -> str:
    return f"(@{','.join(map(str, sorted(channels)))})"
