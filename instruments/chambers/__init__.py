"""A driver for each thermal chamber, under the model name that a station file uses."""

from instruments.chambers.watlow_f4t import WatlowF4T
from instruments.roles import Chamber

DRIVERS: dict[str, type[Chamber]] = {
    "watlow-f4t": WatlowF4T,
}
