"""Identities, ratings, and replies that the simulators do not give by themselves."""

import pytest
from pydantic import ValidationError

from instruments.errors import InstrumentError, LinkError
from instruments.roles import ChannelRating, Protection
from instruments.sim.supplies import SIMULATORS
from tests.instruments.supplies.rigs import connected_rig, intercept, make_rig, override

RATED = {"1": {"max_voltage_v": 30, "max_current_a": 1.5}}


@pytest.mark.parametrize(
    ("name", "identity", "channels"),
    [
        ("keysight-e36300", "Keysight Technologies,E36312A,MY1,1.0", [1, 2, 3]),
        ("keysight-e36300", "Keysight Technologies,E36311A,MY1,1.0", [1, 2]),
        ("keysight-n6700", "Agilent Technologies,N6705B,MY53000443,D.02.15", [1, 2, 3, 4]),
        ("keysight-n6700", "Keysight Technologies,N6700C,MY1,E.02", [1, 2, 3, 4]),
        ("rigol-dp800", "RIGOL TECHNOLOGIES,DP832,DP8C194205678,00.01.14", [1, 2, 3]),
        ("rigol-dp800", "RIGOL TECHNOLOGIES,DP831A,DP8A1,00.01.14", [1, 2]),
        ("rs-hmp4040", "ROHDE&SCHWARZ,HMP4040,105773,HW50020001/SW2.51", [1, 2, 3, 4]),
        ("siglent-spd3303x", "Siglent Technologies,SPD3303X-E", [1, 2]),
        ("aim-tti", "THURLBY THANDAR, PL601-P, 514710, 3.05-4.06", [1]),
    ],
)
def test_real_identities_give_only_positive_settable_channels(name, identity, channels):
    supply = connected_rig(name, identity).supply
    assert not supply.connect().simulated
    assert list(supply.ratings()) == channels


@pytest.mark.parametrize("name", SIMULATORS)
@pytest.mark.parametrize("identity", ["Keysight Technologies,DAQ970A,MY1,1", "ACME,E36313A,1,1"])
def test_another_instrument_at_the_address_is_refused(name, identity):
    with pytest.raises(InstrumentError, match="check the address and the driver") as refusal:
        connected_rig(name, identity)
    assert not isinstance(refusal.value, LinkError)


def test_a_model_of_unknown_ratings_needs_them_in_its_settings():
    identity = "Keithley instruments, 2230-30-1, 9, 1.01"
    with pytest.raises(InstrumentError, match="max_voltage_v"):
        connected_rig("keithley-2230", identity)
    supply = connected_rig("keithley-2230", identity, ratings=RATED).supply
    assert supply.ratings() == {1: ChannelRating(30, 1.5)}


def test_settings_can_lower_a_known_rating_and_never_raise_it():
    supply = connected_rig("keysight-e36300", ratings=RATED).supply
    assert supply.ratings()[1] == ChannelRating(6.18, 1.5)


@pytest.mark.parametrize(
    ("name", "identity"),
    [
        ("keysight-e36300", "Keysight Technologies,E36311A,MY1,1.0"),
        ("rigol-dp800", "RIGOL TECHNOLOGIES,DP831A,DP8A1,00.01.14"),
        ("siglent-spd3303x", "Siglent Technologies,SPD3303X-E"),
    ],
)
def test_settings_cannot_bring_a_negative_or_fixed_channel_into_use(name, identity):
    supply = connected_rig(name, identity, ratings={"3": RATED["1"]}).supply
    with pytest.raises(InstrumentError, match="no usable channel 3; use one of 1, 2"):
        supply.set_voltage(3, 1.2)


def test_settings_rate_a_module_that_is_not_known_beside_those_that_are():
    rig = make_rig("keysight-n6700", ratings={"2": RATED["1"]})
    override(rig, {b"SYST:CHAN:MOD? (@2)\n": b"N6762A\n"})
    ratings = rig.connect().ratings()
    assert (list(ratings), ratings[2]) == ([1, 2, 3, 4], ChannelRating(30, 1.5))


@pytest.mark.parametrize(
    "settings",
    [{"rating": RATED}, {"ratings": {"0": RATED["1"]}}, {"ratings": {"1": {"max_voltage_v": 5}}}],
)
def test_bad_settings_are_refused(settings):
    with pytest.raises(ValidationError):
        make_rig("rigol-dp800", **settings)


def test_an_unknown_n6700_module_is_unusable_until_rated():
    rig = make_rig("keysight-n6700")
    override(rig, {b"SYST:CHAN:MOD? (@1)\n": b"N6762A\n"})
    supply = rig.connect()
    assert list(supply.ratings()) == [2, 3, 4]
    assert supply.facts()["channel 1"] == "N6762A, unusable until its ratings are given"


def test_an_n6700_without_a_watchdog_does_not_claim_one():
    supply = connected_rig("keysight-n6700", watchdog=False).supply
    assert Protection.WATCHDOG not in supply.protections()


