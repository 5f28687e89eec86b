"""A simulated ATE: its test program, and its remote port under its driver's name."""

from instruments.sim.ates.program import Program, Socket
from instruments.sim.ates.remote import AteSimulator

SIMULATORS = {"visa-ate": AteSimulator}

__all__ = ["SIMULATORS", "AteSimulator", "Program", "Socket"]
