"""A simulator for each thermometer, under its driver's model name."""

from instruments.sim.thermometers.keysight_daq import KeysightDaqSimulator

SIMULATORS = {"keysight-daq": KeysightDaqSimulator}
