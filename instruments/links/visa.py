"""A VISA resource, through the vendor's library if one is installed and pyvisa-py if not."""

import functools
import select
import socket
import time
from typing import Any

from instruments.links.address import visa_resource
from instruments.links.base import LinkStyle
from instruments.links.stream import CONNECT_S, DISCONNECT_S, StreamLink, call_within

_CHUNK_BYTES = 4096
_SHORT_BYTES = 512
_GRACE_S = 0.25
"""How long the library may overrun its own timeout before its call is abandoned."""
_REMEDY_BY_BUS = {
    "GPI": "GPIB needs the adapter maker's VISA library, or else the adapter's driver and "
    '`pip install "sdram-burnin[gpib]"`',
    "USB": "check the cable and the address. Without a maker's VISA library, USB needs libusb, "
    "and on Windows the WinUSB driver for this instrument",
}


@functools.cache
def _manager() -> Any:
    """The manager is shared by the whole process, so it is never closed."""
    import pyvisa

    try:
        return pyvisa.ResourceManager()
    except OSError:
        # Its last search for a vendor's library writes a file. A full disk must not prevent an off.
        return pyvisa.ResourceManager("@py")


class VisaLink(StreamLink):
    """Never calls `clear()`, which in pyvisa-py spins for ever once the peer has closed."""

    def __init__(self, address: str, style: LinkStyle) -> None:
        super().__init__(address, style)
        self._resource_name = visa_resource(address)
        self.keeps_late_replies = self._resource_name.upper().startswith("ASRL")
        self._resource: Any = None
        self._socket: socket.socket | None = None

    def _connect(self) -> None:
        manager = _manager()
        self._resource, self._socket = call_within(
            CONNECT_S, lambda: self._open_resource(manager), lambda opened: opened[0].close()
        )

    def _open_resource(self, manager: Any) -> tuple[Any, socket.socket | None]:
        from pyvisa.constants import ControlFlow, Parity, StopBits

        try:
            resource = manager.open_resource(
                self._resource_name, open_timeout=int(CONNECT_S * 1000)
            )
        except ValueError as error:
            # pyvisa-py's way of saying that it lacks the library for a bus.
            if remedy := _REMEDY_BY_BUS.get(self._resource_name[:3].upper()):
                raise ValueError(f"{remedy} ({' '.join(str(error).split())})") from error
            raise
        try:
            resource.timeout = self.timeout_s * 1000
            if self.keeps_late_replies:
                resource.baud_rate = self.style.baud
                resource.data_bits = self.style.data_bits
                resource.parity = Parity[self.style.parity]
                resource.stop_bits = StopBits.two if self.style.stop_bits == 2 else StopBits.one
                if self.style.xon_xoff:
                    resource.flow_control = ControlFlow.xon_xoff
            elif self._resource_name.upper().endswith("INSTR"):
                # GPIB and USB instruments hold an unread reply until a device clear.
                _clear_device(resource)
            return resource, _connected_socket(resource)
        except BaseException:
            resource.close()
            raise

    def _disconnect(self) -> None:
        resource, self._resource, self._socket = self._resource, None, None
        call_within(DISCONNECT_S, resource.close)

    def _send(self, data: bytes) -> None:
        resource = self._resource
        if self._socket:
            # pyvisa-py reports success for the first write after the peer has closed.
            self._wait_for_socket(0.0)
            if len(data) <= _SHORT_BYTES and select.select([], [self._socket], [], 0)[1]:
                resource.write_raw(data)  # Cannot block, so it needs no thread to watch it.
                return

        def send() -> None:
            resource.timeout = self.timeout_s * 1000
            resource.write_raw(data)

        call_within(self.timeout_s + _GRACE_S, send)

    def _arrived(self) -> bytes:
        return self._receive(0.0, 0, b"") if self._socket else b""

    def _receive(self, limit_s: float, count: int, terminator: bytes) -> bytes:
        from pyvisa.constants import ResourceAttribute, StatusCode
        from pyvisa.errors import VisaIOError

        resource = self._resource
        if self._socket:
            # Asking for just what has arrived keeps pyvisa-py from waiting, and from buffering.
            count, terminator = self._wait_for_socket(limit_s), b""
            if not count:
                return b""

        def receive() -> bytes:
            resource.timeout = max(limit_s * 1000, 1)
            resource.set_visa_attribute(ResourceAttribute.termchar_enabled, bool(terminator))
            if terminator:
                resource.set_visa_attribute(ResourceAttribute.termchar, terminator[-1])
            with resource.ignore_warning(StatusCode.success_max_count_read):
                return bytes(resource.visalib.read(resource.session, count or _CHUNK_BYTES)[0])

        if self._socket:
            return receive()
        started_s = time.monotonic()
        try:
            return call_within(limit_s + _GRACE_S, receive)
        except VisaIOError as error:
            if error.error_code != StatusCode.error_timeout:
                raise
        # A read that times out loses what it had, so the deadline must be seen to have passed.
        time.sleep(max(started_s + limit_s - time.monotonic(), 0.0))
        return b""

    def _wait_for_socket(self, limit_s: float) -> int:
        """Count the bytes that have arrived. pyvisa-py would take a closed peer for a timeout."""
        assert self._socket
        if not select.select([self._socket], [], [], limit_s)[0]:
            return 0
        count = len(self._socket.recv(_CHUNK_BYTES, socket.MSG_PEEK))
        if not count:
            raise ConnectionError("the instrument closed the connection")
        return count


def _clear_device(resource: Any) -> None:
    from pyvisa.constants import StatusCode
    from pyvisa.errors import VisaIOError

    try:
        resource.clear()
    except NotImplementedError:
        pass
    except VisaIOError as error:
        if error.error_code != StatusCode.error_nonsupported_operation:
            raise


def _connected_socket(resource: Any) -> socket.socket | None:
    """The socket under a pyvisa-py SOCKET resource, which opens even when it was refused."""
    session = getattr(resource.visalib, "sessions", {}).get(resource.session)
    connection = getattr(session, "interface", None)
    if not isinstance(connection, socket.socket):
        return None
    try:
        connection.getpeername()
    except OSError:
        raise ConnectionError("the connection was refused, or the host is unreachable") from None
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return connection
