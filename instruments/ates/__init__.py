"""A driver for an ATE with a remote port, under the name that a station file uses."""

from instruments.ates.visa import VisaAte
from instruments.roles import Ate

DRIVERS: dict[str, type[Ate]] = {"visa-ate": VisaAte}
