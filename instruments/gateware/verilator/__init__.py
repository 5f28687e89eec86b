"""The gateware under Verilator, behind a pseudo-terminal, with pin-level models of its chips."""

from instruments.gateware.verilator.compiler import compile_tester
from instruments.gateware.verilator.process import VerilatedTester

__all__ = ["VerilatedTester", "compile_tester"]
