"""What a driver may ask of its link. Every failure is a LinkError, and nothing is retried."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, Protocol


@dataclass(frozen=True)
class LinkStyle:
    """How a model is connected. A station file gives only the address and, maybe, the baud."""

    protocol: Literal["bytes", "modbus", "none", "console", "program", "file"]
    """A console is a byte link that keeps what it hears unasked. A program is run on this host."""
    usual_port: Literal["tcp", "serial"] = "tcp"
    """How its simulator is served."""
    baud: int = 9600
    xon_xoff: bool = False
    timeout_s: float = 2.0
    """The deadline for one whole reply. A link cuts it to 4.5 s, or the run would seem hung."""
    multi_line_replies: bool = False
    """Otherwise a line that nobody asked for fails the link, before it can answer a later query."""
    takes_ssh: bool = False
    """Whether an ssh:// address will do, which gives a shell."""
    data_bits: Literal[7, 8] = 8
    parity: Literal["none", "even", "odd"] = "none"
    stop_bits: Literal[1, 2] = 1
    low_latency: bool = False
    """Ask a USB adapter to pass on each reply at once. Only Linux lets a program do so."""


class Link(Protocol):
    def open(self) -> None:
        """Connect. No byte of an earlier exchange can be read afterwards."""

    def close(self) -> None:
        """Disconnect. Never raises, and may be called twice."""


class ByteLink(Link, Protocol):
    def write(self, data: bytes) -> None: ...

    def read_until(self, terminator: bytes) -> bytes:
        """Return one whole reply without its terminator, never a fragment."""

    def read_exactly(self, count: int) -> bytes: ...

    def read_waiting(self, limit_s: float) -> bytes:
        """Return whatever has arrived, waiting this long if nothing has. Silence is no error."""

    def now_s(self) -> float:
        """The time by which the link keeps its deadlines: real, even under a sped-up clock."""


class ModbusLink(Link, Protocol):
    """Holding registers. An exception reply is an InstrumentError that is not a LinkError."""

    def read_registers(self, address: int, count: int) -> Sequence[int]:
        """Function 3. Returns exactly `count` unsigned values."""

    def write_register(self, address: int, value: int) -> None:
        """Function 6."""

    def write_registers(self, address: int, values: Sequence[int]) -> None:
        """Function 16."""
