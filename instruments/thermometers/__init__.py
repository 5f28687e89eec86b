"""A driver for each thermometer, under the model name that a station file uses."""

from instruments.roles import Thermometer
from instruments.thermometers.keysight_daq import KeysightDaq

DRIVERS: dict[str, type[Thermometer]] = {"keysight-daq": KeysightDaq}
