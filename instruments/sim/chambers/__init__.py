"""A simulator for each thermal chamber, under its driver's model name."""

from instruments.sim.chambers.base import ChamberSimulator
from instruments.sim.chambers.watlow_f4t import WatlowF4TSimulator

SIMULATORS: dict[str, type[ChamberSimulator]] = {
    "watlow-f4t": WatlowF4TSimulator,
}
