"""Clients written by other people drive the simulators, always on loopback.

Each sets channel 2 to 1.5 V and 0.5 A across 10 Ω, and must then measure 1.5 V and 0.15 A.
"""

from contextlib import ExitStack, closing

import pytest
import pyvisa

from instruments.links.address import host_and_port, visa_resource
from instruments.links.base import LinkStyle
from instruments.sim.servers import serve
from tests.instruments.peers import peer
from tests.instruments.supplies.rigs import make_rig

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore:GPIB library not found")

LINES = {"read_termination": "\n", "write_termination": "\n", "timeout": 10_000}
MEASURED = pytest.approx((1.5, 0.15))


@pytest.fixture
def cleanup():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def served(cleanup):
    def start(name):
        rig = make_rig(name)
        # The rig's clock stands still while another client talks.
        rig.simulator.gap_s = 0.0
        rig.address = cleanup.enter_context(serve(rig.wire, LinkStyle("bytes"), rig.lock)).address
        return rig

    return start


@pytest.fixture
def pymeasure(cleanup):
    def connect(module, model, rig, **options):
        build = getattr(peer(f"pymeasure.instruments.{module}"), model)
        client = build(visa_resource(rig.address), visa_library="@py", **LINES | options)
        cleanup.callback(client.adapter.close)
        return client

    return connect


@pytest.fixture
def qcodes(cleanup):
    def connect(module, model, rig, **options):
        build = getattr(peer(module), model)
        client = build("psu", visa_resource(rig.address), visalib="@py", **options)
        return cleanup.enter_context(closing(client))

    return connect


def assert_biased(rig):
    output = rig.outputs[2]
    assert (output.voltage_v, output.current_limit_a, rig.energised) == (1.5, 0.5, {2})
    assert not rig.simulator.errors


@pytest.mark.parametrize(
    ("name", "module", "model", "ending"),
    [
        ("keysight-e36300", "keysight", "KeysightE36312A", "\n"),
        ("keithley-2230", "keithley", "Keithley2200", "\n"),
        ("aim-tti", "aimtti.aimttiPL", "PL303QMDP", "\r\n"),
    ],
)
def test_pymeasure_drives_a_channel(served, pymeasure, name, module, model, ending):
    rig = served(name)
    # PyMeasure takes this unconfirmed Keithley behaviour for granted. Our driver does not use it.
    rig.simulator.enabling_energises = True
    channel = pymeasure(module, model, rig, read_termination=ending).ch_2
    channel.voltage_setpoint, channel.current_limit, channel.output_enabled = 1.5, 0.5, True
    assert (channel.voltage, channel.current) == MEASURED
    assert (channel.voltage_setpoint, channel.current_limit) == (1.5, 0.5)
    assert_biased(rig)
    channel.output_enabled = False
    assert channel.voltage == 0


def test_pymeasure_drives_the_hmp4040_and_its_master_switch(served, pymeasure):
    rig = served("rs-hmp4040")
    client = pymeasure("rohdeschwarz.hmp", "HMP4040", rig)
    client.selected_channel = 2
    client.voltage, client.current, client.selected_channel_active = 1.5, 0.5, True
    assert client.measured_voltage == 0
    client.output_enabled = True
    assert (client.measured_voltage, client.measured_current) == MEASURED
    assert client.output_enabled and client.selected_channel_active
    assert_biased(rig)


@pytest.mark.parametrize(
    ("name", "module", "model"),
    [
        ("keysight-n6700", "qcodes.instrument_drivers.Keysight", "KeysightN6705B"),
        ("keysight-e36300", "qcodes_contrib_drivers.drivers.Keysight.Keysight_E36313A", "E36313A"),
    ],
)
def test_qcodes_drives_a_keysight(served, qcodes, name, module, model):
    rig = served(name)
    channel = qcodes(module, model, rig).ch2
    channel.source_voltage(1.5)
    channel.source_current(0.5)
    channel.enable("on")
    assert (channel.voltage(), channel.current()) == MEASURED
    assert (channel.source_voltage(), channel.enable()) == (1.5, "on")
    assert_biased(rig)


