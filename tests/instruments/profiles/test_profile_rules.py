"""What a profile may not be, and what its driver does when the instrument misbehaves."""

import pytest
from pydantic import ValidationError

from instruments.errors import InstrumentError, LinkError
from instruments.profiles.making import driver_from
from instruments.profiles.template import Template
from instruments.roles import Protection
from tests.instruments.chambers.bench import overhear
from tests.instruments.profiles.examples import chamber_fixture, profile_of, supply_rig
from tests.instruments.supplies.rigs import intercept, override
from tests.tools.profile_fuzz import trial


@pytest.mark.parametrize(
    ("name", "changes", "cause"),
    [
        ("text-oven", {"running": None}, "running\n  Field required"),
        ("text-oven", {"running": {"off_command": None}}, "cannot be switched off"),
        ("text-oven", {"running": {"query": None}}, "cannot be read back"),
        ("text-oven", {"running": {"off_command": "{address} RUN"}}, "toggles"),
        ("text-oven", {"setpoint": {"query": None}}, "cannot be read back"),
        ("text-oven", {"setpoint": {"command": "SP"}}, "command with one {value}"),
        ("text-oven", {"setpoint": {"command": "SP {value} {name}"}}, "has {name}, where"),
        ("text-oven", {"setpoint": {"command": "SP {value}\nRUN"}}, "not one line"),
        ("text-oven", {"setpoint": {"decimals": 0, "scale": 10}}, "too coarse"),
        ("text-oven", {"setpoint": {"decimals": None}}, "needs decimals"),
        ("text-oven", {"setpoint": {"reply": "{any}{value}"}}, "nothing between"),
        ("text-oven", {"setpoint": {"reply": "{any}"}}, "needs one {value}"),
        ("text-oven", {"setpoint": {"type": "int16"}}, "setpoint.type is for modbus"),
        ("text-oven", {"alarms": []}, "needs an entry in alarms"),
        ("text-oven", {"low_limit": None}, "both high_limit and low_limit"),
        ("text-oven", {"link": {"greeting": ["*rst"]}}, "neither reset nor switch on"),
        ("text-oven", {"link": {"timeout_s": 30}}, "less than or equal to 4.5"),
        ("coil-oven", {"running": {"table": "input"}}, "cannot switch it off"),
        ("coil-oven", {"running": {"on": 0}}, "on and off must differ"),
        ("coil-oven", {"running": {"on": "ON", "off": "OFF"}}, "must be numbers"),
        ("coil-oven", {"running": {"on": -1}}, "-1 does not fit a register of uint16"),
        ("coil-oven", {"temperature": {"type": None}}, "needs a type"),
        ("coil-oven", {"temperature": {"decimals": 1}}, "use scale = 0.1"),
        ("coil-oven", {"temperature": {"type": "float32"}}, "needs word_order"),
        ("coil-oven", {"identity": {"equals": None}}, "needs equals"),
        ("korad-ka", {"output": None}, "output\n  Field required"),
        ("korad-ka", {"measured_voltage": None}, "measured_voltage\n  Field required"),
        ("korad-ka", {"voltage": {"length": None}}, "needs a length"),
        ("korad-ka", {"voltage": {"decimals": 1}}, "too coarse"),
        ("korad-ka", {"channels": 2}, "voltage is the same for all 2 channels"),
        ("korad-ka", {"link": {"greeting": ["OUT1"]}}, "neither reset nor switch on"),
        ("modbus-supply", {"output": {"channel_step": None}}, "output is the same for all"),
        ("modbus-supply", {"clear_trip": {"channel_step": None}}, "clear_trip is the same for all"),
        ("modbus-supply", {"output": {"write_off": None}}, "needs write_on and write_off"),
        ("modbus-supply", {"over_voltage": {"tripped": None}}, "tripped\n  Field required"),
        ("text-logger", {"channels": 4}, "same for all 4 channels"),
    ],
)
def test_an_unsafe_or_unclear_profile_is_refused(name, changes, cause):
    with pytest.raises(ValidationError) as refusal:
        profile_of(name, **changes)
    assert cause in str(refusal.value)


@pytest.mark.parametrize(
    ("name", "settings", "cause"),
    [
        ("tdk-lambda-genesys", {}, "bus_address\n  Field required"),
        ("korad-ka", {}, "ratings\n  Field required"),
        ("omega-platinum", {"min_c": 0, "max_c": 150}, "units\n  Field required"),
        ("binder-mb1", {"min_c": 0, "max_c": 150, "units": "F"}, "units\n  Extra inputs"),
        ("text-oven", {"bus_address": 1, "max_c": 200}, "less than or equal to 180"),
    ],
)
def test_the_station_says_what_the_profile_leaves_open_and_no_more(name, settings, cause):
    with pytest.raises(ValidationError) as refusal:
        driver_from(profile_of(name)).settings_model(**settings)
    assert cause in str(refusal.value)


@pytest.mark.parametrize(
    ("text", "line", "values"),
    [
        ("T1={value} T2={value}", "t1= 25.0   T2=-3", ["25.0", "-3"]),
        ('{"t": {value}, "rh": {any}}', '{"t":25.5,"rh":40}', ["25.5"]),
        ("{any},{value}", "1,2,3", ["2,3"]),
        ("{value},{any};", "1,2", None),
        ("{any} " * 20 + "{value}!", "a " * 5000, None),
    ],
)
def test_a_template_takes_a_line_apart(text, line, values):
    assert Template(text).match(line, "value") == values


