import pytest

from instruments.sim.scpi import ScpiSimulator


class Toy(ScpiSimulator):
    def commands(self):
        return {
            **super().commands(),
            "[SOURce#:]VOLTage[:LEVel]?": lambda request: f"V{request.suffix}{request.channels}",
            "[SOURce#:]VOLTage[:LEVel]": lambda request: request.number(0, 5) and None,
            "MEASure:VOLTage?": lambda request: "1",
            "MEASure:CURRent?": lambda request: "2",
        }


@pytest.mark.parametrize(
    ("line", "reply"),
    [
        ("volt?", "VNone()"),
        (":SOURCE2:Voltage:lev?\r", "V2()"),
        ("VOLT? (@1,3:5)", "VNone(1, 3, 4, 5)"),
        ("MEAS:VOLT?;CURR?", "1;2"),
        ("MEAS:VOLT?;*OPC?;CURR?; :VOLT?", "1;1;2;VNone()"),
        ("VOLT 1.2, (@1);VOLT MAX;*OPC?", "1"),
    ],
)
def test_legal_spellings_are_understood(line, reply):
    toy = Toy()
    assert toy.receive(line.encode() + b"\n") == reply.encode() + b"\n"
    assert not toy.errors


@pytest.mark.parametrize(
    ("line", "code"),
    [
        (b"VOLTA?", -113),
        (b"VOL?", -113),
        (b"SOUR:VOLT 1;MEAS:VOLT?", -113),
        (b"VOLT? (@)", -102),
        (b"VOLT? (@3:1)", -102),
        (b"VOLT\xb6?", -102),
        (b"VOLT", -109),
        (b"VOLT 1, @(1)", -108),
        (b"VOLT nan", -104),
        (b"VOLT 6;*OPC?", -222),
    ],
)
def test_a_bad_command_queues_an_error_and_gets_no_reply(line, code):
    toy = Toy()
    for _ in range(2):
        assert toy.receive(line + b"\n") == b""
        assert toy.receive(b"SYST:ERR?\n").startswith(b"%d," % code)
    assert toy.receive(b"SYST:ERR?\n") == b'+0,"No error"\n'


def test_requests_may_arrive_in_any_pieces_and_a_disconnect_forgets_a_half():
    toy = Toy()
    assert [toy.receive(piece) for piece in (b"MEAS:", b"VOLT?\n*OP", b"C?\nME")] == [
        b"",
        b"1\n",
        b"1\n",
    ]
    toy.disconnect()
    assert toy.receive(b"*OPC?\n") == b"1\n"


def test_the_error_queue_is_bounded():
    toy = Toy()
    toy.receive(b"BAD\n" * 100)
    assert [error.code for error in toy.errors] == [-113] * 19 + [-350]


def test_a_power_cycle_is_reported_once():
    toy = Toy()
    assert toy.receive(b"*ESR?\n*ESR?\nBAD\n*ESR?\n") == b"128\n0\n32\n"
    toy.power_cycle()
    assert toy.receive(b"*ESR?\n") == b"128\n"
