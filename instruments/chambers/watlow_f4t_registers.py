"""An F4T's holding registers as numbers, in whatever units and word order it is set to."""

import struct
from collections.abc import Sequence
from typing import Literal

from instruments.chambers.common import Unit, unless_refused
from instruments.errors import InstrumentError, LinkError
from instruments.links.base import ModbusLink

HARDWARE_ID = 0
_F4T_ID = 124
_WIRE_UNITS = {"ethernet": 6730, "serial": 14080}
_UNITS = {15: Unit.CELSIUS, 30: Unit.FAHRENHEIT}
_FLOAT = struct.Struct("<f")
_WORDS = struct.Struct("<HH")


class F4TRegisters:
    """Follows the wire's format and never changes it, because other programs may rely on it."""

    def __init__(self, link: ModbusLink, name: str) -> None:
        self.unit = Unit.CELSIUS
        self.low_word_first = True
        self._link = link
        self._name = name
        self._unit_registers = list(_WIRE_UNITS.values())

    def find_port(self, interface: Literal["ethernet", "serial"] | None) -> None:
        """Each port has its own units. Unless it is known which is in use, they must agree."""
        if interface is None:
            serial_units = unless_refused(lambda: self.word(_WIRE_UNITS["serial"]), 0)
            interface = None if serial_units in _UNITS else "ethernet"
        self._unit_registers = [_WIRE_UNITS[interface]] if interface else [*_WIRE_UNITS.values()]

    def learn_word_order(self) -> None:
        words = tuple(self._link.read_registers(HARDWARE_ID, 2))
        if words not in ((_F4T_ID, 0), (0, _F4T_ID)):
            raise InstrumentError(
                f"{self._name}: this is not a Watlow F4T on Data Map 1 (its hardware id reads "
                f"{words}); check the address, and set the controller's Modbus data map to 1"
            )
        self.low_word_first = words[0] == _F4T_ID

    def read_unit(self) -> Unit:
        code = self.word(self._unit_registers[0])
        if len(self._unit_registers) > 1 and self.word(self._unit_registers[1]) != code:
            raise InstrumentError(
                f"{self._name}: its Ethernet and serial ports use different temperature units; "
                'say which one is connected with interface = "ethernet" or "serial" in its settings'
            )
        if code not in _UNITS:
            raise InstrumentError(f"{self._name}: its units read as the unknown code {code}")
        return _UNITS[code]

    def learn_format(self) -> None:
        self.learn_word_order()
        self.unit = self.read_unit()

    def require_same_format(self) -> None:
        before = self.unit, self.low_word_first
        self.learn_format()
        if before != (self.unit, self.low_word_first):
            raise LinkError(f"{self._name}: its units or word order changed mid-exchange")

    def read_c(self, *addresses: int) -> list[float]:
        self.learn_format()
        values = [self._link.read_registers(address, 2) for address in addresses]
        self.require_same_format()
        return [self.decode_c(words) for words in values]

    def write_c(self, address: int, temperature_c: float) -> float:
        """Return what reads back. Writes only a change, in case writing wears the memory."""
        (kept_c,) = self.read_c(address)
        if abs(kept_c - temperature_c) < 1e-3:
            return kept_c
        words = _WORDS.unpack(_FLOAT.pack(self.unit.from_c(temperature_c)))
        self._link.write_registers(address, words if self.low_word_first else words[::-1])
        self.require_same_format()
        return self.read_c(address)[0]

    def word(self, address: int) -> int:
        return self._link.read_registers(address, 1)[0]

    def write_word(self, what: str, address: int, value: int) -> None:
        if self.word(address) == value:
            return
        self._link.write_register(address, value)
        if (kept := self.word(address)) != value:
            raise InstrumentError(f"{self._name}: {what} was set to {value} but reads {kept}")

    def integer(self, address: int) -> int:
        words = self._link.read_registers(address, 2)
        low, high = words if self.low_word_first else words[::-1]
        return high << 16 | low

    def decode_c(self, words: Sequence[int]) -> float:
        low, high = words if self.low_word_first else words[::-1]
        return self.unit.to_c(_FLOAT.unpack(_WORDS.pack(low, high))[0])
