"""Power supply drivers, by the name that a station file gives them."""

from instruments.roles import Supply
from instruments.supplies.keysight_e36300 import KeysightE36300

DRIVERS: dict[str, type[Supply]] = {
    "keysight-e36300": KeysightE36300,
}
