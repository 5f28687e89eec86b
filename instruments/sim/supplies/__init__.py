"""Simulated power supplies, under the names of their drivers."""

from instruments.sim.supplies.base import SupplySimulator
from instruments.sim.supplies.keysight import E36313ASimulator

SIMULATORS: dict[str, type[SupplySimulator]] = {
    "keysight-e36300": E36313ASimulator,
}