def test_a_refused_over_voltage_level_quotes_the_supply():
    with pytest.raises(InstrumentError, match=r"set to 9\.00, but reads back as 6\.6 .*-222"):
        connected_rig("keysight-e36300").supply.arm(1, 9.0, 1.0)


@pytest.mark.parametrize(
    ("reply", "accepted"), [(b"1.42", True), (b"1.43", True), (b"1.430", False), (b"1.4", False)]
)
def test_a_readback_must_agree_to_the_digits_shown(reply, accepted):
    rig = connected_rig("siglent-spd3303x")
    override(rig, {b"CH1:VOLT?\n": reply + b"\n"})
    if accepted:
        rig.supply.set_voltage(1, 1.425)
    else:
        with pytest.raises(InstrumentError, match="reads back"):
            rig.supply.set_voltage(1, 1.425)


@pytest.mark.parametrize(
    ("name", "query", "reply", "trip"),
    [
        ("keysight-e36300", "STAT:QUES:INST:ISUM1:COND?", "+3", "hardware fault"),
        ("keysight-e36300", "STAT:QUES:INST:ISUM1:COND?", "+16", "over-temperature"),
        ("keysight-n6700", "STAT:QUES:COND? (@1)", "+516", "mains failure, inhibit input"),
        ("keysight-n6700", "STAT:QUES:COND? (@1)", "+1024", None),
        ("rs-hmp4040", "STAT:QUES:INST:ISUM1:COND?", "16", "over-temperature"),
        ("aim-tti", "LSR1?", "64", "a trip that only the panel can clear"),
        ("aim-tti", "LSR1?", "16", "limit event 16"),
    ],
)
def test_rarer_trips_are_named_and_not_reported_as_cleared(name, query, reply, trip):
    rig = connected_rig(name, **({"join_queries": False} if "keysight" in name else {}))
    override(rig, {f"{query}\n".encode(): f"{reply}\n".encode()})
    reading = rig.read(1)
    assert (reading.trip, reading.constant_current) == (trip, False)
    if trip:
        with pytest.raises(InstrumentError, match="still tripped"):
            rig.supply.clear_trip(1)


def test_an_e36300_poll_is_one_exchange_and_a_bad_reply_taints_no_later_one():
    rig = connected_rig("keysight-e36300")
    rig.bias(1)
    good = rig.supply.read([1, 2, 3])
    requests, spoil = [], [b"+9.00000000E+00,nan,0"]

    def spoil_once(request, answer):
        requests.append(request)
        reply = answer(request)
        return spoil.pop() + reply[reply.index(b";") :] if spoil else reply

    intercept(rig, spoil_once)
    with pytest.raises(LinkError):
        rig.supply.read([1, 2, 3])
    rig.outputs[2].current_a = 0.25
    assert rig.supply.read([1, 2, 3]) == (good[0], good[1]._replace(current_a=0.25), good[2])
    assert len(requests) == 2


@pytest.mark.parametrize("name", SIMULATORS)
def test_a_simulator_built_on_restored_outputs_carries_on(name):
    rig = connected_rig(name)
    rig.bias(1)
    before = rig.read(1), repr(rig.outputs)
    rig.wire.simulator = SIMULATORS[name](rig.outputs, rig.clock)
    rig.connect()
    assert (rig.read(1), repr(rig.outputs)) == before


@pytest.mark.parametrize("name", SIMULATORS)
def test_no_driver_ever_resets_its_supply(name):
    rig = make_rig(name)
    heard = []
    intercept(rig, lambda request, answer: heard.append(request) or answer(request))
    rig.connect()
    rig.bias(1)
    rig.supply.clear_trip(1)
    assert heard and not any(b"*RST" in request for request in heard)
    assert not rig.simulator.errors


def test_an_aim_tti_that_sends_trip_levels_as_bare_numbers_can_be_armed():
    rig = connected_rig("aim-tti")
    # As a real PL068 answers.
    override(rig, {b"OVP1?\n": b"4.000\r\n", b"OCP1?\n": b"2.2000\r\n"})
    rig.supply.arm(1, 4.0, 2.245)
    assert (rig.outputs[1].over_voltage_v, rig.outputs[1].over_current_a) == (4.0, 2.2)
    with pytest.raises(InstrumentError, match="reads back as 4"):
        rig.supply.arm(1, 3.0, 2.245)


@pytest.mark.parametrize("name", ["keysight-e36300", "keysight-n6700"])
def test_the_sense_mode_is_read_for_each_channel(name):
    rig = connected_rig(name)
    rig.outputs[2].remote_sense = True
    assert [rig.supply.senses_remotely(channel) for channel in (1, 2)] == [False, True]


@pytest.mark.parametrize(
    ("name", "identity"), [("keysight-e36300", "Keysight,E36311A,1,1"), ("rigol-dp800", None)]
)
def test_a_model_with_no_sense_query_is_not_asked(name, identity):
    rig = connected_rig(name, identity)
    requests = rig.requests
    assert rig.supply.senses_remotely(1) is None
    assert rig.requests == requests
