"""Siglent SPD3303X and X-E, which have no trips. Channel 3 cannot be set or read back."""

import re

from instruments.scpi import malformed
from instruments.supplies.dialect import Dialect, Flag, Query, Setting, channels, setting
from instruments.supplies.driver import DialectSupply


def _parse_status(text: str) -> int:
    if not re.fullmatch("0[xX][0-9A-Fa-f]{1,4}", text):
        raise malformed(text, "a status word such as 0x0224")
    return int(text, 16)


_STATUS = Query("SYST:STAT?", _parse_status)
_INDEPENDENT = Flag(_STATUS, mask=0b1100, equals=0b0100)

DIALECT = Dialect(
    family="Siglent SPD3303X",
    makers=("SIGLENT",),
    models={"SPD3303X.*": channels((32, 3.2), (32, 3.2))},
    voltage=setting("CH{c}:VOLT {v}", "CH{c}:VOLT?"),
    current_limit=setting("CH{c}:CURR {v}", "CH{c}:CURR?"),
    output=Setting("OUTP CH{c},{v}", _STATUS._replace(first_bit=4)),
    measured_voltage=Query("MEAS:VOLT? CH{c}"),
    measured_current=Query("MEAS:CURR? CH{c}"),
    constant_current=Flag(_STATUS._replace(first_bit=0)),
    error_query="SYST:ERR?",
    gap_s=0.1,
    reply_wait_s=0.05,
)


class SiglentSPD3303X(DialectSupply):
    dialect = DIALECT

    def _prepare_to_arm(self, channel: int) -> None:
        self._require_independent_channels()

    def _write_voltage(self, channel: int, voltage_v: float) -> None:
        self._require_independent_channels()
        super()._write_voltage(channel, voltage_v)

    def _switch_on(self, channel: int) -> None:
        self._require_independent_channels()
        super()._switch_on(channel)

    def _require_independent_channels(self) -> None:
        """Not checked on connecting, because switching off must always be possible."""
        if not _INDEPENDENT.is_set(self._ask(_STATUS, 1)):
            raise self._refusal(
                "channels 1 and 2 are joined in series or parallel; "
                "make them independent at the panel"
            )
