"""Each trap is shown to exist in the simulator, and then to be avoided by the driver."""

from itertools import pairwise

import pytest

from instruments.errors import InstrumentError, LinkError
from instruments.roles import Protection
from instruments.sim.supplies import SIMULATORS
from tests.instruments.supplies.rigs import connected_rig, intercept, make_rig, override, say

OVP, OCP = Protection.OVER_VOLTAGE, Protection.OVER_CURRENT
WITH_TRIPS = sorted(SIMULATORS.keys() - {"keithley-2230", "siglent-spd3303x"})


@pytest.mark.parametrize(
    ("name", "query", "in_cv", "in_cc"),
    [
        ("keysight-e36300", "STAT:QUES:INST:ISUM1:COND?", 2, 1),
        ("rs-hmp4040", "STAT:QUES:INST:ISUM1:COND?", 2, 1),
        ("keysight-n6700", "STAT:OPER:COND? (@1)", 1, 2),
        ("keithley-2230", "STAT:OPER:INST:ISUM1:COND?", 9, 10),
        ("siglent-spd3303x", "SYST:STAT?", 0x14, 0x15),
    ],
)
def test_the_constant_current_bit_differs_by_model(name, query, in_cv, in_cc):
    rig = connected_rig(name)
    rig.bias(1)
    rig.outputs[1].over_current_a = None
    assert (int(say(rig, query), 0), rig.read(1).constant_current) == (in_cv, False)
    rig.set_load(1, 0.5)
    assert (int(say(rig, query), 0), rig.read(1).constant_current) == (in_cc, True)


@pytest.mark.parametrize(
    ("name", "command"),
    [("keysight-n6700", "OUTP:PROT:CLE (@1)"), ("rigol-dp800", ":SOUR1:VOLT:PROT:CLE")],
)
def test_a_careless_clear_would_energise_the_output(name, command):
    rig = connected_rig(name)
    rig.bias(1)
    rig.provoke(1, OVP)
    say(rig, command)
    assert rig.outputs[1].voltage_v == 1.5


@pytest.mark.parametrize("protection", [OVP, OCP])
@pytest.mark.parametrize("name", WITH_TRIPS)
def test_a_clear_cut_short_anywhere_energises_nothing_and_can_be_repeated(name, protection):
    for lines_allowed in range(200):
        rig = make_rig(name)
        rig.simulator.clear_switches_on = True
        rig.connect()
        rig.bias(1)
        rig.provoke(1, protection)
        rig.energised.clear()
        left = [lines_allowed]

        def cut(request, answer, left=left, rig=rig):
            left[0] -= 1
            if left[0] == -1:
                rig.wire.drop(0)
                answer(request)
                return b""
            return answer(request)

        intercept(rig, cut)
        try:
            rig.supply.clear_trip(1)
            break
        except LinkError:
            rig.supply.connect()
            rig.supply.clear_trip(1)
        reading = rig.read(1)
        assert (reading.on, reading.trip, reading.set_voltage_v) == (False, None, 1.5)
        assert not rig.energised
    assert 3 < lines_allowed < 199


def test_only_the_n6700_drops_its_outputs_when_the_host_goes_silent():
    survivors = set()
    for name in SIMULATORS:
        rig = connected_rig(name)
        rig.bias(1)
        if Protection.WATCHDOG in rig.supply.protections():
            rig.supply.set_watchdog(60)
        rig.clock.sleep(3600)
        if rig.read(1).voltage_v:
            survivors.add(name)
    assert survivors == SIMULATORS.keys() - {"keysight-n6700"}


def test_a_watchdog_trip_is_seen_although_the_output_still_says_on():
    rig = connected_rig("keysight-n6700")
    rig.bias(1)
    rig.supply.set_watchdog(9.5)
    assert rig.outputs[1].watchdog_deadline_s == rig.clock.now_s() + 10
    rig.clock.sleep(11)
    assert say(rig, "OUTP? (@1)") == "1\n"
    assert "watchdog" in rig.read(1).trip


@pytest.mark.parametrize("timeout_s", [0.5, 3601, float("nan")])
def test_a_watchdog_delay_out_of_range_is_refused(timeout_s):
    with pytest.raises(InstrumentError, match="1 to 3600"):
        connected_rig("keysight-n6700").supply.set_watchdog(timeout_s)


@pytest.mark.parametrize("name", ["keithley-2230", "siglent-spd3303x"])
def test_models_without_trips_claim_only_a_current_limit(name):
    assert connected_rig(name).supply.protections() == {Protection.CURRENT_LIMIT}


