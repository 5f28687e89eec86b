"""The wire's faults, as an in-process link meets them, and the recording of a link."""

import io

import pytest

from instruments.clock import VirtualClock
from instruments.errors import LinkError
from instruments.links.base import LinkStyle
from instruments.links.factory import make_in_process_link
from instruments.links.recording import RecordingLink
from instruments.sim.wire import Wire
from tests.instruments.links.echo import Echo, RegisterEcho, query

TCP, SERIAL, MODBUS = LinkStyle("bytes"), LinkStyle("bytes", "serial"), LinkStyle("modbus")


def opened(style=TCP, sync=lambda: None):
    clock = VirtualClock()
    wire = Wire(RegisterEcho() if style is MODBUS else Echo(), clock, sync)
    link = make_in_process_link(wire, clock, style)
    link.open()
    return link, wire, clock


def test_an_exchange_is_free_and_a_timeout_costs_its_time():
    link, _, clock = opened()
    assert (query(link, b"a"), clock.now_s()) == (b"a", 0)
    with pytest.raises(LinkError):
        link.read_exactly(1)
    assert clock.now_s() == TCP.timeout_s


def test_the_bench_is_brought_up_to_date_first_and_may_break_the_wire():
    link, wire, _ = opened(sync=lambda: wire.drop(0))
    with pytest.raises(LinkError, match="lost"):
        link.write(b"half")
    assert wire.simulator.partial == b""


def test_a_slow_reply_in_time_is_waited_for_and_later_ones_queue_behind_it():
    link, wire, clock = opened()
    wire.delay_next_reply(1.5)
    link.write(b"first\n")
    assert (query(link, b"second"), clock.now_s()) == (b"first", 1.5)
    assert link.read_until(b"\n") == b"second"


@pytest.mark.parametrize("style", [TCP, SERIAL], ids=["tcp", "serial"])
@pytest.mark.parametrize("fault", [lambda wire: wire.delay_next_reply(3), Wire.split_next_reply])
def test_reopening_gets_rid_of_a_late_reply(style, fault):
    link, wire, _ = opened(style)
    fault(wire)
    with pytest.raises(LinkError, match="no whole reply"):
        query(link, b"125.0")
    with pytest.raises(LinkError, match="must be reopened"):
        query(link, b"next")
    link.open()
    assert query(link, b"next") == b"next"


def test_a_very_late_serial_reply_does_arrive_so_a_driver_must_identify_again():
    link, wire, _ = opened(SERIAL)
    wire.delay_next_reply(5)
    with pytest.raises(LinkError):
        query(link, b"125.0")
    link.open()
    assert query(link, b"*IDN?") == b"125.0"


def test_only_one_reply_is_garbled():
    link, wire, _ = opened()
    wire.garble_next_reply()
    link.write(b"no reply to half a line")
    assert not any(byte < 128 for byte in query(link, b""))
    assert query(link, b"125.0") == b"125.0"


@pytest.mark.parametrize(("fault", "power_cycles"), [(Wire.drop, 0), (Wire.power_cycle, 1)])
def test_an_outage_breaks_the_connection_and_lasts_its_time(fault, power_cycles):
    link, wire, clock = opened()
    fault(wire, 60)
    wire.drop(1)
    assert wire.simulator.power_cycles == power_cycles
    clock.sleep(59)
    other = make_in_process_link(wire, clock, TCP)
    with pytest.raises(LinkError, match="unreachable"):
        other.open()
    clock.sleep(1)
    assert wire.reachable
    with pytest.raises(LinkError, match="lost"):
        query(link, b"a")
    link.open()
    assert query(link, b"a") == b"a"


@pytest.mark.parametrize(
    "fault", [lambda wire: wire.delay_next_reply(3), Wire.split_next_reply, Wire.garble_next_reply]
)
def test_a_spoilt_modbus_reply_is_not_a_value(fault):
    link, wire, _ = opened(MODBUS)
    fault(wire)
    with pytest.raises(LinkError):
        link.read_registers(100, 1)
    link.open()
    assert link.read_registers(300, 1) == [300]


def test_a_recording_shows_requests_replies_and_errors():
    link, _, clock = opened()
    transcript = io.StringIO()
    recorded = RecordingLink(link, transcript, "psu", clock)
    assert query(recorded, b"1\xb62") == b"1\xb62"
    with pytest.raises(LinkError):
        recorded.read_exactly(1)
    assert transcript.getvalue().splitlines() == [
        r"    0.000 psu > '1\xb62\n'",
        r"    0.000 psu < '1\xb62\n'",
        "    2.000 psu ! LinkError: simulated link: no whole reply within 2 s",
    ]


def test_a_recording_shows_registers_and_its_failure_does_not_stop_the_link():
    link, _, clock = opened(MODBUS)
    transcript = io.StringIO()
    recorded = RecordingLink(link, transcript, clock=clock)
    recorded.write_register(300, 1250)
    recorded.read_registers(100, 1)
    lines = [line[10:] for line in transcript.getvalue().splitlines()]
    assert lines == ["> write 1250 at 300", "> read 1 at 100", "< [100]"]
    transcript.close()
    assert recorded.read_registers(7, 1) == [7]
    assert recorded.rtu is False
