import pytest
from hypothesis import given
from hypothesis import strategies as st

from instruments import scpi
from instruments.clock import VirtualClock
from instruments.errors import LinkError
from instruments.roles import Identity


@given(st.floats(-1e30, 1e30), st.sampled_from(["{!r}", "{:+.16E}", " {:.17g} "]))
def test_ordinary_numbers_are_read_exactly(value, spelling):
    assert scpi.parse_number(spelling.format(value)) == value


@pytest.mark.parametrize(
    "text", ["", "nan", "inf", "-Infinity", "1_0", "١٢", "1,2", "1.2V", "1.2 3", ".", "1e", "0x10"]
)
def test_what_only_python_would_call_a_number_is_malformed(text):
    with pytest.raises(LinkError):
        scpi.parse_measurement(text)


@pytest.mark.parametrize("text", ["+9.90000000E+37", "-9.9E37", "9.91E37", "1e999"])
def test_an_overload_is_never_a_value(text):
    assert scpi.parse_measurement(text) is None
    with pytest.raises(LinkError):
        scpi.parse_number(text)


@pytest.mark.parametrize(
    ("parse", "reply"),
    [
        (scpi.parse_integer, "1.5"),
        (scpi.parse_boolean, "2"),
        (scpi.parse_boolean, "1.000"),
        (scpi.decode, b"1\x002"),
        (scpi.decode, b"\xb61"),
        (lambda text: scpi.split_fields(text, 3), "1,2"),
        (scpi.parse_identity, "+1.20000000E+00,+1.20000000E+00,+0.0E+00,0"),
        (scpi.parse_identity, "ON"),
    ],
)
def test_the_answer_to_another_question_is_malformed(parse, reply):
    with pytest.raises(LinkError):
        parse(reply)


@pytest.mark.parametrize(
    ("reply", "identity"),
    [
        (
            '"Watlow Electric","F4T1",39468,"4.08"',
            Identity("Watlow Electric", "F4T1", "39468", "4.08"),
        ),
        (
            "THURLBY THANDAR, PL601-P, SIM7, 3",
            Identity("THURLBY THANDAR", "PL601-P", "SIM7", "3", True),
        ),
        ("Siglent,SPD3303X,1,2,V3", Identity("Siglent", "SPD3303X", "1", "2,V3")),
        ("SIMCO,SIM1", Identity("SIMCO", "SIM1", "")),
    ],
)
def test_identities_are_read_and_only_the_serial_number_marks_a_simulator(reply, identity):
    assert scpi.parse_identity(reply) == identity


@pytest.mark.parametrize("separator", ["\n", "\r", ";", ";:", "\0"])
def test_text_in_a_command_cannot_become_a_second_command(separator):
    with pytest.raises(ValueError, match="one command"):
        scpi.Conversation(None, VirtualClock()).send(f"DISP:TEXT x{separator}OUTP ON")
