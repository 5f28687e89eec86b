"""Listening, and the link that a person opens."""

import logging
import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from ipaddress import ip_address

from waitress.server import BaseWSGIServer, MultiSocketServer, create_server

from harness.dashboard.access import Access
from harness.dashboard.app import MAX_REQUEST_BYTES, create_app
from harness.dashboard.lab import Lab
from harness.errors import InputError


@dataclass(frozen=True)
class Listening:
    server: BaseWSGIServer | MultiSocketServer
    url: str


def address_of(host: str) -> str:
    try:
        return str(ip_address("127.0.0.1" if host == "localhost" else host))
    except ValueError:
        raise InputError(
            f"--host {host} is not an IP address. Give one of this computer's addresses, "
            "or 0.0.0.0 for all of them."
        ) from None


def url_of(address: str, port: int) -> str:
    if ip_address(address).is_unspecified:
        return f"http://{socket.gethostname()}:{port}/"
    return f"http://[{address}]:{port}/" if ":" in address else f"http://{address}:{port}/"


@contextmanager
def listening(lab: Lab, access: Access, port: int) -> Iterator[Listening]:
    family = socket.AF_INET6 if ":" in access.address else socket.AF_INET
    try:
        listener = socket.create_server((access.address, port), family=family)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and os.name == "posix" else error.strerror
        raise InputError(
            f"Cannot listen on {access.address} port {port}: {cause}. "
            "Another dashboard may be running. Choose another --port, or check --host."
        ) from None
    # A page asks for its files all at once, and a moment's queue is no news.
    logging.getLogger("waitress.queue").setLevel(logging.ERROR)
    with listener:
        server = create_server(
            create_app(lab, access),
            sockets=[listener],
            threads=8,
            connection_limit=300,
            max_request_body_size=MAX_REQUEST_BYTES,
            ident="sdram-burnin",
        )
        yield Listening(server, url_of(access.address, listener.getsockname()[1]))
