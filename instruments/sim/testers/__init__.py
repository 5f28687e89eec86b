"""Simulated memory testers."""

from instruments.sim.testers.fpga import FpgaTesterSimulator
from instruments.sim.testers.wiring import Wiring

__all__ = ["FpgaTesterSimulator", "Wiring"]
