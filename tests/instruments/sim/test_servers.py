import socket
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from types import SimpleNamespace

import pytest

from instruments.clock import RealClock, VirtualClock
from instruments.errors import LinkError
from instruments.links.address import host_and_port
from instruments.links.base import LinkStyle
from instruments.links.factory import make_link
from instruments.sim import servers
from instruments.sim.wire import Wire
from tests.instruments.links.echo import Echo, RegisterEcho, query
from tests.instruments.links.stubs import wait_until

both_ports = pytest.mark.parametrize("port", ["tcp", "serial"])


@pytest.fixture
def served():
    with ExitStack() as stack:

        def served(style, clock=None, simulator=None):
            lock = threading.Lock()
            locked = []
            wire = Wire(
                simulator or Echo(), clock or RealClock(), lambda: locked.append(lock.locked())
            )
            server = stack.enter_context(servers.serve(wire, style, lock))

            def connect():
                link = stack.enter_context(closing(make_link(server.address, style)))
                link.open()
                return link

            return SimpleNamespace(wire=wire, server=server, connect=connect, locked=locked)

        yield served


@both_ports
def test_clients_are_served_in_turn_under_the_lock(served, port):
    bench = served(LinkStyle("bytes", port, timeout_s=4))
    for word in (b"first", b"second"):
        with closing(bench.connect()) as link:
            assert query(link, word) == word
    assert bench.locked and all(bench.locked)


def test_clients_at_once_each_get_their_own_replies(served):
    bench = served(LinkStyle("bytes", timeout_s=4))
    links = [bench.connect() for _ in range(3)]

    def chat(index):
        words = [f"{index}:{turn}".encode() for turn in range(20)]
        return [query(links[index], word) for word in words] == words

    with ThreadPoolExecutor(3) as pool:
        assert all(pool.map(chat, range(3)))


def test_half_a_request_from_one_client_does_not_join_anothers(served):
    bench = served(LinkStyle("bytes", timeout_s=4))
    bench.connect().write(b"VOLT 1")
    wait_until(lambda: bench.wire.simulator.partial)
    assert query(bench.connect(), b"2") == b"2"


@both_ports
@pytest.mark.parametrize("fault", [lambda wire: wire.delay_next_reply(30), Wire.split_next_reply])
def test_a_late_reply_outlasts_the_real_timeout_on_a_fast_clock(served, port, fault):
    bench = served(LinkStyle("bytes", port, timeout_s=0.6), RealClock(speed=10_000))
    link = bench.connect()
    fault(bench.wire)
    with pytest.raises(LinkError, match="no whole reply"):
        query(link, b"125.0")


def test_a_careless_client_does_get_the_late_reply(served):
    bench = served(LinkStyle("bytes", timeout_s=0.1), RealClock(speed=10_000))
    bench.wire.delay_next_reply(30)
    with socket.create_connection(host_and_port(bench.server.address), timeout=10) as client:
        client.sendall(b"first\n")
        wait_until(lambda: bench.locked)
        client.sendall(b"second\n")
        assert client.recv(6) == b"first\n"


@both_ports
def test_an_outage_lasts_by_the_bench_clock(served, port):
    clock = VirtualClock()
    bench = served(LinkStyle("bytes", port, timeout_s=0.3), clock)
    link = bench.connect()
    bench.wire.power_cycle(60)
    with pytest.raises(LinkError):
        query(link, b"old connection")
    with pytest.raises(LinkError):
        link.open()
        query(link, b"new connection")
    assert not bench.locked
    clock.sleep(60)
    link.timeout_s = 4
    link.open()
    assert query(link, b"back") == b"back"


@both_ports
def test_a_modbus_simulator_is_told_its_framing(served, port):
    bench = served(LinkStyle("modbus", port, timeout_s=4), simulator=RegisterEcho())
    bench.connect().write_register(300, 1250)
    assert bench.wire.simulator.rtu == (port == "serial")


def test_without_pseudo_terminals_a_serial_instrument_gets_a_loopback_socket(served, monkeypatch):
    monkeypatch.setattr(servers, "sys", SimpleNamespace(platform="win32"))
    bench = served(LinkStyle("bytes", "serial", timeout_s=4))
    assert bench.server.address.startswith("socket://127.0.0.1:")
    assert query(bench.connect(), b"a") == b"a"


@pytest.mark.skipif(sys.platform == "win32", reason="no pseudo-terminals")
def test_a_long_reply_crosses_a_pseudo_terminal_whole(served):
    link = served(LinkStyle("bytes", "serial", timeout_s=4)).connect()
    line = bytes(range(11, 256)) * 400
    assert query(link, line) == line


def test_closing_breaks_connections(served):
    bench = served(LinkStyle("bytes", timeout_s=4))
    link = bench.connect()
    assert query(link, b"a") == b"a"
    bench.server.close()
    with pytest.raises(LinkError):
        query(link, b"a")
