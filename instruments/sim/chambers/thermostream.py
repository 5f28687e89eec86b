"""A Temptronic ThermoStream on its operator screen."""

from contextlib import suppress
from typing import Any, ClassVar

from instruments.clock import Clock
from instruments.sim.chambers.base import LineChamberSimulator, finite
from instruments.sim.oven import Oven

_PAUSE_S, _PAUSE_AFTER_RESET_S = 0.05, 4.0
_WIDEST_LIMITS_C = (-99.0, 225.0)
_KEPT_AS_GIVEN = {"TTIM": 1000, "DUTM": 0, "DSNS": 0, "WNDW": 1, "SOAK": 30, "RAMP": 9999}


class ThermoStreamSimulator(LineChamberSimulator):
    driver_settings: ClassVar[dict[str, Any]] = {"min_c": -70.0, "max_c": 180.0}

    def __init__(
        self,
        oven: Oven,
        clock: Clock,
        serial: str = "SIM0001",
        *,
        head_down: bool = True,
        reply_ending: bytes = b"\r\n",
    ) -> None:
        super().__init__(oven, clock, serial)
        self.head_down = head_down
        self.reply_ending = reply_ending
        self.error_bits = 0
        self.program_running = False
        self.test_time_over = False
        self.requests_service = False
        """Puts one unsolicited caret before the next reply."""
        self.slot_setpoints_c = [150.0, 25.0, -55.0]
        self._slot = 2 if oven.setpoint_c <= 20 else 1 if oven.setpoint_c < 30 else 0
        self._kept: dict[str, float] = dict(_KEPT_AS_GIVEN)

    def _answer(self, line: str) -> str | None:
        name, _, argument = line.strip().upper().partition(" ")
        if name in ("*RST", "RSTO"):
            self._rest(_PAUSE_AFTER_RESET_S)
            self.oven.alarm_low_c = self.oven.alarm_high_c = None
            return None
        self._rest(_PAUSE_S)
        if name == "!":
            return name
        if name == "CLER":
            self.error_bits = 0
        elif not name.endswith("?"):
            with suppress(ValueError):
                self._apply(name, finite(argument))
        elif (value := self._values().get(name[:-1])) is not None:
            caret, self.requests_service = "^" * self.requests_service, False
            return caret + (f"{value:.1f}" if isinstance(value, float) else str(value))
        return None

    def _limits_c(self) -> tuple[float, float]:
        low_c, high_c = self.oven.alarm_low_c, self.oven.alarm_high_c
        return (
            _WIDEST_LIMITS_C[0] if low_c is None else low_c,
            _WIDEST_LIMITS_C[1] if high_c is None else high_c,
        )

    def _values(self) -> dict[str, object]:
        oven, sensed_c = self.oven, self.oven.sensor_c()
        shown_c = 999.9 if sensed_c is None else float(sensed_c)
        low_c, high_c = self._limits_c()
        overheated = sensed_c is not None and sensed_c > high_c
        settled = abs(shown_c - oven.setpoint_c) <= self._kept["WNDW"]
        return {
            **{name: f"{value:g}" for name, value in self._kept.items()},
            **dict.fromkeys(("TEMP", "TMPA", "TMPD"), shown_c),
            **dict.fromkeys(("SETP", "SETD"), float(oven.setpoint_c)),
            "*IDN": f"TEMPTRONIC,ATS-525,{self.serial},Ver 1.0",
            "SETN": self._slot,
            "LLIM": float(low_c),
            "ULIM": float(high_c),
            "HEAD": int(self.head_down),
            "WHAT": 6 if self.program_running else 5,
            "AUXC": 1 << 6 | oven.running << 5,
            "TECR": (1 if settled else 2) | 4 * self.test_time_over,
            "EROR": self.error_bits | overheated | 32 * oven.sensor_open,
        }

    def _apply(self, name: str, value: float) -> None:
        """A value out of range is dropped without a word."""
        oven = self.oven
        low_c, high_c = self._limits_c()
        if name == "SETP" and low_c <= value <= high_c and self._reaches(value):
            oven.setpoint_c = value
        elif name == "SETN" and value in (0, 1, 2):
            self.slot_setpoints_c[self._slot] = oven.setpoint_c
            self._slot = int(value)
            oven.setpoint_c = self.slot_setpoints_c[self._slot]
        elif name == "LLIM" and _WIDEST_LIMITS_C[0] <= value <= 25:
            oven.alarm_low_c = value
        elif name == "ULIM" and 25 <= value <= _WIDEST_LIMITS_C[1]:
            oven.alarm_high_c = value
        elif name == "FLOW" and value in (0, 1):
            oven.running = bool(value)
        elif name == "HEAD" and value in (0, 1):
            self.head_down = bool(value)
        elif name in self._kept:
            self._kept[name] = value
