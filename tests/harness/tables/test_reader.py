import subprocess
import sys
import zipfile
from datetime import datetime

import openpyxl
import pytest

from harness.errors import InputError
from harness.tables import Column, limits, read_table, read_text, readouts
from harness.tables.source import TableFile
from tests.tools.table_fuzz import run_seed

COLUMNS = (
    Column("serial", "text"),
    Column("temperature_c", "number"),
    Column("site", "integer", required=False),
)
CLEAN = "serial,temperature_c,site\n007,125.5,1\nMüller,-40,2\n"
ROWS = [["007", 125.5, 1], ["Müller", -40, 2]]


@pytest.fixture
def saved(tmp_path):
    def save(content, encoding="utf-8"):
        path = tmp_path / "week 12, Prüfung.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return save


@pytest.fixture
def workbook(tmp_path):
    def save(*sheets, formats=()):
        book = openpyxl.Workbook()
        for rows in sheets:
            sheet = book.create_sheet()
            for row in rows:
                sheet.append(row)
        for cell, number_format in formats:
            sheet[cell].number_format = number_format
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return save


def read_readouts(path):
    return readouts.read_readouts(TableFile(path))[0][["lot", "hours", "tested", "failed"]]


def rows(path, columns=COLUMNS):
    return read_table(path, columns).values.tolist()


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_encodings_and_line_endings(saved, encoding, ending):
    path = saved(CLEAN.replace("\n", ending), encoding)
    assert read_text(path) == CLEAN
    assert rows(path) == ROWS


@pytest.mark.parametrize(
    "text",
    [
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", ";").replace(".", ","),
        "sep=;\n" + CLEAN.replace(",", ";"),
        CLEAN.replace("125.5", '"125,5"'),
        CLEAN.replace(",", " , "),
        CLEAN.replace("\n", ",,\n"),
        CLEAN.replace("\n", "\n\n,,\n"),
        "Burn-in, week 12; oven 3\n\n" + CLEAN,
        CLEAN.replace("serial,temperature_c,site", " SERIAL ,Temperature (°C),Site #"),
        CLEAN.replace("site\n", "site\n,°C,\n"),
        CLEAN.replace("site\n", "site\n,-,[-]\n"),
        CLEAN.replace("Mü", "serial,temperature_c,site\nMu\u0308"),
        CLEAN.replace("-40", "−4e1").replace("007", "００７"),
        CLEAN + "Total,85.5,3\n",
        "note,site,serial,temperature_c\nx,1,007,125.5\n,0x2,Müller,-40",
    ],
)
def test_everyday_forms(saved, text):
    assert rows(saved(text)) == ROWS


def test_leading_zeros_survive_a_long_file(saved):
    # pandas reads in blocks, and guesses afresh for each block that lacks the header.
    table = read_table(saved("serial,temperature_c\n" + "007,1\n" * 600_000), COLUMNS)
    assert set(table["serial"]) == {"007"}


@pytest.mark.parametrize(
    ("cells", "numbers"),
    [
        (["1.008,5", "1.200"], [1008.5, 1200]),
        (["1,008.5", "1,200"], [1008.5, 1200]),
        (["1 008", "1'200"], [1008, 1200]),
        (["0,5", "1,008"], [0.5, 1.008]),
    ],
)
def test_other_cells_settle_a_thousands_mark(saved, cells, numbers):
    path = saved("serial;temperature_c\n" + "".join(f"a;{cell}\n" for cell in cells))
    assert read_table(path, COLUMNS)["temperature_c"].tolist() == numbers


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("serial,temperature_c\n", "no rows below"),
        ("serial,temperature_k\na,300", "row 1: no column is named temperature_c"),
        ("serial,temperature_c,Serial\na,1,b", "columns 1 and 3 are both"),
        ("serial,temperature_c\n,K\na,300", "row 2, column 'temperature_c': the unit 'K'"),
        ("title\n\nserial,temperature_c\n\na,hot", "row 5, column 'temperature_c': 'hot' is not"),
        ("serial,temperature_c\na,", "row 2.*empty"),
        ("serial,temperature_c\na,-\nb,1", "row 2.*not a number"),
        ("serial,temperature_c\na,nan", "row 2.*not a number"),
        ("serial,temperature_c\na,1e999", "row 2.*too large"),
        ("serial,temperature_c\na,10³", "row 2.*not a number"),
        ("serial,temperature_c\na,125,5", "row 2: there are more cells"),
        ("serial;temperature_c\na;840\nb;1.008", "row 3.*could mean 1008 or 1.008"),
        ("serial,temperature_c,site\na,1,1.5", "row 2.*not a whole number"),
        (f"serial,temperature_c,site\na,1,-1\nb,1,{2**63}", "row 3.*beside the negative"),
        ("serial,temperature_c\n1.23457E+11,1", "row 2.*has rounded"),
        ("serial,temperature_c\n#N/A,1", "row 2.*spreadsheet's error"),
        ('serial,temperature_c\na,1\n"b,2\nc,3', "row 3: a quotation mark"),
        ("serial,temperature_c\nTotal,1\na,1", "row 2.*counted twice"),
        ("a,0,10\na,500,10.5", "no column is named serial"),
        ("serial,temperature_c\nПартия,1".encode("cp1251"), "line 2.*Save it as UTF-8"),
        (CLEAN.encode("utf-16")[:-1], "cut short"),
        (b"serial,temperature_c\na,1\0", "line 2: this is binary"),
        (b"\xd0\xcf\x11\xe0", "an old"),
        (b"PK\x03\x04", "not an xlsx workbook"),
    ],
)
def test_refusals_name_the_file_the_place_and_the_cause(saved, content, message):
    with pytest.raises(InputError, match=f"Prüfung.csv.*{message}"):
        rows(saved(content))


