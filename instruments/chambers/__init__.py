"""A driver for each thermal chamber, under the model name that a station file uses."""

from instruments.chambers.espec import EspecP300
from instruments.chambers.operator import OperatorOven
from instruments.chambers.thermostream import ThermoStream
from instruments.chambers.thermotron import Thermotron
from instruments.chambers.watlow_f4 import WatlowF4
from instruments.chambers.watlow_f4t import WatlowF4T
from instruments.chambers.watlow_f4t_scpi import WatlowF4TScpi
from instruments.chambers.weiss import WeissSimServ
from instruments.roles import Chamber

DRIVERS: dict[str, type[Chamber]] = {
    "espec-p300": EspecP300,
    "operator-oven": OperatorOven,
    "thermostream": ThermoStream,
    "thermotron": Thermotron,
    "watlow-f4": WatlowF4,
    "watlow-f4t": WatlowF4T,
    "watlow-f4t-scpi": WatlowF4TScpi,
    "weiss-simserv": WeissSimServ,
}
