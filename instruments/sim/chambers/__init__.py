"""A simulator for each thermal chamber, under its driver's model name."""

from instruments.sim.chambers.base import ChamberSimulator
from instruments.sim.chambers.espec import EspecP300Simulator
from instruments.sim.chambers.operator import OperatorOvenSimulator
from instruments.sim.chambers.thermostream import ThermoStreamSimulator
from instruments.sim.chambers.thermotron import ThermotronSimulator
from instruments.sim.chambers.watlow_f4 import WatlowF4Simulator
from instruments.sim.chambers.watlow_f4t import WatlowF4TSimulator
from instruments.sim.chambers.watlow_f4t_scpi import WatlowF4TScpiSimulator
from instruments.sim.chambers.weiss import WeissSimServSimulator

SIMULATORS: dict[str, type[ChamberSimulator]] = {
    "espec-p300": EspecP300Simulator,
    "operator-oven": OperatorOvenSimulator,
    "thermostream": ThermoStreamSimulator,
    "thermotron": ThermotronSimulator,
    "watlow-f4": WatlowF4Simulator,
    "watlow-f4t": WatlowF4TSimulator,
    "watlow-f4t-scpi": WatlowF4TScpiSimulator,
    "weiss-simserv": WeissSimServSimulator,
}
