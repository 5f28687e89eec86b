"""The ways to write where an instrument is."""

import re
import sys

ACCEPTED_FORMS = (
    'write "tcp://HOST:PORT", a serial port such as "COM3" or "/dev/ttyUSB0", '
    '"socket://HOST:PORT" for a serial device server, '
    'or a VISA resource such as "GPIB0::5::INSTR"'
)

_HOST = r"([A-Za-z0-9_][A-Za-z0-9_.-]*)"
_URL = re.compile(rf"(tcp|socket)://{_HOST}:([0-9]{{1,5}})/?", re.IGNORECASE)
_VISA_SOCKET = re.compile(rf"(TCP)IP[0-9]*::{_HOST}::([0-9]{{1,5}})::SOCKET", re.IGNORECASE)
_VISA_SERIAL = re.compile(r"ASRL(.+?)::INSTR", re.IGNORECASE)
_COM_PORT = re.compile(r"(?:\\\\\.\\)?COM([1-9][0-9]*)", re.IGNORECASE)


def normalise_address(address: str) -> str:
    """Return one spelling for each place, or raise ValueError. Nothing is contacted."""
    text = address.strip()
    refusal = ValueError(f"{address!r} is not an instrument address: {ACCEPTED_FORMS}")
    if not text.isprintable():
        raise refusal
    if match := _URL.fullmatch(text) or _VISA_SOCKET.fullmatch(text):
        scheme, host, port = match[1].lower(), match[2].lower(), int(match[3])
        if not 0 < port < 65536:
            raise ValueError(f"{address!r} has port {port}: a port is from 1 to 65535")
        return f"{scheme}://{'127.0.0.1' if host == 'localhost' else host}:{port}"
    if match := _COM_PORT.fullmatch(text):
        return f"COM{match[1]}"
    if re.fullmatch(r"/dev/.*[^/]", text) and "::" not in text:
        return text
    if match := _VISA_SERIAL.fullmatch(text):
        if not match[1].isdecimal():
            try:
                return normalise_address(match[1])
            except ValueError:
                raise refusal from None
        if sys.platform == "win32":
            return f"COM{int(match[1])}"
    if "::" not in text or "://" in text or " " in text or text.upper().endswith("SOCKET"):
        raise refusal
    from pyvisa import rname

    try:
        resource = rname.parse_resource_name(re.sub(r"(?i)::instr$", "::INSTR", text))
    except (ValueError, IndexError, TypeError):
        raise refusal from None
    if resource.resource_class not in ("INSTR", "RAW"):
        raise refusal
    canonical = str(resource)
    if resource.interface_type == "TCPIP":
        board, host, rest = canonical.split("::", 2)
        return f"{board}::{host.lower()}::{rest}"
    return canonical


def host_and_port(address: str) -> tuple[str, int]:
    """Split a normalised tcp:// or socket:// address."""
    host, _, port = address.partition("://")[2].rpartition(":")
    return host, int(port)


def visa_resource(address: str) -> str:
    """Spell a tcp:// address as VISA does. Any other is returned as it is."""
    if not address.lower().startswith("tcp://"):
        return address
    host, port = host_and_port(normalise_address(address))
    return f"TCPIP0::{host}::{port}::SOCKET"
