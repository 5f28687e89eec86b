"""What the simulated chambers share."""

import zlib
from typing import Any, ClassVar

from instruments.clock import Clock
from instruments.sim.oven import Oven
from instruments.sim.simulator import Simulator


class ChamberSimulator(Simulator):
    driver_settings: ClassVar[dict[str, Any]] = {}
    """The station settings with which the model's driver works this simulator."""

    def __init__(self, oven: Oven, clock: Clock, serial: str = "SIM0001") -> None:
        self.oven = oven
        self.clock = clock
        self.serial = serial
        self.fahrenheit = False

    def power_cycle(self) -> None:
        """Settings are kept, and the chamber waits to be started."""
        self.disconnect()
        self.oven.running = False

    def _serial_number(self) -> int:
        """The serial, for a model that can only give a number."""
        return int(self.serial) if self.serial.isdecimal() else zlib.crc32(self.serial.encode()) >> 2

    def _to_wire(self, temperature_c: float) -> float:
        return temperature_c * 1.8 + 32.0 if self.fahrenheit else temperature_c

    def _from_wire(self, value: float) -> float:
        return (value - 32.0) / 1.8 if self.fahrenheit else value

    def _reaches(self, temperature_c: float) -> bool:
        return self.oven.min_c - 1e-3 <= temperature_c <= self.oven.max_c + 1e-3
