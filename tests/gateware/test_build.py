"""`burnin gateware`. The real tools take minutes, so they run only when asked for."""

import json
import os
import re
import tomllib

import pytest

from instruments.testers.fpga import FpgaTesterSettings
from tests.gateware.needs import need_extra


@pytest.fixture(autouse=True)
def _extra():
    need_extra()


@pytest.fixture
def tools(monkeypatch):
    """Stand in for the three tools. Return the speeds in MHz that coming placements will reach."""
    from instruments.gateware import build

    achieved_mhz = [61.5]

    def run(tool, work, *arguments):
        if tool == "nextpnr":
            report = {
                "fmax": {
                    "$glbnet$crg_clkout0": {"achieved": achieved_mhz.pop(0), "constraint": 50},
                    "$glbnet$crg_clkout1": {"achieved": 651.0, "constraint": 50},
                },
                "utilization": {"TRELLIS_COMB": {"available": 24288, "used": 7000}},
            }
            (work / "report.json").write_text(json.dumps(report), encoding="utf-8")
        elif tool == "ecppack":
            (work / build.BITSTREAM).write_bytes(b"bits")

    monkeypatch.setattr(build, "_run", run)
    return achieved_mhz


@pytest.fixture
def board_file(burnin, tmp_path):
    path = tmp_path / "my board.toml"
    assert burnin("gateware", "show", "ulx3s", "--out", path).status == 0
    return path


def edit(path, old, new):
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new, 1), encoding="utf-8")


@pytest.mark.skipif(
    not os.environ.get("BURNIN_BUILD_BITSTREAMS"), reason="set BURNIN_BUILD_BITSTREAMS=1 to build"
)
@pytest.mark.timeout(3600)
@pytest.mark.parametrize("board", ["ulx3s", "colorlight-5a-75b"])
def test_the_real_tools_meet_timing(burnin, tmp_path, board):
    built = burnin("gateware", "build", board, "--out", tmp_path, "--json").json
    assert built["max_clock_hz"] >= built["clock_hz"]
    assert b"Part: LFE5U-25F" in (tmp_path / "tester.bit").read_bytes()[:100]


def test_a_build_says_what_to_do_next_and_keeps_an_earlier_one(burnin, tools, tmp_path):
    command = "gateware", "build", "colorlight-5a-75b", "--out", tmp_path
    outcome = burnin(*command)
    assert outcome.status == 0
    for words in ("61.5 MHz", "openFPGALoader", "only in simulation", "another board"):
        assert words in outcome.out
    csr_text = (tmp_path / "csr.csv").read_text(encoding="utf-8")
    FpgaTesterSettings(csr_text=csr_text)
    assert "constant,tester_width_bits,32" in csr_text
    assert "sdram-burnin hardware colorlight-5a-75b" in csr_text

    again = burnin(*command)
    assert again.status == 2 and "--overwrite" in again.err


def test_a_near_miss_is_placed_again(burnin, tools, tmp_path):
    tools[:] = [48.0, 52.0]
    built = burnin("gateware", "build", "ulx3s", "--out", tmp_path, "--json").json
    assert built["max_clock_hz"] == 52e6


@pytest.mark.parametrize("achieved_mhz", [[49.9] * 3, [30.0]])
def test_missed_timing_gives_no_bitstream(burnin, tools, tmp_path, achieved_mhz):
    tools[:] = achieved_mhz
    outcome = burnin("gateware", "build", "ulx3s", "--out", tmp_path)
    assert outcome.status == 1 and f"{achieved_mhz[0]} MHz and needs 50 MHz" in outcome.err
    assert not list(tmp_path.rglob("*.bit")) and not (tmp_path / "csr.csv").exists()


def test_a_clock_that_was_not_timed_is_no_pass():
    from instruments.gateware.build import BuildError, timed_clock_hz

    with pytest.raises(BuildError, match="unproven"):
        timed_clock_hz({"fmax": {"clock": {"achieved": 90, "constraint": 12}}}, 50_000_000)


def test_a_board_file_adds_sites_and_keeps_litex_boards_pins(burnin, tools, board_file, tmp_path):
    edit(board_file, '"P20",', '"P20", "B11", "C11",')
    built = burnin("gateware", "build", board_file, "--out", tmp_path, "--json").json
    assert built["sites"] == 3
    constraints = (tmp_path / "work" / "tester.lpf").read_text(encoding="utf-8")
    balls = dict(re.findall(r'LOCATE COMP "(\S+)" SITE "(\w+)"', constraints))
    wanted = {"sdram_cs_n[2]": "C11", "sdram_a[0]": "M20", "sdram_clock": "F19", "serial_tx": "L4"}
    assert wanted.items() <= balls.items()


def test_every_listed_chip_suits_every_usual_clock(burnin):
    from instruments.gateware.boards import named_chip
    from instruments.gateware.settings import Configuration

    listed = burnin("gateware", "list", "--json").json
    assert {"ulx3s", "colorlight-5a-75b"} <= listed["boards"].keys()
    for name in listed["chips"]:
        for clock_mhz in (10, 25, 50, 60, 75, 100):
            design = Configuration(named_chip(name, 16), 1, clock_mhz * 10**6, "A").design
            assert design.refresh_commands >= design.geometry.rows


def test_show_swaps_the_chip_and_overwrites_nothing(burnin, board_file):
    shown = burnin("gateware", "show", board_file, "--chip", "as4c32m16")
    assert tomllib.loads(shown.out)["chip"]["columns"] == 1024
    assert burnin("gateware", "show", "ulx3s", "--out", board_file).status == 2


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["ulx3"], "Did you mean ulx3s?"),
        (["absent.toml"], "absent.toml"),
        (["ulx3s", "--chip", "DDR9"], "DDR9 is not known"),
        (["colorlight-5a-75b", "--chip", "MT48LC16M16"], "needs 13 address lines"),
        (["ulx3s", "--baud", "9600"], "baud must be from 115200"),
        (["ulx3s", "--serial", "two words"], "serial 'two words'"),
        (["ulx3s", "--clock-mhz", "nan"], "--clock-mhz"),
        (["ulx3s", "--clock-mhz", "51.2345"], "PLL cannot make exactly"),
    ],
)
def test_bad_options_are_refused_before_any_tool_runs(burnin, tmp_path, arguments, complaint):
    outcome = burnin("gateware", "build", *arguments, "--out", tmp_path / "out")
    assert outcome.status == 2 and complaint in outcome.err
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ('"M20"', '"F19"', "ball F19 is used twice"),
        ('"M20"', '"M20\\" x"', "not a ball"),
        ("rows = 8192", "rows = 8000", "power of two"),
        ("rows = 8192", "rowz = 8192", "Did you mean rows?"),
        ("width_bits = 16", "width_bits = 8", "list only the dq and dm"),
        ("t_rfc_ns = 66.0", "t_rfc_ns = 660.0", "data sheet"),
        ("LFE5U-25F", "XC7A35T", "ECP5"),
    ],
)
def test_a_bad_board_file_is_refused_by_name(burnin, board_file, tmp_path, old, new, complaint):
    edit(board_file, old, new)
    outcome = burnin("gateware", "build", board_file, "--out", tmp_path)
    assert outcome.status == 2 and complaint in outcome.err and "my board.toml" in outcome.err
