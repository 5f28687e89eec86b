"""Our drivers work simulators that other people wrote."""

import threading
from contextlib import ExitStack
from importlib.resources import files

import pytest
import pyvisa

from instruments.clock import VirtualClock
from instruments.errors import LinkError
from instruments.links import visa
from instruments.links.base import LinkStyle
from instruments.links.factory import make_link
from instruments.roles import DriverContext, RailReading
from instruments.sim.servers import serve
from instruments.sim.simulator import Simulator
from instruments.sim.wire import Wire
from instruments.supplies import DRIVERS
from tests.instruments.peers import peer

RATED = {"ratings": {1: {"max_voltage_v": 35, "max_current_a": 3}}}
WITH_TRIPS = [
    ("rigol-dp800", "rigol", "DP832", {}),
    ("aim-tti", "tti", "CPX400DP", {}),
    ("aim-tti", "tti", "PL303QMD-P", {}),
    ("aim-tti", "tti", "QL355TP", RATED),
    ("aim-tti", "tti", "MX180TP", RATED),
]
MODELS = [*WITH_TRIPS, ("siglent-spd3303x", "siglent", "SPD3303X", {})]


class Lines(Simulator):
    """Puts a simulator that takes and gives whole lines on our wire."""

    def __init__(self, handle):
        self.handle, self.partial = handle, b""

    def receive(self, data):
        *lines, self.partial = (self.partial + data).split(b"\n")
        replies = [self.handle(line.decode()) for line in lines]
        return "".join(f"{reply}\n" for reply in replies if reply is not None).encode()

    def disconnect(self):
        self.partial = b""

    power_cycle = disconnect


def make_supply(name, address, settings):
    driver = DRIVERS[name]
    context = DriverContext("psu", VirtualClock(), input)
    return driver(make_link(address, driver.link_style), driver.settings_model(**settings), context)


@pytest.fixture
def biased(request):
    """Our driver, and the peer's channel 1, live at 1.5 V across 10 Ω."""
    name, dialect, model, settings = request.param
    theirs = peer("labmcp_bench_psu.simulator").make_simulator(dialect, model)
    wire = Wire(Lines(theirs.handle), VirtualClock())
    with ExitStack() as cleanup:
        server = cleanup.enter_context(serve(wire, LinkStyle("bytes"), threading.Lock()))
        supply = make_supply(name, server.address, settings)
        cleanup.callback(supply.close)
        assert supply.connect().model == model
        supply.arm(1, 1.8, 0.5)
        supply.set_voltage(1, 1.5)
        supply.switch(1, True)
        yield supply, theirs.outputs[1]
    assert not theirs.error_queue and not getattr(theirs, "esr", 0)
    assert not any(output.on for channel, output in theirs.outputs.items() if channel != 1)


@pytest.mark.parametrize("biased", MODELS, indirect=True, ids=lambda each: each[2])
def test_labmcp_regulates_and_switches_off(biased):
    supply, output = biased
    assert supply.read([1])[0] == pytest.approx(RailReading(1.5, 0.15, 1.5, 0.5, True), abs=0.003)
    output.ocp_on, output.load_ohm = False, 1.0
    limited = RailReading(0.5, 0.5, 1.5, 0.5, True, constant_current=True)
    assert supply.read([1])[0] == pytest.approx(limited, abs=0.003)
    supply.switch(1, False)
    assert not output.on


@pytest.mark.parametrize("biased", WITH_TRIPS, indirect=True, ids=lambda each: each[2])
@pytest.mark.parametrize(
    ("trip", "cause", "value"), [("over-current", "load_ohm", 0.1), ("over-voltage", "set_v", 2.5)]
)
def test_labmcp_trips_and_stays_off_when_cleared(biased, trip, cause, value):
    supply, output = biased
    normal = getattr(output, cause)
    setattr(output, cause, value)
    assert supply.read([1])[0].trip == trip
    setattr(output, cause, normal)
    supply.clear_trip(1)
    assert supply.read([1])[0] == RailReading(0.0, 0.0, 1.5, 0.5, False)
    assert not (output.on or output.ovp_trip or output.ocp_trip)


@pytest.fixture
def on_qcodes_file(monkeypatch):
    """These files answer `*IDN?` and nothing else. No bus is touched: pyvisa-sim is the library."""
    peer("pyvisa_sim")
    folder = files(peer("qcodes.instrument.sims"))
    with ExitStack() as cleanup:

        def make(name, file):
            manager = pyvisa.ResourceManager(f"{folder / file}@sim")
            cleanup.callback(manager.close)
            monkeypatch.setattr(visa, "_manager", lambda: manager)
            supply = make_supply(name, "GPIB0::1::INSTR", {})
            cleanup.callback(supply.close)
            return supply

        yield make


def test_the_qcodes_pl601p_is_identified_and_rated(on_qcodes_file):
    supply = on_qcodes_file("aim-tti", "AimTTi_PL601P.yaml")
    assert (supply.connect().serial, supply.ratings()) == ("514710", {1: (60, 1.5)})


def test_the_qcodes_n6705b_is_recognised_but_its_modules_are_not_guessed(on_qcodes_file):
    supply = on_qcodes_file("keysight-n6700", "Keysight_N6705B.yaml")
    with pytest.raises(LinkError, match="expected a number, but the reply was 'ERROR'"):
        supply.connect()
    assert not supply.ratings()