def test_a_misspelt_optional_column_is_not_ignored(saved):
    columns = [COLUMNS[0], Column("temperature_c", "number", required=False)]
    with pytest.raises(InputError, match="is this temperature_c"):
        rows(saved("serial,temprature_c\na,1"), columns)


def test_a_columns_options_are_keywords_and_its_slips_are_caught():
    with pytest.raises(TypeError, match="positional"):
        Column("site", "integer", False)
    with pytest.raises(ValueError, match="not 'float'"):
        Column("voltage_v", "float")
    with pytest.raises(TypeError, match="not one string"):
        Column("serial", "text", aliases="sn")


def test_a_pasted_no_break_space_does_not_make_another_name(saved):
    table = read_table(saved("serial,temperature_c\nA 1,0\nA\xa01,0\nA\u202f1,0"), COLUMNS)
    assert set(table["serial"]) == {"A 1"}


def test_flags(saved):
    columns = [COLUMNS[0], Column("located", "flag")]
    path = saved("serial,located\na,X\nb,\nc,No")
    assert rows(path, columns) == [["a", True], ["b", False], ["c", False]]


def test_a_missing_file_and_a_folder(tmp_path):
    with pytest.raises(InputError, match="does not exist"):
        rows(tmp_path / "absent.csv")
    with pytest.raises(InputError, match="is a folder"):
        rows(tmp_path)


def test_a_workbook_gives_the_sheet_with_the_table_as_it_is_shown(workbook):
    table = [["Week 12"], [], ["Serial", "Temperature C", "Site"], [7, 125.5, 1.0], [], ROWS[1]]
    path = workbook([["notes", "on", "the", "run"]], table, formats=[("A4", "000")])
    assert rows(path) == ROWS
    assert read_table(path, COLUMNS).index.tolist() == [4, 6]


@pytest.mark.parametrize(
    ("cells", "numbers"),
    [
        ([840, 1.008], [840, 1.008]),
        (["0,5", "840", "1.200", 1.125], [0.5, 840, 1200, 1.125]),
        (["0.5", "1.200", "1,200"], [0.5, 1.2, 1200]),
        (["3.300", "3.600"], [3.3, 3.6]),
        ([12, "4.000"], None),
        ([10.5, "1,250"], None),
    ],
)
def test_a_workbooks_numbers_do_not_settle_those_that_it_holds_as_text(workbook, cells, numbers):
    path = workbook([["serial", "temperature_c"], *(["a", cell] for cell in cells)])
    if numbers:
        assert read_table(path, COLUMNS)["temperature_c"].tolist() == numbers
    else:
        with pytest.raises(InputError, match=r"row 3.*could mean"):
            rows(path)


