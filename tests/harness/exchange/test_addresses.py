"""Linear addresses, ranks, bare hexadecimal and the logs of test programs."""

from pathlib import Path

import pytest

from tests import manual
from tests.harness.campaigns import column, query

BITS = "SELECT bank, row_addr, col_addr, dq FROM bit_failures"
LOGS = Path(__file__).parents[2] / "fixtures" / "logs"
MAP = "row:13,bank:2,column:9,byte:1"
LINEAR = "device,address,expected,actual\n"


@pytest.mark.parametrize(
    ("row", "address_map", "bit"),
    [
        # 0x12340 is 1 0010 | 00 | 1 1010 0000 | 0
        ("0x12340,0x5555,0x5455", MAP, (0, 18, 416, 8)),
        ("0x40012F40,0x0,0x100000", f"{MAP}@0x40000000", (3, 18, 417, 4)),
        ("0x12341,0x00,0x01", MAP, (0, 18, 416, 8)),
        ("0x400205,0x0,0x100", "bank:2,row:13,col:9,word:16", (1, 1, 5, 8)),
        ("0x7000,0x0,0x1", "rank:1,row:1,group:1,bank:2,column:9,byte:1", (12, 1, 0, 0)),
    ],
)
def test_a_map_places_linear_addresses(bring, db, row, address_map, bit):
    assert bring(f"{LINEAR}D,{row}\n", "--address-map", address_map).status == 0
    assert query(db, BITS) == [bit]


def test_the_manuals_count_of_distinct_cells_tells_linear_addresses_apart(bring, db):
    bring(f"{LINEAR}D,0x10,0x0,0x1\nD,0x20,0x0,0x1\nD,0x20,0x0,0x1\n")
    assert query(db, manual.blocks(manual.page("database.md"), "sql")[0]) == [("D", None, 2)]


def test_a_map_in_a_file_may_hash_the_bank(bring, db, tmp_path):
    keys = "column_bits = [1, 2]\nbank_bits = [[3, 4]]\nrow_bits = [4, 5]\n"
    (tmp_path / "map.toml").write_text(keys, encoding="utf-8")
    bring(f"{LINEAR}D,0x12,0x0,0x2\n", "--address-map", tmp_path / "map.toml")
    assert query(db, BITS) == [(1, 1, 1, 1)]


RANKED = "device,rank,bg,bank,row,column,dq\nD,1,1,2,5,6,7\n"


def test_ranks_and_groups_join_the_bank_by_the_parts_shape(bring, db):
    bring(RANKED, "--shape", "16x8x8x8", "--ranks", 2, "--bank-groups", 2)
    bring(RANKED.replace("D,1,1", "E,0,1"))
    assert query(db, "SELECT device, rank, bank FROM bit_failures") == [("D", 1, 14), ("E", 0, 6)]


@pytest.mark.parametrize(
    ("row", "options", "bit"),
    [
        ("0,10,11,AAAA,AABA", ("--hex",), (0, 10, 11, 4)),
        ("0,10,1F,0000h,0010h", ("--hex", "--hex-addresses"), (0, 16, 31, 4)),
        ("0,10,11,21845,21829", (), (0, 10, 11, 4)),
        ("0,10,11,0000,0016", ("--decimal",), (0, 10, 11, 4)),
    ],
)
def test_numbers_without_0x(bring, db, row, options, bit):
    bring(f"device,bank,row,column,expected,read\nD,{row}\n", *options)
    assert query(db, BITS) == [bit]


def test_a_row_that_failed_without_an_address_is_no_pass(bring, db):
    bring("device,result,row,column,dq\nA,FAIL,1,1,1\nB,PASS,,,\nC,FAIL,,,\n")
    assert query(db, "SELECT passed, failing_bits FROM readouts") == [(0, 1), (1, 0), (0, None)]


@pytest.mark.parametrize(
    "footer", ["# done, at last, 2 errors, see, the, log, too", "END", "2 errors found", "Mean,,,"]
)
@pytest.mark.parametrize("ending", ["", "\n"])
def test_a_footer_is_no_device(bring, db, footer, ending):
    bring(f"device,row,column,dq\nA,1,1,1\nB-2,,,\n{footer}{ending}")
    assert column(db, "SELECT device FROM exposure") == ["A", "B-2"]


