"""Rigol DP800 series."""

from instruments.scpi import malformed, parse_boolean, parse_number, split_fields
from instruments.supplies.dialect import Dialect, Flag, Query, channels, setting
from instruments.supplies.driver import DialectSupply


def _measured(index: int) -> Query:
    """The reply holds volts, amperes and watts."""
    return Query(":MEAS:ALL? CH{c}", lambda text: parse_number(split_fields(text, 3)[index]))


def _is_constant_current(text: str) -> bool:
    if text not in ("CV", "CC", "UR"):
        raise malformed(text, "CV, CC or UR")
    return text == "CC"


DIALECT = Dialect(
    family="Rigol DP800",
    makers=("RIGOL",),
    models={
        "DP832A?": channels((32, 3.2), (32, 3.2), (5.3, 3.2)),
        "DP831A?": channels((8.4, 5.3), (32, 2.1)),
        "DP821A?": channels((63, 1.05), (8.4, 10.5)),
        r"DP8\d\dA?": {},
    },
    voltage=setting(":SOUR{c}:VOLT {v}", ":SOUR{c}:VOLT?"),
    current_limit=setting(":SOUR{c}:CURR {v}", ":SOUR{c}:CURR?"),
    output=setting(":OUTP CH{c},{v}", ":OUTP? CH{c}", parse_boolean),
    measured_voltage=_measured(0),
    measured_current=_measured(1),
    constant_current=Flag(Query(":OUTP:MODE? CH{c}", _is_constant_current)),
    trips=(
        ("over-voltage", Flag(Query(":OUTP:OVP:QUES? CH{c}", parse_boolean))),
        ("over-current", Flag(Query(":OUTP:OCP:QUES? CH{c}", parse_boolean))),
    ),
    over_voltage=setting(":OUTP:OVP:VAL CH{c},{v}", ":OUTP:OVP:VAL? CH{c}"),
    over_current=setting(":OUTP:OCP:VAL CH{c},{v}", ":OUTP:OCP:VAL? CH{c}"),
    enables=(
        setting(":OUTP:OVP CH{c},{v}", ":OUTP:OVP? CH{c}", parse_boolean),
        setting(":OUTP:OCP CH{c},{v}", ":OUTP:OCP? CH{c}", parse_boolean),
    ),
    # Not :SOUR:VOLT:PROT:CLE, which switches the output back on.
    clear=(":OUTP:OVP:CLEAR CH{c}", ":OUTP:OCP:CLEAR CH{c}"),
    error_query=":SYST:ERR?",
)


class RigolDP800(DialectSupply):
    dialect = DIALECT