def test_what_a_workbook_leaves_open_is_refused(workbook):
    header = ["serial", "temperature_c"]
    with pytest.raises(InputError, match="each hold such a table"):
        rows(workbook([header, ["a", 1]], [header, ["b", 2]]))
    with pytest.raises(InputError, match=r"row 2.*no saved result"):
        rows(workbook([header, ["a", "=1+1"]]))
    with pytest.raises(InputError, match=r"row 2.*has rounded"):
        rows(workbook([header, [1.23456789012346e17, 1]]))
    with pytest.raises(InputError, match=r"row 2.*made a date"):
        read_readouts(workbook([["Lot", "168 h"], ["A", datetime(1977, 1, 1)]]))


@pytest.mark.parametrize(
    ("limit", "value"),
    [("MAX_TABLE_BYTES", 500), ("MAX_ROWS", 50), ("MAX_COLUMNS", 2), ("MAX_CELLS", 100)],
)
def test_limits(saved, workbook, monkeypatch, limit, value):
    monkeypatch.setattr(limits, limit, value)
    table = [[column.name for column in COLUMNS], *[["a", "1", "1"]] * 200]
    for path in (saved("\n".join(map(",".join, table))), workbook(table)):
        with pytest.raises(InputError, match="the limit of"):
            rows(path)


@pytest.mark.parametrize(
    ("before", "tag", "count", "cause"),
    [
        (b"</row>", b"<c/>", 300_000, "limit of 1,000 columns"),
        (b"</c>", b"<v/>", 2_100_000, "more than a spreadsheet can"),
        (b"</sheetData>", b"<row/>", 1_100_000, "more than a spreadsheet can"),
    ],
)
def test_an_endless_row_cell_or_sheet_is_refused_before_it_is_parsed(
    workbook, tmp_path, monkeypatch, before, tag, count, cause
):
    path = tmp_path / "endless.xlsx"
    with zipfile.ZipFile(workbook(ROWS)) as old, zipfile.ZipFile(path, "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(before, tag * count + before, 1))
    monkeypatch.delattr(openpyxl, "load_workbook")
    with pytest.raises(InputError, match=cause):
        rows(path)


def test_a_long_list_of_formulas_is_no_endless_row(workbook):
    path = workbook([["serial", "temperature_c", "site"], *ROWS])
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("xl/calcChain.xml", b'<c r="A1"/>' * 300_000)
    assert rows(path) == ROWS


def test_reading_text_does_not_load_pandas():
    code = "import sys; from harness.tables import read_text; print('pandas' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code]).strip() == b"False"


@pytest.mark.parametrize(
    "text",
    [
        "lot,hours,tested,failed\n01,168,77,0\n01,1008,77,1\n02,168,80,0",
        "Lot,168 h,1008 h\n01,0/77,1/77\n02,0/80,-",
        "HTOL\nSample #;168 Hours;1.008 Hours\n01;0 / 77;1 of 77\n02;0/80;\nTotal;0/0157;1/77",
        "Lot,1008,168,Total\n01,1/77,0/77,1/77\n02,,0/80,0/80",
    ],
)
def test_long_and_wide_readouts_agree(saved, text):
    expected = [["01", 168, 77, 0], ["01", 1008, 77, 1], ["02", 168, 80, 0]]
    assert read_readouts(saved(text)).values.tolist() == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Lot,168 h\nA,0/77\nB,1/77\nTotal,0/154", "row 4.*add up to 1/154"),
        ("Lot,168 h\nA,0/77\nB,1/77\nAll lots,1/154", "row 4: this row is the sum"),
        ("168 h,336 h\n0/77,0/77\n0/9,0/9\n0/86,0/86", "row 4: this row is the sum"),
        ("Lot,168 h,final\nA,0/77,1/77", "'final'.*names no hours"),
        ("Lot,168 h\nA,77/0", "row 2.*swapped"),
        ("Lot,168 h\nA,0/77\nA,0/77", "row 3.*given twice"),
        ("lot,hours,tested,failed\nA,1,7,0\nA\x1b[0m,2,7,0", "row 3.*not one line of plain"),
        ("hours,tested,failed\n-1,77,0", "row 2.*negative"),
        ("hours,lot,tested,failed\n1,A,7,0\n1,Total,7,0\n2,A,7,0", "row 3.*counted twice"),
    ],
)
def test_readouts_that_would_mislead_are_refused(saved, text, message):
    with pytest.raises(InputError, match=message):
        read_readouts(saved(text))


def test_a_sample_of_the_fuzzer(tmp_path):
    for seed in range(100):
        run_seed(seed, tmp_path / "table.csv")
