"""Drivers for memory testers, by the model name that a station file gives."""

from instruments.roles import Tester
from instruments.testers.fpga import FpgaTester

DRIVERS: dict[str, type[Tester]] = {"fpga-uartbone": FpgaTester}
