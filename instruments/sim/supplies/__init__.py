"""Simulated power supplies, under the names of their drivers."""

from instruments.sim.supplies.aim_tti import PL303QMDSimulator
from instruments.sim.supplies.base import SupplySimulator
from instruments.sim.supplies.keithley import Keithley2231ASimulator
from instruments.sim.supplies.keysight import E36313ASimulator, N6700Simulator
from instruments.sim.supplies.rigol import DP832Simulator
from instruments.sim.supplies.rohde_schwarz import HMP4040Simulator
from instruments.sim.supplies.siglent import SPD3303XSimulator

SIMULATORS: dict[str, type[SupplySimulator]] = {
    "keysight-e36300": E36313ASimulator,
    "keysight-n6700": N6700Simulator,
    "rigol-dp800": DP832Simulator,
    "rs-hmp4040": HMP4040Simulator,
    "keithley-2230": Keithley2231ASimulator,
    "siglent-spd3303x": SPD3303XSimulator,
    "aim-tti": PL303QMDSimulator,
}
