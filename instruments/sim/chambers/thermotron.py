"""A Thermotron 8800 or 3800 controller."""

from typing import Any, ClassVar, Literal

from instruments.clock import Clock
from instruments.sim.chambers.base import LineChamberSimulator, finite
from instruments.sim.oven import Oven

_COLD_BOOT, _RUNNING, _HOST_STOP, _OPEN_SENSOR, _POWER_FAIL = 0, 1, 5, 6, 9
# The real codes of a refusal are unconfirmed.
_REFUSED = "1"


class ThermotronSimulator(LineChamberSimulator):
    driver_settings: ClassVar[dict[str, Any]] = {"series": "8800", "min_c": -70.0, "max_c": 180.0}

    def __init__(
        self,
        oven: Oven,
        clock: Clock,
        serial: str = "SIM0001",
        *,
        series: Literal["8800", "3800"] = "8800",
        fahrenheit: bool = False,
        acknowledges: bool | None = None,
        reports_units: bool = True,
        refuses_second_stop: bool = False,
        reply_ending: bytes = b"\r\n",
    ) -> None:
        super().__init__(oven, clock, serial)
        self.series = series
        self.fahrenheit = fahrenheit
        self.acknowledges = series == "8800" if acknowledges is None else acknowledges
        self.reports_units = reports_units
        self.refuses_second_stop = refuses_second_stop
        self.reply_ending = reply_ending
        self._stop_code = _COLD_BOOT
        self._waiting_setpoint_c: float | None = None

    def power_cycle(self) -> None:
        super().power_cycle()
        self._stop_code, self._waiting_setpoint_c = _POWER_FAIL, None

    def _answer(self, line: str) -> str | None:
        command = line.strip().upper()
        if self.series == "3800":
            self._rest(3.0 if command == "INIT" else 1.0)
        if self.oven.sensor_open and self.oven.running:
            self.oven.running, self._stop_code = False, _OPEN_SENSOR
        if command.endswith("?"):
            return self._queries().get(command)
        accepted = self._apply(command)
        if not self.acknowledges:
            return None
        return "0" if accepted else _REFUSED

    def _queries(self) -> dict[str, str]:
        oven, sensed_c = self.oven, self.oven.sensor_c()
        queries = {
            "IDEN?": f"{self.serial} {self.series}",
            "PVAR1?": "999.9" if sensed_c is None else f"{self._to_wire(sensed_c):.1f}",
            "SETP1?": f"{self._to_wire(oven.setpoint_c):.1f}",
        }
        if self.reports_units:
            queries["CCHR1?"] = "F" if self.fahrenheit else "C"
        if self.series == "3800":
            return queries | {"MODE?": "16" if oven.running else "0"}
        too_hot = oven.alarm_high_c is not None and (sensed_c or 0.0) > oven.alarm_high_c
        return queries | {
            "VRSN?": "1.0",
            "SCOD?": str(_RUNNING if oven.running else self._stop_code),
            "ALRM1?": str(oven.in_alarm() * (32 if too_hot else 16)),
        }

    def _apply(self, command: str) -> bool:
        if command == "STOP" and self.refuses_second_stop and not self.oven.running:
            return False
        if command in ("STOP", "INIT"):
            self.oven.running, self._stop_code = False, _HOST_STOP
        elif command == "RUNM":
            self.oven.running = True
        elif command.startswith("SETP1,"):
            try:
                setpoint_c = self._from_wire(finite(command[6:]))
            except ValueError:
                return False
            if not self._reaches(setpoint_c):
                return False
            self._waiting_setpoint_c = setpoint_c
        else:
            return False
        if self._waiting_setpoint_c is not None and (self.series != "3800" or command == "RUNM"):
            self.oven.setpoint_c, self._waiting_setpoint_c = self._waiting_setpoint_c, None
        return True
