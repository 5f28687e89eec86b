"""Feed the table reader, and the commands behind it, files that are odd or damaged.

    python -m tests.tools.table_fuzz [SECONDS] [FIRST_SEED]

A table saved in an everyday form must read as it was written. A damaged file or an extreme number
must give an answer or an InputError: no other exception, no numerical warning, and no NaN.
"""

import contextlib
import csv
import io
import random
import re
import sys
import tempfile
import warnings
import zipfile
from pathlib import Path

import openpyxl
import typer

from harness.cli.main import app
from harness.errors import InputError
from harness.tables import Column, read_table
from tests.tools.fuzzing import fuzz

_STRESS = "--stress-temp 125 --use-temp 55 --ea 0.7"
_VOLTAGE = "--stress-voltage 3.6 --use-voltage 3.3 --gamma 5"
COMMANDS = {
    f"fit-rate {_STRESS}": "lot,hours,tested,failed|A,168,77,0|A,504,77,1|B,168,80,0|B,504,80,0",
    f"fit-rate {_STRESS} {_VOLTAGE}": "Lot,168 h,504 h|A,0/77,1/77|B,0/80,0/80|Total,0/157,1/157",
    f"fit-rate {_STRESS} --per-device": "device,stress_hours,failed_at_hours|01,500,|02,500,168",
    "compare-models --failures 3 --use-temp 55 --use-voltage 3.3 --ea 0.7 --gamma 7": (
        "temperature_c,voltage_v,device_hours|125,4.29,576|140,4.62,384"
    ),
    "mechanisms --device-hours 1000": "mechanism,failures,af|oxide,2,450.5|metal,0,77",
    "mission-profile --ea 0.7 --years 15": "days_per_year,ambient_c|200,30|165,110",
    "bit-errors --stress-temp 125 --ea 0.45 --coverage 4": (
        "device,hours,failing_bits|a,0,1|a,168,20|a,336,35|a,504,61|b,0,0|b,168,0"
    ),
    "signatures": "device,hours,temperature_c,row,col,dq,expected|a,0,25,0,5,1,1|a,168,-40,1,5,1,0",
    "drift --limit 5": "device,hours,value|a,0,10|a,500,10.5|b,0,11|b,500,11.2",
    "soft-errors": "temperature_c,voltage_v,fit|25,2.5,600|125,2.5,1200|25,4,900|125,4,1900",
    "fit-rate --use-temp 55 --ea 0.7 --use-voltage 3.3 --gamma 5": (
        "Lot,Temp,VDD,Hours,Result|,K,V,h,|A,400,3.6,1000 h,1/77|A,420,3.3,500,0/45"
    ),
    "bit-errors --ea 0.45": "SN,Stress temp,0 h,168 h,500 h|a,125,1,20,35|b,105,0,-,2|Mean,,1,2,3",
    "drift": "Hours,U1,U2|0,10,11|500,10.5,11.2",
    "model life": "Qty,Last Inspected,F/S,State End Time|2,*,F,168|3,168,F,504|66,504,S,504",
    "model life --failure-code 0": "Time (days),Censor,Freq|12,0,1|34,0,2|50,1,9",
    "model life --shape 2": "failures,number of failures,right censored|12,1,50|34,2,",
    "system --fit 100 --devices 8 --years 10": "",
    f"test-size {_STRESS} --target-fit 50 --hours 1000 --allowed-failures 1": "",
    f"test-size {_STRESS} --target-fit 50 --devices 77": "",
    "lot-acceptance --tested 77 --failed 1 --ltpd 5 --allowed-failures 1": "",
    "pda --submitted 200 --failed 9 --limit 5 --functional 2": "",
    f"acceleration {_STRESS} {_VOLTAGE}": "",
    f"black {_STRESS} --stress-density 2 --use-density 1": "",
    f"hallberg-peck {_STRESS} --stress-humidity 85 --use-humidity 60": "",
    "coffin-manson --stress-swing 165 --use-swing 40 --exponent 2": "",
    "junction --ambient 125 --theta-ja 48 --capacitance-pf 5 --voltage 2.5 --clock-mhz 133": "",
    "derate --rated-temp 125 --years 15 --ea 0.3 --rated-years 10": "",
    "grades --lowest -40 --highest 90": "",
    "project-errors --slope 0.04 --intercept -20 --years 15 --ea 0.45 --device-bits 1000000": "",
    "word-errors --errors 500 --device-bits 1000000 --word-bits 48 --correctable 1": "",
    "q-ratio --first-failing-pause-s 3 --refresh-limit-ms 64": "",
    "density --fit 290 --megabits 512 --gb-per-cm2 0.55 --weak 0.5": "",
    "scaling 1925 1649 1627 --generation 5": "",
}
_NUMBERS = ("0", "1", "-1", "2", "0.5", "1e-9", "1e-300", "1e9", "1e300", "-273.15", "9" * 18)
_NUMBERS += ("nan", "inf", "9" * 400, "100")
_PIECES = ('"', ",", ";", "\t", "\n", "\r", " ", "\0", "\x0c", "\u2028", "Total", "=1+1", "/", "²")
_NAMES = ("007", "A-1", "Müller", 'a "b"', "a,b", "a;b", "=1+1", "<b>", "1e5", "NA", "two\nlines")
_COLUMNS = (Column("serial", "text"), Column("voltage_v", "number"), Column("site", "integer"))
_BURNIN = typer.main.get_command(app)


