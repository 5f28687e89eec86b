"""The far end of a UARTBone link: bytes in, register accesses out."""

from abc import abstractmethod

from instruments.clock import Clock
from instruments.sim.simulator import Simulator
from instruments.testers.uartbone import (
    COMMAND_TIMEOUT_S,
    HEADER,
    READ,
    READ_FIXED,
    WORD_BYTES,
    WRITE,
    WRITE_FIXED,
)

_HEADER_BYTES = HEADER.size


class UartboneSimulator(Simulator):
    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._unfinished = b""
        self._unfinished_since_s = 0.0

    @abstractmethod
    def _read(self, address: int, word_count: int, fixed: bool) -> bytes:
        """Return words from a byte address upwards or, if `fixed`, from that address alone."""

    @abstractmethod
    def _write(self, address: int, data: bytes) -> None: ...

    def receive(self, data: bytes) -> bytes:
        waited = False
        if self._unfinished:
            waited = self._clock.now_s() - self._unfinished_since_s < COMMAND_TIMEOUT_S
            if waited:
                data = self._unfinished + data
        reply = b""
        while len(data) >= _HEADER_BYTES:
            command, word_count, word_address = HEADER.unpack_from(data)
            address, end = word_address * WORD_BYTES, _HEADER_BYTES
            word_count = word_count or 256
            if command in (READ, READ_FIXED):
                reply += self._read(address, word_count, command == READ_FIXED)
            elif command in (WRITE, WRITE_FIXED):
                end += word_count * WORD_BYTES
                if len(data) < end:
                    break
                start = _HEADER_BYTES if command == WRITE else end - WORD_BYTES
                self._write(address, data[start:end])
            data, waited = data[end:], False
        self._unfinished = data
        if data and not waited:
            self._unfinished_since_s = self._clock.now_s()
        return reply

    def disconnect(self) -> None:
        self._unfinished = b""
