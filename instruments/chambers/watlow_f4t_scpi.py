"""Watlow F4T over SCPI, which has no alarms, limits or error queue."""

import re
from typing import Any

from pydantic import Field

from instruments.chambers.common import CheckedChamber, StatedRange, Unit, credible
from instruments.errors import LinkError
from instruments.links.base import LinkStyle
from instruments.roles import ChamberReading, DriverContext, Identity
from instruments.scpi import (
    Conversation,
    malformed,
    parse_boolean,
    parse_identity,
    parse_measurement,
    parse_number,
)

_UNITS = {"C": Unit.CELSIUS, "F": Unit.FAHRENHEIT}
_OLDEST_FIRMWARE = (4, 5)
_SETTLE_S = 0.5


class WatlowF4TScpiSettings(StatedRange):
    event: int = Field(ge=1, le=7, description="the event output that runs the chamber")
    loop: int = Field(1, ge=1, le=4)


class WatlowF4TScpi(CheckedChamber):
    link_style = LinkStyle("bytes")
    settings_model = WatlowF4TScpiSettings
    settings: WatlowF4TScpiSettings

    def __init__(self, link: Any, settings: WatlowF4TScpiSettings, context: DriverContext) -> None:
        super().__init__(link, settings, context)
        self._talk = Conversation(link, context.clock)
        self._loop = f":SOURCE:CLOOP{settings.loop}"
        self._output = f":OUTPUT{settings.event}:STATE"
        self._ramp_is_off = False

    def connect(self) -> Identity:
        self.link.open()
        self._ramp_is_off = False
        identity = parse_identity(self._talk.query("*IDN?"))
        if not (identity.maker.startswith("Watlow") and identity.model.startswith("F4T")):
            raise self._refusal(
                f"this is a {identity.maker} {identity.model}, not a Watlow F4T; check its address"
            )
        release = re.match(r"(\d{1,3})[.:](\d{1,3})", identity.firmware)
        if release and (int(release[1]), int(release[2])) < _OLDEST_FIRMWARE:
            raise self._refusal(
                f"firmware {identity.firmware} lacks commands that are needed; "
                'update it to 04:05:0007 or later, or use the model "watlow-f4t" on port 502'
            )
        self._unit()
        return identity

    def facts(self) -> dict[str, str]:
        return {"wire units": self._unit().value}

    def temperature_range_c(self) -> tuple[float, float]:
        return self.settings.min_c, self.settings.max_c

    def arm(self, low_c: float, high_c: float) -> None:
        """Sets nothing: the alarms can be reached only over Modbus."""
        self._require_limits_in_order(low_c, high_c)

    def set_temperature(self, temperature_c: float) -> None:
        self._require_in_range(temperature_c)
        # The only setpoint that can be read is the moving one, so it must not move.
        if not self._ramp_is_off:
            self._send(f"{self._loop}:RACTION OFF")
            self._ramp_is_off = True
        unit = self._unit()
        self._send(f"{self._loop}:SPOINT {unit.from_c(temperature_c):z.2f}")
        self._require_kept("setpoint", temperature_c, self._setpoint_c(unit))

    def start(self) -> None:
        self._switch(True)

    def stop(self) -> None:
        self._switch(False)

    def read(self) -> ChamberReading:
        unit = self._unit()
        value = parse_measurement(self._talk.query(f"{self._loop}:PVALUE?"))
        error = self._talk.query(f"{self._loop}:ERROR?")
        if error not in ("NONE", "ERROR"):
            raise malformed(error, "NONE or ERROR")
        temperature_c = None if value is None or error == "ERROR" else credible(unit.to_c(value))
        return ChamberReading(temperature_c, self._setpoint_c(unit), self._is_running())

    def _setpoint_c(self, unit: Unit) -> float:
        """Read the setpoint, and make sure that `unit` still holds."""
        value = parse_number(self._talk.query(f"{self._loop}:SPOINT?"))
        if self._unit() is not unit:
            raise LinkError(f"{self.context.name}: its units changed mid-exchange")
        return unit.to_c(value)

    def _unit(self) -> Unit:
        reply = self._talk.query(":UNIT:TEMPERATURE?")
        if reply not in _UNITS:
            raise malformed(reply, "C or F")
        return _UNITS[reply]

    def _is_running(self) -> bool:
        return parse_boolean(self._talk.query(f"{self._output}?"))

    def _switch(self, on: bool) -> None:
        if self._is_running() != on:
            self._send(f"{self._output} {'ON' if on else 'OFF'}")
            self._await_running(on, self._is_running)

    def _send(self, command: str) -> None:
        self._talk.send(command)
        self.context.clock.sleep(_SETTLE_S)