def everyday_form(rng: random.Random, path: Path) -> str:
    """Write a random table in a random everyday form, and read it back."""
    rows = [
        [rng.choice(_NAMES), round(rng.uniform(-50, 2000), rng.choice((0, 1, 2, 4))), site]
        for site in rng.sample(range(5000), rng.randint(1, 6))
    ]
    header = rng.choice((["serial", "voltage_v", "site"], [" SERIAL", "Voltage (V)", "Site "]))
    order = rng.sample(range(3), 3)
    lines = [[row[at] for at in order] for row in (header, *rows)]
    lines.insert(rng.randint(1, len(lines)), rng.choice(([], ["", "", ""])))
    lines = rng.choice(([], [["Burn-in, week 12"], []], [["Operator", "night shift"]])) + lines
    if rng.random() < 0.1:
        path.write_bytes(_workbook(lines))
    else:
        mark, text = rng.choice(".,"), io.StringIO()
        writer = csv.writer(
            text,
            delimiter=rng.choice(",;\t"),
            lineterminator=rng.choice(("\n", "\r\n")),
            quoting=rng.choice((csv.QUOTE_MINIMAL, csv.QUOTE_ALL)),
        )
        for line in lines:
            writer.writerow(f"{c:.4f}".replace(".", mark) if type(c) is float else c for c in line)
        encoding = rng.choice(("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"))
        path.write_bytes(text.getvalue().encode(encoding))
    read = read_table(path, _COLUMNS).to_numpy().tolist()
    assert read == rows, f"read {read}, not {rows}"
    return "accepted"


def damaged_input(rng: random.Random, path: Path) -> str:
    """Run a calc command with a damaged file, or with extreme numbers in its file or options."""
    command, table = rng.choice(list(COMMANDS.items()))
    text, how = table.replace("|", "\n"), rng.random()
    if not table or how < 0.1:
        command = _extreme(rng, command)
    elif how < 0.5:
        text = _extreme(rng, text)
    else:
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(text) + 1)
            text = text[:at] + rng.choice(("", *_PIECES)) + text[at + rng.choice((0, 0, 1, 9)) :]
    content = text.encode(rng.choice(("utf-8", "utf-8", "utf-16")))
    if table and how > 0.93:
        content = _damaged_workbook(rng, [line.split(",") for line in table.split("|")])
    elif how > 0.85:
        content = content[: rng.randrange(len(content) + 1)] + rng.randbytes(rng.randrange(4))
    path.write_bytes(content)
    group = [] if command.startswith("model") else ["calc"]
    arguments = [*group, *command.split(), *([str(path)] if table else [])]
    printed = io.StringIO()
    try:
        with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(io.StringIO()):
            _BURNIN.main(arguments, standalone_mode=False)
    except InputError:
        return "refused"
    except Exception as error:
        if hasattr(error, "format_message"):  # The parser's own refusal of an option.
            return "refused"
        error.add_note(f"{command} on {content!r:.200}")
        raise
    wild = re.search(r"\b(nan|inf)\b", printed.getvalue())
    assert not wild or wild[0] in text, f"{command} printed {wild[0]}"
    return "accepted"


def _extreme(rng: random.Random, text: str) -> str:
    for _ in range(rng.randint(1, 2)):
        if numbers := list(re.finditer(r"(?<![\w.-])-?\d[\d.]*(?![\w.])", text)):
            number = rng.choice(numbers)
            text = text[: number.start()] + rng.choice(_NUMBERS) + text[number.end() :]
    return text


def _workbook(lines: list[list]) -> bytes:
    book, content = openpyxl.Workbook(), io.BytesIO()
    for row, line in enumerate(lines, 1):
        for column, value in enumerate(line, 1):
            cell = book.active.cell(row, column, value)
            if isinstance(value, str):
                cell.data_type = "s"
    book.save(content)
    return content.getvalue()


def _damaged_workbook(rng: random.Random, lines: list[list]) -> bytes:
    content = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(_workbook(lines))) as old, zipfile.ZipFile(content, "w") as new:
        for name in old.namelist():
            part = old.read(name)
            if "sheet1" in name:
                at = rng.randrange(len(part))
                part = part[:at] + rng.choice((b"", b"9", b"99999", b"Z", b"<")) + part[at + 1 :]
            new.writestr(name, part)
    return content.getvalue()


def run_seed(seed: int, path: Path) -> str:
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        return (damaged_input if seed % 4 else everyday_form)(random.Random(seed), path)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        fuzz(lambda seed: run_seed(seed, Path(folder) / "table.csv"), *map(float, sys.argv[1:]))
