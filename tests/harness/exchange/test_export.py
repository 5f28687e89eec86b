import csv
import gzip
import io
import zipfile
from collections import Counter

import openpyxl
import pytest

from harness.exchange import workbook
from harness.store.views import VIEWS
from tests.harness.campaigns import column, discount, query
from tests.harness.exchange.datalogs import Datalog
from tests.instruments.peers import peer

BITS = "SELECT * FROM bit_failures"


@pytest.fixture
def export(burnin, finished, tmp_path):
    def run(format, name, *options, source=finished):
        outcome = burnin("export", source, "--format", format, "--out", tmp_path / name, *options)
        assert outcome.status == 0, outcome.err
        return tmp_path / name

    return run


def csv_rows(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def without_ids(db, view):
    names = column(db, "SELECT name FROM pragma_table_info(?) WHERE name != 'run_id'", view)
    return Counter(query(db, f"SELECT {', '.join(names)} FROM {view}"))


def test_csv_holds_every_row_and_no_formula(export, finished):
    folder = export("csv", "all")
    for view in VIEWS:
        rows = csv_rows(folder / f"{view}.csv")
        assert [len(rows)] == column(finished, f"SELECT count(*) FROM {view}")
        assert {row["simulated"] for row in rows} == {"1"} or view in ("entries", "stress_gaps")
    assert [row["device"] for row in csv_rows(folder / "dispositions.csv")][:2] == ["'-A2", "007"]
    assert [(row["device"], row["lot"]) for row in csv_rows(folder / "exposure.csv")] == [
        ("007", "'=1+1"),
        ("'-A2", "<script>alert(1)</script>"),
        ("Bé1", 'a;=2+2, _x0041_ & "b"'),
    ]


def test_csv_warns_of_names_that_a_spreadsheet_would_change(burnin, finished, tmp_path):
    said = burnin("export", finished, "--format", "csv", "--out", tmp_path / "one.csv").out
    assert said.startswith("SIMULATED")
    assert "names like 007" in said
    assert "failing_bits" in csv_rows(tmp_path / "one.csv")[0]
    assert "on purpose" not in said


@pytest.mark.parametrize("format", ["xlsx", "stdf"])
def test_the_count_of_failing_bits_says_what_it_includes(burnin, finished, tmp_path, format):
    said = burnin("export", finished, "--format", format, "--out", tmp_path / "out").out
    (count,) = column(finished, "SELECT count(*) FROM bit_failures")
    assert f"bit_failures: {count:,}" in said and "lose on purpose" in said


@pytest.mark.parametrize(("format", "name"), [("csv", "bits.csv"), ("xlsx", "bits.xlsx")])
def test_exported_failing_bits_are_a_fail_list(export, burnin, finished, db, format, name):
    path = export(format, name, "--view", "bit_failures")
    assert burnin("import", path, "--db", db, "--json").json["simulated"]
    # The rank is worked out from the part's shape, which a list does not carry.
    again, first = (
        sorted(map(repr, (row[:-1] for row in without_ids(each, "bit_failures").elements())))
        for each in (db, finished)
    )
    assert again == first


def test_xlsx_keeps_names_as_text(export):
    book = openpyxl.load_workbook(export("xlsx", "a.xlsx", "--view", "exposure"))
    assert book.sheetnames == ["SIMULATED", "exposure"]
    assert book["exposure"].oddHeader.center.text == "SIMULATED"
    cells = [cell for row in book["exposure"]["A2:B3"] for cell in row]
    assert [cell.value for cell in cells] == ["007", "=1+1", "-A2", "<script>alert(1)</script>"]
    assert {cell.data_type for cell in cells} == {"s"}


@pytest.mark.parametrize("limit", [("MAX_SHEET_ROWS", 7), ("_MAX_SHEET_BYTES", 1000)])
def test_a_long_view_goes_on_to_further_sheets(export, finished, monkeypatch, limit):
    monkeypatch.setattr(workbook, *limit)
    monkeypatch.setattr(workbook, "_ROWS_AT_ONCE", 4)
    book = peer("python_calamine").load_workbook(export("xlsx", "a.xlsx", "--view", "readouts"))
    sheets = [book.get_sheet_by_name(name).to_python() for name in book.sheet_names[1:]]
    assert book.sheet_names[1:3] == ["readouts", "readouts 2"]
    assert all(sheet[0][0] == "run_id" and 1 < len(sheet) <= 7 for sheet in sheets)
    stored = query(finished, "SELECT * FROM readouts")
    expected = [["" if value is None else value for value in row] for row in stored]
    assert [row for sheet in sheets for row in sheet[1:]] == expected


def test_xlsx_holds_what_xml_cannot():
    saved, row = io.BytesIO(), ["bell\a \r\n_x0041_", 1e-300, 10.0, float("inf")]
    book = workbook.Workbook(saved)
    book.add("odd", "abcd", [row])
    book.close()
    saved.seek(0)
    sheet = peer("python_calamine").load_workbook(saved).get_sheet_by_index(0)
    assert sheet.to_python()[1] == [*row[:3], "inf"]


@pytest.mark.parametrize("name", ["a.stdf", "a.stdf.gz"])
def test_stdf_imports_back_whole(export, burnin, campaign, db, name):
    discount(campaign, "007", "dropped")
    path = export("stdf", name, source=campaign)
    assert burnin("import", path, "--db", db, "--json").json["bit_failures"] > 100
    for view in ("readouts", "bit_failures", "measurements", "exposure", "stress_intervals"):
        assert without_ids(db, view) == without_ids(campaign, view) != {}
    second = export("stdf", "b.stdf", source=campaign)
    for into in (db, campaign):
        assert burnin("import", second, "--db", into, "--json").json["already_imported"]


def test_stdf_keeps_wide_words_repeats_and_unknown_data(bring, export, burnin, db, tmp_path):
    bits = ("255,1", "255,1", "3,", "70,0", "71,1", "2,1")
    bring(
        "device,bank,row,column,dq,expected\n" + "".join(f"A,127,4194303,65535,{b}\n" for b in bits)
    )
    burnin("import", export("stdf", "a.stdf", source=db), "--db", tmp_path / "back.db")
    assert query(tmp_path / "back.db", BITS) == query(db, BITS)


@pytest.mark.filterwarnings("ignore:invalid escape sequence")
def test_an_independent_reader_finds_our_results_in_the_standard_records(export, finished):
    records = []

    class Sink:
        def after_send(self, source, sent):
            kind, values = sent
            records.append((type(kind).__name__, dict(zip(kind.fieldNames, values, strict=True))))

    parser = peer("pystdf.IO").Parser(inp=io.BytesIO(export("stdf", "a.stdf").read_bytes()))
    parser.addSink(Sink())
    parser.parse()

    def of(kind):
        return [fields for name, fields in records if name == kind]

    assert [records[at][0] for at in (0, 1, -1)] == ["Far", "Mir", "Mrr"]
    assert of("Mir")[0]["USER_TXT"] == "SIMULATED"
    assert [part["PART_ID"] for part in of("Prr")] == ["007", "-A2", r"B\xe91"]
    assert of("Pcr")[0]["PART_CNT"] == sum(count["HBIN_CNT"] for count in of("Hbr")) == 3
    counts = [test["RESULT"] for test in of("Ptr") if test["UNITS"] == "bits"]
    assert sorted(counts) == column(finished, "SELECT failing_bits FROM readouts ORDER BY 1")
    assert [(pin["PMR_INDX"], pin["LOG_NAM"]) for pin in of("Pmr")][::15] == [
        (1, "DQ0"),
        (16, "DQ15"),
    ]


def test_a_second_independent_reader_finds_every_failing_bit(export, finished):
    found = []
    for record in peer("Semi_ATE.STDF").records_from_file(str(export("stdf", "a.stdf"))):
        assert record is not None
        if record.id == "FTR" and record.get_value("RSLT_TXT"):
            bank = int(record.get_value("RSLT_TXT").split()[1])
            place = (bank, record.get_value("XFAIL_AD"), record.get_value("YFAIL_AD"))
            flags = record.get_value("FAIL_PIN")
            found += [(*place, at - 1) for at, flag in enumerate(flags) if flag == "1"]
    stored = query(finished, "SELECT bank, row_addr, col_addr, dq FROM bit_failures")
    assert sorted(found) == sorted(stored)


def test_simulated_results_never_enter_a_real_database(export, bring, burnin, db):
    bring(Datalog().passing("A"))
    assert "holds real ones" in burnin("import", export("stdf", "a.stdf"), "--db", db).err


def test_real_results_are_not_marked_simulated(export, bring, db):
    bring(Datalog().passing("A"))
    assert b"SIMULATED" not in gzip.decompress(export("stdf", "a.gz", source=db).read_bytes())
    with zipfile.ZipFile(export("xlsx", "a.xlsx", source=db)) as book:
        assert not any(b"SIMULATED" in book.read(name) for name in book.namelist())


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        (b'"attempt":1', b'"attempt":0', "attempt: Input should be"),
        (b'"failing_bits"', b'"failin\x7f_bits"', r"failin\x7f_bits: Unexpected"),
        (b'"located_bits":30', b'"located_bits":99', "failing bits of its 99"),
        (b'"serial":"007"', b'"serial":"008"', "not one that the file has described"),
        (b"sdram-burnin measurement", b"sdram-burnin measuremenX", "lost their PTR or GDR"),
    ],
)
def test_a_damaged_export_is_refused(export, bring, old, new, said):
    assert said in bring(export("stdf", "a.stdf").read_bytes().replace(old, new)).err


@pytest.mark.parametrize(
    ("format", "out", "there"),
    [("csv", ".", "events.csv"), ("csv", "a", "a"), ("xlsx", "a", "a"), ("stdf", "a", "a")],
)
def test_nothing_is_overwritten_or_left_behind(burnin, finished, tmp_path, format, out, there):
    (tmp_path / there).write_bytes(b"mine")
    outcome = burnin("export", finished, "--format", format, "--out", tmp_path / out)
    assert (outcome.status, "already exists" in outcome.err) == (2, True)
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {there: b"mine"}


def test_an_unknown_view_is_refused(burnin, finished, tmp_path):
    outcome = burnin("export", finished, "--format", "csv", "--out", tmp_path, "--view", "readout")
    assert "Did you mean readouts?" in outcome.err
