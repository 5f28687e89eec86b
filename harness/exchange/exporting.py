"""Exporting one moment of a database, even while its campaign runs. Nothing is overwritten."""

import csv
import gzip
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field
from importlib.metadata import version
from itertools import islice
from pathlib import Path
from typing import Any, BinaryIO, Literal

from harness.errors import InputError
from harness.exchange.spreadsheet_text import FORMULA_STARTS, guarded
from harness.exchange.workbook import Workbook
from harness.files import drafting
from harness.store import Store, reading
from harness.store.views import VIEWS, check_view

Format = Literal["csv", "xlsx", "stdf"]

DISPOSITIONS = "dispositions"
"""Exported like a view, though it is worked out from the plan's criteria and is not one."""
TABLES = (*VIEWS, DISPOSITIONS)

_DISPOSITION_COLUMNS = (
    *("device", "lot", "part", "cell", "board", "result", "cause", "readout_hours"),
    *("good_until_hours", "failed_by_hours", "stress_hours", "note"),
)
_WHAT_BITS_COUNT = (
    "bit_failures counts a bit again each time that it reads wrong, in every pattern, readout and "
    "retest. It includes the bits that retention, shmoo and hammer tests lose on purpose. "
    "`burnin analyze` leaves those out, and counts each distinct bit once."
)
_ROWS_AT_ONCE = 5000
_NOT_IN_A_FILE_NAME = re.compile(r"[^\w. -]")
_CHANGED_BY_SPREADSHEETS = re.compile(r"0\d+|\d{12,}|\d+[eE]\d+|\d+\.\d*0|\d{1,2}[-/]\d{1,4}")


@dataclass
class Exported:
    format: Format | Literal["junit"]
    simulated: bool
    files: list[Path] = field(default_factory=list)
    rows: dict[str, int] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def export(database: Path, format: Format, out: Path, views: Sequence[str] = ()) -> Exported:
    """Write these views, or all. The files appear whole, or not at all."""
    views = list(dict.fromkeys(views))
    for view in (view for view in views if view != DISPOSITIONS):
        check_view(view)
    with reading(database) as store, store.snapshot():
        done = Exported(format, store.run.header().simulated)
        write = {"csv": _write_csv, "xlsx": _write_xlsx, "stdf": _write_stdf}[format]
        try:
            write(store, out, views, done)
        except OSError as error:
            raise InputError(f"{out} cannot be written: {error.strerror}.") from None
    if done.rows.get("bit_failures"):
        done.notes.append(_WHAT_BITS_COUNT)
    return done


@contextmanager
def _new_file(path: Path, done: Exported) -> Iterator[BinaryIO]:
    with drafting(path) as draft, draft.open("wb") as file:
        done.files.append(path)
        yield file


def _table(
    store: Store, name: str, *, for_csv: bool = False
) -> tuple[list[str], Iterator[tuple[Any, ...]]]:
    """Return the columns and rows of a view, or of the dispositions."""
    if name != DISPOSITIONS:
        columns = store.views.columns(name)
        return columns, store.views.rows(name, columns, formula_starts=FORMULA_STARTS * for_csv)

    def cell(value: object) -> object:
        if not isinstance(value, str):
            return value
        return guarded(str(value)) if for_csv else str(value)

    simulated = int(store.run.header().simulated)
    return [*_DISPOSITION_COLUMNS, "simulated"], (
        (*(cell(getattr(each, column)) for column in _DISPOSITION_COLUMNS), simulated)
        for each in store.judge.dispositions()
    )


def _write_csv(store: Store, out: Path, views: Sequence[str], done: Exported) -> None:
    if out.suffix.lower() != ".csv":
        if out.is_file():
            raise InputError(f"{out} already exists as a file. Name a folder for the CSV files.")
        paths = {view: out / f"{view}.csv" for view in views or TABLES}
    elif len(views) > 1:
        raise InputError(f"{out} can hold one view. Name a folder to export several.")
    else:
        paths = {views[0] if views else "readouts": out}
        if not views:
            done.notes.append("Choose another view with --view, or name a folder to get all.")
    with ExitStack() as drafts:
        files = {view: drafts.enter_context(_new_file(path, done)) for view, path in paths.items()}
        for view, file in files.items():
            done.rows[view] = _write_table(file, *_table(store, view, for_csv=True))
        if out not in paths.values() and (not views or "entries" in views):
            for number, (entry_id, attachment) in enumerate(store.events.attachments(), start=1):
                name = _NOT_IN_A_FILE_NAME.sub("_", attachment.file_name)
                path = out / "attachments" / f"entry-{entry_id}-file-{number}-{name}"
                drafts.enter_context(_new_file(path, done)).write(attachment.content)
    for name in (name for device in store.devices.all() for name in (device.serial, device.lot)):
        if _CHANGED_BY_SPREADSHEETS.fullmatch(name):
            done.notes.append(
                f"A spreadsheet that opens CSV would change names like {name}. "
                "Use --format xlsx for spreadsheets."
            )
            break


def _write_table(file: BinaryIO, columns: Iterable[str], rows: Iterator[tuple[Any, ...]]) -> int:
    # Excel needs the byte-order mark to read UTF-8.
    file.write(f"{','.join(columns)}\r\n".encode("utf-8-sig"))
    count = 0
    while batch := list(islice(rows, _ROWS_AT_ONCE)):
        text = io.StringIO()
        # All text is quoted, since some spreadsheets split cells at a semicolon.
        csv.writer(text, quoting=csv.QUOTE_NONNUMERIC).writerows(batch)
        file.write(text.getvalue().encode())
        count += len(batch)
    return count


def _write_xlsx(store: Store, out: Path, views: Sequence[str], done: Exported) -> None:
    header = store.run.header()
    data = "SIMULATED: no real device was measured" if done.simulated else "Measured"
    about = [("Data", data), ("Campaign", header.name), ("State", str(header.state))]
    about.append(("Written by", f"sdram-burnin {version('sdram-burnin')}"))
    mark = "SIMULATED" if done.simulated else ""
    with _new_file(out, done) as file, closing(Workbook(file, mark)) as workbook:
        workbook.add(mark or "about", ("about", "this export"), about)
        for view in views or TABLES:
            sheets = workbook.add(view, *_table(store, view))
            done.rows[view] = sum(sheets)
            if len(sheets) > 1:
                done.notes.append(f"{view} is too long for one sheet, and fills {len(sheets)}.")


def _write_stdf(store: Store, out: Path, views: Sequence[str], done: Exported) -> None:
    from harness.exchange.stdf.writer import StdfWriter

    if views:
        raise InputError("STDF always holds every result. Leave out --view.")
    writer = StdfWriter(store)
    with _new_file(out, done) as file:
        if out.suffix.lower() == ".gz":
            with gzip.GzipFile(out.name, "wb", 6, file, mtime=0) as packed:
                packed.writelines(writer.records())
        else:
            file.writelines(writer.records())
    names = ("parts", "readouts", "bit_failures", "measurements")
    done.rows = {name: writer.counts[name] for name in names}
