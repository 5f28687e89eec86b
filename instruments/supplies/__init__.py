"""Power supply drivers, by the name that a station file gives them."""

from instruments.roles import Supply
from instruments.supplies.aim_tti import AimTTi
from instruments.supplies.keithley_2230 import Keithley2230
from instruments.supplies.keysight_e36300 import KeysightE36300
from instruments.supplies.keysight_n6700 import KeysightN6700
from instruments.supplies.operator import OperatorSupply
from instruments.supplies.rigol_dp800 import RigolDP800
from instruments.supplies.rs_hmp4040 import RohdeSchwarzHMP4040
from instruments.supplies.siglent_spd3303x import SiglentSPD3303X

DRIVERS: dict[str, type[Supply]] = {
    "keysight-e36300": KeysightE36300,
    "keysight-n6700": KeysightN6700,
    "rigol-dp800": RigolDP800,
    "rs-hmp4040": RohdeSchwarzHMP4040,
    "keithley-2230": Keithley2230,
    "siglent-spd3303x": SiglentSPD3303X,
    "aim-tti": AimTTi,
    "operator-supply": OperatorSupply,
}