@pytest.mark.parametrize(
    ("text", "options", "said"),
    [
        (f"{LINEAR}D,0x40000000,0x0,0x1\n", ("--address-map", MAP), "row 2: the address"),
        (f"{LINEAR}D,0x0,0x0,0x1\n", ("--address-map", "row,bank,column"), "like row:13"),
        (f"{LINEAR}D,0x0,0x0,0x1\n", ("--address-map", MAP, "--shape", "4x8x8x16"), "the part"),
        (f"{LINEAR}D,12AB,0x0,0x1\n", (), "--hex"),
        (f"{LINEAR}D,0x4000000000000,0x0,0x1\n", (), "the last address"),
        (RANKED, ("--shape", "8x8x8x8", "--bank-groups", 2), "the last rank is 0"),
        ("device,row,column,dq\nD,1F,0,0\n", (), "--hex-addresses"),
        ("device,die,row,column,dq\nD,0,1,0,0\nD,1,2,0,0\n", (), "--ignore-column"),
        ("device,errors,row,column,dq\nD,1,1,0,0\nE,900,,,\n", (), "--ignore-column"),
        ("device,row,column,dq\nD,1,0,0\nNight shift,,,\n", (), "looks like a remark"),
    ],
)
def test_an_unclear_address_is_refused(bring, db, text, options, said):
    outcome = bring(text, *options)
    assert (outcome.status, db.exists()) == (2, False)
    assert said in outcome.err


@pytest.mark.parametrize("program", ["memtester", "mtest", "stressapptest"])
@pytest.mark.parametrize("encoding", ["ascii", "utf-16"])
def test_a_programs_log_gives_its_verdict(bring, db, program, encoding):
    for outcome in ("passed", "failed"):
        text = (LOGS / f"{program}-{outcome}.log").read_bytes().decode("ascii")
        assert bring(text.encode(encoding), "--device", outcome, suffix=".txt").status == 0
    assert query(db, "SELECT device, pattern, passed, failing_bits FROM readouts") == [
        ("passed", program, 1, 0),
        ("failed", program, 0, None),
    ]


MTEST = (
    b"\xff\0boot\r\nTesting 12000000 ... 12040000:\r\n"
    + b"FAILURE (read/write) @ 0x12001238: expected 0x0000048f, actual 0x000004af)\r\n" * 3
    + b"Tested 1 iteration(s) with 3 errors.\r\n"
)


def test_mtest_locates_each_bit_once(bring, db):
    bring(MTEST, "--device", "A", suffix=".log")
    bring(MTEST, "--device", "B", "--address-map", f"{MAP}@0x12000000", suffix=".log")
    located = query(db, "SELECT address, row_addr, col_addr, dq, expected FROM bit_failures")
    assert located == [(0x12001238, None, None, 5, 0), (None, 1, 0x11C, 5, 0)]


def test_a_pasted_log_keeps_its_bits(bring, db):
    bring(MTEST[2:].decode().replace("@ ", "@\xa0"), "--device", "A")
    assert query(db, "SELECT address, dq FROM bit_failures") == [(0x12001238, 5)]


def test_a_cut_log_is_never_a_pass(bring, db):
    whole = (LOGS / "memtester-passed.log").read_bytes()
    cut = (whole[: len(whole) // 2], "--device", "A")
    assert "--salvage" in bring(*cut, suffix=".log").err
    bring(*cut, "--salvage", suffix=".log")
    assert query(db, "SELECT status, passed FROM readouts") == [("not measured", None)]
    assert "--device" in bring(whole, suffix=".log").err


def test_edac(bring, db):
    bring("edac/mc/mc0/ce_count:0\nedac/mc/mc0/ue_count:0\n", "--device", "A")
    bring("[ 3.1] EDAC MC0: 2 CE on DIMM0 (page:0x1 offset:0x0)\n", "--device", "B")
    assert query(db, "SELECT passed, note FROM readouts") == [
        (1, None),
        (0, "ECC errors: 2 corrected, 0 uncorrected"),
    ]
    assert "cannot show a pass" in bring("EDAC MC0: Giving out device\n", "--device", "C").err


def test_signatures_take_what_import_takes(burnin, tmp_path):
    (tmp_path / "boot.log").write_bytes(MTEST)
    command = ("calc", "signatures", tmp_path / "boot.log", "--json")
    assert "--address-map" in burnin(*command).err
    assert burnin(*command, "--address-map", f"{MAP}@0x12000000").json["bits"] == 1


def test_a_part_keeps_its_first_shape(bring):
    bring("device,bank,row,column,dq\nA,0,1,1,1\n", "--shape", "4x8x8x8")
    assert "another shape" in bring("device,row,column,dq\nB,2,2,2\n", "--shape", "8x8x8x8").err


def test_linear_bits_come_back_from_an_export(bring, burnin, db, tmp_path):
    bring(f"{LINEAR}D,0x1234567890,0x0,0x100\n")
    for name, view in (("a.stdf", ()), ("a.csv", ("--view", "bit_failures"))):
        burnin("export", db, "--format", name[2:], "--out", tmp_path / name, *view)
        burnin("import", tmp_path / name, "--db", again := tmp_path / f"{name}.db")
        assert query(again, "SELECT address, dq FROM bit_failures") == [(0x1234567890, 8)]
