"""Links are only made here, never opened, so no address is contacted."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from instruments.links.address import normalise_address
from instruments.links.base import LinkStyle
from instruments.links.factory import make_link

BYTES, MODBUS = LinkStyle("bytes"), LinkStyle("modbus")


@pytest.mark.parametrize(
    "spellings",
    [
        (
            "tcp://127.0.0.1:5025",
            " TCP://LocalHost:05025/ ",
            "TCPIP::127.0.0.1::5025::SOCKET",
            "tcpip0::localhost::5025::socket",
        ),
        ("COM3", "com3", r"\\.\COM3", "ASRLCOM3::INSTR"),
        ("/dev/ttyUSB0", "ASRL/dev/ttyUSB0::INSTR"),
        ("/dev/serial/by-path/pci-0000:00:14.0-usb-0:2:1.0-port0",),
        ("socket://127.0.0.1:4001", "ASRLsocket://127.0.0.1:4001::INSTR"),
        ("GPIB0::5::INSTR", "gpib::5::instr", "GPIB::5"),
        ("TCPIP0::127.0.0.1::inst0::INSTR", "TCPIP::127.0.0.1::INSTR", "TCPIP::localhost::INSTR"),
        ("USB0::0x2A8D::0x1202::MY1::0::INSTR", "USB::0x2a8d::4610::MY1::INSTR"),
    ],
)
def test_spellings_of_one_place_share_a_key(spellings):
    assert {normalise_address(each) for each in spellings} == {spellings[0]}


@pytest.mark.parametrize(
    "address",
    [
        *("", "127.0.0.1", "127.0.0.1:5025", "tcp://127.0.0.1", "tcp://:5025", "ttyUSB0", "COM0"),
        *("http://127.0.0.1:80", "loop://", "/dev/", "::", "FOO::1::INSTR", "ASRLloop://::INSTR"),
        *("TCPIP::127.0.0.1::SOCKET", "TCPIP::INSTR", "GPIB::five::INSTR", "COM3\nCOM4"),
        *("GPIB0::5;*RST::INSTR", "tcp://127.0.0.1:5025;*RST", "TCPIP::localhost;*RST::INSTR"),
    ],
)
def test_a_bad_address_is_refused_with_the_accepted_forms(address):
    with pytest.raises(ValueError, match=r"tcp://HOST:PORT.*COM3.*VISA"):
        normalise_address(address)


@pytest.mark.parametrize("port", [0, 65536])
def test_a_port_out_of_range_is_refused(port):
    with pytest.raises(ValueError, match="1 to 65535"):
        normalise_address(f"tcp://127.0.0.1:{port}")


PARTS = ["TCPIP", "ASRL", "GPIB", "USB", "::", "::", "INSTR", "SOCKET", "0", "x", "/dev/", "COM"]


@given(st.lists(st.sampled_from(PARTS) | st.text(max_size=2), max_size=8).map("".join))
def test_any_text_is_refused_or_normalised_for_good(text):
    try:
        address = normalise_address(text)
    except ValueError as refusal:
        assert repr(text) in str(refusal)
    else:
        assert normalise_address(address) == address


@pytest.mark.parametrize(
    ("address", "style", "kind"),
    [
        ("tcp://127.0.0.1:5025", BYTES, "VisaLink"),
        ("GPIB0::5::INSTR", BYTES, "VisaLink"),
        ("COM3", BYTES, "SerialLink"),
        ("socket://127.0.0.1:4001", BYTES, "SerialLink"),
        ("TCPIP::127.0.0.1::502::SOCKET", MODBUS, "ModbusTcpLink"),
        ("/dev/ttyUSB0", MODBUS, "ModbusRtuLink"),
        (None, LinkStyle("none"), "NoLink"),
    ],
)
def test_the_address_and_the_style_choose_the_link(address, style, kind):
    assert type(make_link(address, style)).__name__ == kind


def test_a_station_may_override_the_baud_rate():
    assert make_link("COM3", BYTES, baud=19200).style.baud == 19200


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ((None, BYTES), "not an instrument address"),
        (("GPIB0::5::INSTR", MODBUS), "cannot carry Modbus"),
        (("COM3", BYTES, 0), "baud"),
        (("COM3", MODBUS, None, 0), "unit"),
    ],
)
def test_an_impossible_link_is_refused(arguments, complaint):
    with pytest.raises(ValueError, match=complaint):
        make_link(*arguments)