@pytest.mark.parametrize("name", SIMULATORS)
def test_no_output_is_made_live_above_its_over_voltage_limit(name):
    rig = connected_rig(name)
    rig.supply.set_voltage(1, 5.0)
    rig.supply.arm(1, 1.8, 0.9)
    with pytest.raises(InstrumentError, match=r"live at 5 V"):
        rig.supply.switch(1, True)
    assert not rig.energised
    rig.bias(1)
    with pytest.raises(InstrumentError, match=r"live at 2 V"):
        rig.supply.set_voltage(1, 2.0)
    with pytest.raises(InstrumentError, match=r"limit of 1\.2 V"):
        rig.supply.arm(1, 1.2, 0.5)
    assert rig.outputs[1].voltage_v == 1.5


@pytest.mark.parametrize("name", ["keithley-2230", "siglent-spd3303x"])
def test_commands_are_paced_and_hasty_ones_would_be_lost(name):
    rig = make_rig(name)
    times_s = []
    intercept(rig, lambda request, answer: times_s.append(rig.clock.now_s()) or answer(request))
    rig.connect()
    rig.bias(1)
    rig.supply.close()
    rig.supply.connect()
    rig.supply.clear_trip(1)
    assert min(later - earlier for earlier, later in pairwise(times_s)) >= 0.1 - 1e-9
    assert say(rig, "*IDN?")
    assert rig.simulator.receive(b"*IDN?\n*IDN?\n").count(b"\n") == 1
    assert rig.simulator.lines_lost == 1


def test_plain_outp_would_switch_every_keithley_channel():
    rig = connected_rig("keithley-2230")
    say(rig, "OUTP ON")
    assert all(output.on for output in rig.outputs.values())


def test_the_hmp_master_switch_does_not_energise_a_channel_left_selected():
    leave_selected = ("INST:NSEL 3", "VOLT 12", "OUTP:SEL 1")
    careless = connected_rig("rs-hmp4040")
    say(careless, *leave_selected, "INST:NSEL 1", "OUTP ON")
    assert careless.energised == {3}
    rig = connected_rig("rs-hmp4040")
    say(rig, *leave_selected)
    assert not rig.read(3).on
    rig.bias(1)
    assert rig.energised == {1}


@pytest.mark.parametrize("name", ["rs-hmp4040", "keithley-2230"])
def test_a_lost_selection_does_not_send_a_voltage_to_another_channel(name):
    rig = connected_rig(name)
    rig.bias(1)
    override(rig, {b"INST:NSEL 2\n": b""})
    with pytest.raises(LinkError, match="selected channel 2"):
        rig.supply.set_voltage(2, 12.0)
    assert rig.outputs[1].set_voltage_v == 1.5


def test_siglent_channels_in_series_are_refused_but_can_be_switched_off():
    rig = connected_rig("siglent-spd3303x")
    say(rig, "OUTP:TRACK 1")
    for attempt in (
        lambda: rig.supply.arm(1, 1.8, 0.5),
        lambda: rig.supply.set_voltage(1, 1.5),
        lambda: rig.supply.switch(1, True),
    ):
        with pytest.raises(InstrumentError, match="series or parallel"):
            attempt()
    say(rig, "OUTP CH1,ON")
    rig.supply.connect()
    rig.supply.switch(1, False)
    assert not rig.outputs[1].on


def test_an_aim_tti_trip_is_remembered_through_a_reconnect_and_another_channels_clear():
    rig = connected_rig("aim-tti")
    for channel in (1, 2):
        rig.bias(channel)
        rig.provoke(channel, OCP)
    rig.supply.clear_trip(1)
    assert rig.read(2).trip == "over-current"
    assert say(rig, "LSR2?") == "0\r\n"
    rig.supply.connect()
    assert rig.read(2).trip == "over-current"


def test_an_old_aim_tti_event_is_not_a_trip_of_a_live_output():
    rig = connected_rig("aim-tti")
    rig.bias(1)
    rig.provoke(1, OCP)
    say(rig, "TRIPRST", "OP1 1")
    reading = rig.read(1)
    assert reading.on and reading.trip is None


def test_an_aim_tti_trip_between_two_queries_is_not_lost():
    rig = connected_rig("aim-tti")
    rig.bias(1)

    def short_just_before_the_event_query(request, answer):
        if request == b"LSR1?\n":
            rig.set_load(1, 0.1)
        return answer(request)

    intercept(rig, short_just_before_the_event_query)
    reading = rig.read(1)
    assert (reading.on, reading.trip) == (False, "over-current")


@pytest.mark.parametrize("name", WITH_TRIPS)
def test_switching_on_into_a_short_reports_a_trip_and_not_an_error(name):
    rig = connected_rig(name)
    rig.set_load(1, 0.01)
    rig.bias(1)
    assert rig.read(1).trip == "over-current"