def test_qcodes_drives_the_hmp4040(served, qcodes):
    rig = served("rs-hmp4040")
    module = "qcodes_contrib_drivers.drivers.RohdeSchwarz.HMP4040"
    client = qcodes(module, "RohdeSchwarzHMP4040", rig)
    client.ch2.set_voltage(1.5)
    client.ch2.set_current(0.5)
    client.ch2.state("ON")
    assert (client.ch2.voltage(), client.ch2.current()) == MEASURED
    assert (client.state(), client.ch1.state()) == ("ON", "OFF")
    assert_biased(rig)


def test_qcodes_drives_and_arms_the_dp832(served, qcodes):
    rig = served("rigol-dp800")
    channel = qcodes("qcodes.instrument_drivers.rigol", "RigolDP832", rig, terminator="\n").ch2
    channel.set_voltage(1.5)
    channel.set_current(0.5)
    channel.ovp_value(1.8)
    channel.ovp_state("on")
    channel.state("on")
    assert (channel.voltage(), channel.current()) == MEASURED
    assert (channel.mode(), rig.outputs[2].over_voltage_v) == ("ConstantVoltage", 1.8)
    assert_biased(rig)
    rig.set_load(2, 1.0)
    assert channel.mode() == "ConstantCurrent"


def test_qcodes_drives_the_aim_tti(served, qcodes):
    rig = served("aim-tti")
    channel = qcodes("qcodes.instrument_drivers.AimTTi", "AimTTiPL303QMDP", rig).ch2
    channel.volt(1.5)
    channel.curr(0.5)
    channel.output(True)
    assert (channel.volt(), channel.curr(), channel.output()) == (1.5, 0.5, True)
    assert_biased(rig)


def test_dcps_drives_and_trips_the_dp832(served):
    dcps, rig = peer("dcps"), served("rigol-dp800")
    client = dcps.RigolDP800(visa_resource(rig.address), wait=0, **LINES)
    client.open()
    with closing(client):
        client.setVoltage(1.5, channel=2)
        client.setCurrent(0.5)
        client.outputOn()
        assert (client.measureVoltage(), client.measureCurrent()) == MEASURED
        assert_biased(rig)
        client.setVoltageProtection(1.2)
        client.voltageProtectionOn()
        assert client.isVoltageProtectionTripped() and not client.isOutputOn()


@pytest.mark.parametrize("name", ["rigol-dp800", "siglent-spd3303x", "aim-tti"])
def test_labmcp_drives_trips_and_clears(served, cleanup, name):
    module, rig = peer("labmcp_bench_psu.driver"), served(name)
    transport = cleanup.enter_context(closing(peer("labmcp").open_transport(rig.address)))
    client = module.open_power_supply(transport, write_delay_s=0)
    client.set_voltage(2, 1.5)
    client.set_current(2, 0.5)
    client.set_output(2, True)
    assert client.measure(2) == MEASURED
    assert (client.setpoints(2), client.errors()) == ((1.5, 0.5), [])
    assert (client.output_state(1), client.output_state(2)) == (False, True)
    assert_biased(rig)
    rig.set_load(2, 1.0)
    assert client.mode(2) == (None if name == "aim-tti" else "CC")
    if client.has_ocp:
        client.set_ocp(2, 0.4, True)
        found = client.protection(2)
        assert (found.ocp_a, found.ocp_tripped, found.ovp_tripped) == (0.4, True, False)
        client.clear_trips(2)
        assert not client.protection(2).ocp_tripped and not client.output_state(2)
    assert client.all_off() == []


def test_tm_devices_identifies_the_2231a_and_reads_its_errors(served):
    drivers, helpers = peer("tm_devices.drivers"), peer("tm_devices.helpers")
    rig = served("keithley-2230")
    host, _ = host_and_port(rig.address)
    resource = pyvisa.ResourceManager("@py").open_resource(visa_resource(rig.address), **LINES)
    entry = helpers.DeviceConfigEntry(device_type="PSU", address=host)
    with closing(drivers.PSU2231A(entry, False, resource, 10_000)) as client:
        assert (client.model, client.serial, client.total_channels) == ("2231A-30-3", "SIM0001", 3)
        client.write("*CLS")
        client.write("VOLT 99")
        assert client.get_errors() == (16, ('-222,"Data out of range"', '0,"No error"'))
