"""Exporting one moment of a database, even while its campaign runs. Nothing is overwritten."""

import csv
import gzip
import io
import os
import re
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path
from typing import BinaryIO, Literal

from harness.errors import InputError
from harness.exchange.spreadsheet_text import guard_sql
from harness.exchange.views import VIEWS, check_view, columns_of, is_text
from harness.exchange.workbook import Workbook
from harness.store.database import connect, publish

Format = Literal["csv", "xlsx", "stdf"]

_ROWS_AT_ONCE = 5000
_CHANGED_BY_SPREADSHEETS = re.compile(r"0\d+|\d{12,}|\d+[eE]\d+|\d+\.\d*0|\d{1,2}[-/]\d{1,4}")


@dataclass
class Exported:
    format: Format
    simulated: bool
    files: list[Path] = field(default_factory=list)
    rows: dict[str, int] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def export(database: Path, format: Format, out: Path, views: Sequence[str] = ()) -> Exported:
    """Write these views, or all. The files appear whole, or not at all."""
    views = list(dict.fromkeys(views))
    for view in views:
        check_view(view)
    with closing(connect(database)) as db:
        db.execute("BEGIN")
        (simulated,) = db.execute("SELECT simulated FROM campaign").fetchone()
        done = Exported(format, bool(simulated))
        write = {"csv": _write_csv, "xlsx": _write_xlsx, "stdf": _write_stdf}[format]
        try:
            write(db, out, views, done)
        except OSError as error:
            raise InputError(f"{out} cannot be written: {error.strerror}.") from None
        except sqlite3.DatabaseError as error:
            raise InputError(f"{database} cannot be read: {error}. Use a backup.") from None
    return done


@contextmanager
def _new_file(path: Path, done: Exported) -> Iterator[BinaryIO]:
    if os.path.lexists(path):
        raise InputError(f"{path} already exists, and is never overwritten. Name a new one.")
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f"{path.name}.{os.getpid()}.new")
    done.files.append(path)
    try:
        with draft.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        publish(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def _rows(db: sqlite3.Connection, view: str, columns: Sequence[str]) -> sqlite3.Cursor:
    cursor = db.cursor()
    cursor.row_factory = None
    return cursor.execute(f"SELECT {', '.join(columns)} FROM {view}")


def _write_csv(db: sqlite3.Connection, out: Path, views: Sequence[str], done: Exported) -> None:
    if out.suffix.lower() != ".csv":
        if out.is_file():
            raise InputError(f"{out} already exists as a file. Name a folder for the CSV files.")
        paths = {view: out / f"{view}.csv" for view in views or VIEWS}
    elif len(views) > 1:
        raise InputError(f"{out} can hold one view. Name a folder to export several.")
    else:
        paths = {views[0] if views else "readouts": out}
        if not views:
            done.notes.append("Choose another view with --view, or name a folder to get all.")
    with ExitStack() as drafts:
        files = {view: drafts.enter_context(_new_file(path, done)) for view, path in paths.items()}
        for view, file in files.items():
            done.rows[view] = _write_view(db, view, file)
    for (name,) in db.execute("SELECT serial FROM devices UNION ALL SELECT lot FROM devices"):
        if _CHANGED_BY_SPREADSHEETS.fullmatch(name):
            done.notes.append(
                f"A spreadsheet that opens CSV would change names like {name}. "
                "Use --format xlsx for spreadsheets."
            )
            break


def _write_view(db: sqlite3.Connection, view: str, file: BinaryIO) -> int:
    columns = columns_of(db, view)
    rows = _rows(db, view, [guard_sql(name) if is_text(name) else name for name in columns])
    # Excel needs the byte-order mark to read UTF-8.
    file.write(f"{','.join(columns)}\r\n".encode("utf-8-sig"))
    count = 0
    while batch := rows.fetchmany(_ROWS_AT_ONCE):
        text = io.StringIO()
        # All text is quoted, since some spreadsheets split cells at a semicolon.
        csv.writer(text, quoting=csv.QUOTE_NONNUMERIC).writerows(batch)
        file.write(text.getvalue().encode())
        count += len(batch)
    return count


def _write_xlsx(db: sqlite3.Connection, out: Path, views: Sequence[str], done: Exported) -> None:
    name, state = db.execute("SELECT name, state FROM campaign").fetchone()
    data = "SIMULATED: no real device was measured" if done.simulated else "Measured"
    about = [("Data", data), ("Campaign", name), ("State", state)]
    about.append(("Written by", f"sdram-burnin {version('sdram-burnin')}"))
    mark = "SIMULATED" if done.simulated else ""
    with _new_file(out, done) as file, closing(Workbook(file, mark)) as workbook:
        workbook.add(mark or "about", ("about", "this export"), about)
        for view in views or VIEWS:
            columns = columns_of(db, view)
            sheets = workbook.add(view, columns, _rows(db, view, columns))
            done.rows[view] = sum(sheets)
            if len(sheets) > 1:
                done.notes.append(f"{view} is too long for one sheet, and fills {len(sheets)}.")


def _write_stdf(db: sqlite3.Connection, out: Path, views: Sequence[str], done: Exported) -> None:
    from harness.exchange.stdf.writer import StdfWriter

    if views:
        raise InputError("STDF always holds every result. Leave out --view.")
    writer = StdfWriter(db)
    with _new_file(out, done) as file:
        if out.suffix.lower() == ".gz":
            with gzip.GzipFile(out.name, "wb", 6, file, mtime=0) as packed:
                packed.writelines(writer.records())
        else:
            file.writelines(writer.records())
    names = ("parts", "readouts", "bit_failures", "measurements")
    done.rows = {name: writer.counts[name] for name in names}