def test_a_change_of_units_is_an_alarm_and_never_keeps_the_chamber_on():
    fixture, oven = chamber_fixture("text-oven")
    chamber = fixture.connected()
    chamber.start()
    fixture.simulator.settings["it is set to °F"] = "C"
    reading = chamber.read()
    assert reading.temperature_c is None and "expects that it is set to °F" in reading.alarms[0]
    with pytest.raises(InstrumentError, match="set to °F"):
        chamber.set_temperature(125)
    fixture.connected().stop()
    assert (oven.running, oven.setpoint_c) == (False, 23.0)


def test_fahrenheit_goes_on_the_wire_and_only_a_change_is_written():
    fixture, _ = chamber_fixture("text-oven", {"bus_address": 12})
    chamber, heard = fixture.connected(), []
    overhear(fixture.simulator, heard.append)
    for _ in range(3):
        chamber.set_temperature(125)
    assert [line for line in heard if b"?" not in line] == [b"12 SP 257.0\r\n"]


def test_a_state_that_the_profile_does_not_list_is_running_and_an_alarm():
    fixture, oven = chamber_fixture("omega-platinum")
    chamber = fixture.connected()
    read = fixture.simulator._read
    fixture.simulator._read = lambda at, count: b"\0\x0c" if at == 0x240 else read(at, count)
    assert chamber.read()[2:] == (True, ("it is in state 12, neither on nor off",))
    with pytest.raises(InstrumentError, match="did not stop"):
        chamber.stop()
    assert not oven.running


def test_a_wrong_register_or_model_is_named_with_its_table():
    fixture, oven = chamber_fixture("coil-oven")
    for changes, cause in (
        ({"identity": {"equals": 2404}}, "register 20 holds 3216"),
        ({"setpoint": {"register": 2}}, r"at \[setpoint\] of its profile.*no such register"),
    ):
        fixture._model = driver_from(profile_of("coil-oven", **changes))
        with pytest.raises(InstrumentError, match=cause):
            fixture.connected().read()
    facts = fixture.connected().facts()
    assert facts["[temperature]"] == f"register 1 gives {round(10 * oven.air_c)}"
    assert facts["[setpoint]"].startswith("cannot be read")


def test_a_real_instrument_is_never_asked_whether_it_is_simulated():
    rig, heard = supply_rig("tdk-lambda-genesys"), []
    rig._settings = rig._settings.model_copy(update={"ask_simulator": False})
    intercept(rig, lambda request, answer: heard.append(request) or answer(request))
    assert not rig.new_driver().connect().simulated
    assert heard == [b"ADR 6\r", b"IDN?\r", b"SN?\r"]


def test_another_model_is_refused_and_an_error_code_is_explained():
    rig = supply_rig("tdk-lambda-genesys")
    replies = {b"IDN?\r": b"ACME,PS1\r"}
    override(rig, replies)
    with pytest.raises(InstrumentError, match="but found 'ACME,PS1'"):
        rig.connect()
    replies |= {b"IDN?\r": b"LAMBDA,GEN6-100\r", b"OUT ON\r": b"E07\r"}
    rig.connect()
    with pytest.raises(InstrumentError, match=r"E07 .a fault holds the output off") as refusal:
        rig.bias(1)
    assert not isinstance(refusal.value, LinkError)


def test_a_trip_that_cannot_sit_near_enough_is_refused_or_left_to_the_panel():
    rated = {"ratings": {"1": {"max_voltage_v": 20, "max_current_a": 38}}}
    rig = supply_rig("tdk-lambda-genesys", rated)
    rig.outputs[1].set_voltage_v = 12.0
    rig.connect().arm(1, 3.63, 0.5)
    with pytest.raises(InstrumentError, match=r"must be 1 V above.*set_over_voltage_trip"):
        rig.supply.set_voltage(1, 3.3)
    rig = supply_rig("tdk-lambda-genesys", rated | {"set_over_voltage_trip": False})
    rig.connect()
    rig.bias(1, 3.3)
    assert rig.outputs[1].over_voltage_v is None and rig.read(1).voltage_v == 3.3
    assert rig.supply.protections() == {Protection.CURRENT_LIMIT}


def test_a_korad_is_spoken_to_and_answers_as_sigrok_records():
    rig, heard = supply_rig("korad-ka"), []
    override(rig, {b"*IDN?": b"KORADKA3005PV2.0", b"ISET1?": b"0.500K"})
    intercept(rig, lambda request, answer: heard.append(request) or answer(request))
    assert rig.new_driver().connect().firmware == "KORADKA3005PV2.0"
    rig.connect()
    rig.bias(1)
    assert [line for line in heard if b"?" not in line] == [b"ISET1:0.500", b"VSET1:01.50", b"OUT1"]


def test_a_profile_reads_the_sense_mode():
    rig = supply_rig("modbus-supply")
    rig.outputs[2].remote_sense = True
    assert [rig.connect().senses_remotely(channel) for channel in (1, 2)] == [False, True]


def test_each_channel_of_a_supply_that_selects_gives_its_own_trip_level():
    trip = {"command": "OVP {value}", "query": "OVP?", "decimals": 2}
    rig = supply_rig("bk-9130", over_voltage=trip | {"tripped": {"query": "TRIP?"}})
    supply = rig.connect()
    supply.arm(1, 1.32, 0.5)
    supply.arm(2, 2.75, 0.5)
    assert [supply.over_voltage_trip_v(channel) for channel in (1, 2)] == [1.32, 2.75]


def test_a_profile_with_slips_is_refused_or_fails_in_words():
    assert sum(map(trial, range(300))) > 30
