"""The paced exchange of lines with a controller that does not speak SCPI."""

from typing import Any

from instruments.chambers.common import CheckedChamber, Pacer
from instruments.links.base import ByteLink
from instruments.roles import DriverContext
from instruments.scpi import decode, malformed, parse_integer


class TextChamber(CheckedChamber):
    link: ByteLink
    _request_ending = b"\n"
    _reply_ending = b"\n"

    def __init__(self, link: Any, settings: Any, context: DriverContext) -> None:
        super().__init__(link, settings, context)
        self._pacer = Pacer(context.clock)

    def _open(self, pause_s: float) -> None:
        self.link.open()
        # Another process may have sent a command a moment ago.
        self._pacer.hold(pause_s)

    def _send(self, command: str, pause_s: float = 0.0) -> None:
        self._pacer.wait()
        self.link.write(command.encode("latin-1") + self._request_ending)
        self._pacer.hold(pause_s)

    def _receive(self) -> str:
        return decode(self.link.read_until(self._reply_ending))

    def _ask(self, command: str, pause_s: float = 0.0) -> str:
        self._send(command)
        reply = self._receive()
        self._pacer.hold(pause_s)
        return reply


def parse_count(text: str) -> int:
    """Read a count or a status register."""
    value = parse_integer(text)
    if not 0 <= value <= 0xFFFF:
        raise malformed(text, "a whole number from 0 to 65535")
    return value


def named_bits(register: int, names: dict[int, str]) -> tuple[str, ...]:
    """Name each set bit. One without a name is reported all the same."""
    bits = (1 << place for place in range(register.bit_length()))
    return tuple(names.get(bit, f"alarm bit {bit}") for bit in bits if register & bit)
