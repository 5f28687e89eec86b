"""A Watlow F4T on SCPI, with event 1 running the chamber. A bad command gets silence."""

from collections.abc import Mapping
from typing import Any, ClassVar

from instruments.clock import Clock
from instruments.sim.chambers.base import ChamberSimulator
from instruments.sim.oven import Oven
from instruments.sim.scpi import Handler, Request, ScpiError, ScpiSimulator

_RAMP_C_PER_S = 1 / 60
_OLD_FIRMWARE_COMMANDS = ("*IDN?", "SPOINT", "SPOINT?", "PVALUE?")


class WatlowF4TScpiSimulator(ScpiSimulator, ChamberSimulator):
    driver_settings: ClassVar[dict[str, Any]] = {"event": 1, "min_c": -70.0, "max_c": 180.0}

    def __init__(
        self,
        oven: Oven,
        clock: Clock,
        serial: str = "SIM0001",
        *,
        fahrenheit: bool = True,
        ramps: bool = True,
        old_firmware: bool = False,
    ) -> None:
        ChamberSimulator.__init__(self, oven, clock, serial)
        ScpiSimulator.__init__(self)
        self.fahrenheit = fahrenheit or old_firmware
        self.ramps = ramps
        self._old_firmware = old_firmware
        self._ramp_start: tuple[float, float] | None = None
        self._last_sensed_c = oven.air_c
        self._events = dict.fromkeys(range(2, 8), False)

    def power_cycle(self) -> None:
        """Whether the units survive is unconfirmed, so here they do not."""
        ChamberSimulator.power_cycle(self)
        self.fahrenheit = True

    def commands(self) -> Mapping[str, Handler]:
        firmware = "3.06" if self._old_firmware else "4.08"
        commands: dict[str, Handler] = {
            "*IDN?": lambda _: f'"Watlow Electric","F4T1L2EAA2E1017",{self.serial},"{firmware}"',
            "UNIT:TEMPERATURE": self._set_units,
            "UNIT:TEMPERATURE?": lambda _: "F" if self.fahrenheit else "C",
            "SOURCE:CLOOP1:SPOINT": self._set_setpoint,
            "SOURCE:CLOOP1:SPOINT?": lambda _: f"{self._to_wire(self._active_setpoint_c()):.2f}",
            "SOURCE:CLOOP1:PVALUE?": self._process_value,
            "SOURCE:CLOOP1:ERROR?": lambda _: "ERROR" if self.oven.sensor_open else "NONE",
            "SOURCE:CLOOP1:RACTION": self._set_ramp_action,
            "OUTPUT#:STATE": self._set_event,
            "OUTPUT#:STATE?": lambda request: "ON" if self._event(request) else "OFF",
        }
        return {
            header: handler
            for header, handler in commands.items()
            if not self._old_firmware or header.endswith(_OLD_FIRMWARE_COMMANDS)
        }

    def _set_units(self, request: Request) -> None:
        if request.word() in ("C", "F"):
            self.fahrenheit = request.word() == "F"

    def _set_ramp_action(self, request: Request) -> None:
        if request.word() in ("OFF", "STARTUP", "SETPOINT", "BOTH"):
            self.ramps, self._ramp_start = request.word() in ("SETPOINT", "BOTH"), None

    def _set_setpoint(self, request: Request) -> None:
        oven = self.oven
        oven.setpoint_c = max(oven.min_c, min(oven.max_c, self._from_wire(request.number())))
        self._ramp_start = (self.clock.now_s(), oven.air_c) if self.ramps else None

    def _active_setpoint_c(self) -> float:
        if self._ramp_start is None:
            return self.oven.setpoint_c
        start_s, start_c = self._ramp_start
        reach_c = (self.clock.now_s() - start_s) * _RAMP_C_PER_S
        return max(start_c - reach_c, min(start_c + reach_c, self.oven.setpoint_c))

    def _process_value(self, request: Request) -> str:
        sensed_c = self.oven.sensor_c()
        if sensed_c is not None:
            self._last_sensed_c = sensed_c
        return f"{self._to_wire(self._last_sensed_c):.3f}"

    def _event(self, request: Request) -> bool:
        if request.suffix == 1:
            return self.oven.running
        if request.suffix not in self._events:
            raise ScpiError(-113)
        return self._events[request.suffix]

    def _set_event(self, request: Request) -> None:
        if request.suffix == 1:
            self.oven.running = request.boolean()
        elif request.suffix in self._events:
            self._events[request.suffix] = request.boolean()
