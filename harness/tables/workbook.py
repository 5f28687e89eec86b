"""Read the sheet of an xlsx workbook that holds the table."""

import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from datetime import datetime, time
from pathlib import Path
from typing import IO, Any

import numpy as np
import openpyxl

from harness.errors import InputError
from harness.tables import limits
from harness.tables.grid import (
    Cells,
    Grid,
    HeaderScore,
    above_header,
    check_size,
    find_header,
    trimmed,
)
from harness.tables.source import listing

_TAGS = [re.compile(rb"<(?:\w{1,20}:)?%b[\s/>]" % tag) for tag in (b"c", b"row", b"si")]
_CHUNK_BYTES = 100_000
# A row that is formatted to the sheet's edge has 16,384 empty cells.
_MOST_SURPLUS_CELLS = 200_000
_MOST_SURPLUS_TAGS = 2_000_000
_TAGS_OF_A_CELL = 20
_ROWS_OF_A_SHEET = 1_048_576
# These list cells without rows, and are never parsed.
_UNREAD_PARTS = ("xl/calcChain", "xl/pivotCache/", "xl/media/", "xl/embeddings/")


def workbook_grid(content: bytes, path: str | Path, score: HeaderScore, sheet: str | None) -> Grid:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(part.file_size for part in archive.infolist()) > limits.MAX_TABLE_BYTES:
                raise InputError(
                    f"{path} unpacks to more than the limit of "
                    f"{limits.MAX_TABLE_BYTES / 1e6:g} MB. Save the table as CSV, or split it."
                )
            for name in (n for n in archive.namelist() if not n.startswith(_UNREAD_PARTS)):
                with archive.open(name) as part:
                    _refuse_endless(part, path)
        with warnings.catch_warnings():
            # openpyxl warns of styles and extensions that it drops, and we need neither.
            warnings.simplefilter("ignore", UserWarning)
            return _read(content, path, score, sheet)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # A damaged workbook fails in openpyxl with almost any exception.
        raise InputError(
            f"{path} is not an xlsx workbook, or is damaged. "
            "Open it in a spreadsheet program and save it as xlsx or CSV."
        ) from error


def _refuse_endless(part: IO[bytes], path: str | Path) -> None:
    """openpyxl holds a whole row in memory before it shows any of it."""
    surplus_cells = surplus_tags = all_rows = 0
    while chunk := part.read(_CHUNK_BYTES):
        cells, rows, texts = (len(tag.findall(chunk)) for tag in _TAGS)
        all_rows += rows
        surplus_cells = max(0, surplus_cells + cells - rows * limits.MAX_COLUMNS)
        expected_tags = (cells + rows + texts) * _TAGS_OF_A_CELL
        surplus_tags = max(0, surplus_tags + chunk.count(b"<") - expected_tags)
        if surplus_cells > _MOST_SURPLUS_CELLS:
            check_size(path, 1, limits.MAX_COLUMNS + surplus_cells)
        if surplus_tags > _MOST_SURPLUS_TAGS or all_rows > _ROWS_OF_A_SHEET:
            raise InputError(
                f"{path} holds more than a spreadsheet can. Save the table as CSV, or split it."
            )


def _read(content: bytes, path: str | Path, score: HeaderScore, sheet: str | None) -> Grid:
    with closing(openpyxl.load_workbook(io.BytesIO(content), read_only=True)) as book:
        title, position, notes = _find_table(_sheets(book, path, sheet), content, path, score)
        source = f"{path}, sheet {title!r}"
        stored: set[str] = set()
        rows = _rows(book[title], content, stored)
        head = list(itertools.islice(rows, position + 1))
        notes += above_header(source, head, position)
        width = max(at for at, header in enumerate(head[-1], start=1) if header)
        # The next column may be one of the table's that lacks a header. Further off are asides.
        headers = [*head[-1][:width], ""]
        columns: list[list[str]] = [[] for _ in headers]
        numbers = []
        for number, row in enumerate(rows, position + 2):
            check_size(source, number, width)
            if any(row[:width]):
                numbers.append(number)
                for column, text in zip(columns, itertools.chain(row, itertools.repeat(""))):  # noqa: B905
                    column.append(text)
    if not any(columns[-1]):
        del headers[-1], columns[-1]
    cells = [Cells.of(np.array(column, dtype=object)) for column in columns]
    row_numbers = np.array(numbers, dtype=np.int64)
    return Grid(source, position + 1, headers, row_numbers, cells, "", notes, stored)


def _sheets(book: Any, path: str | Path, named: str | None) -> list[Any]:
    if named is None:
        return [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
    if found := [sheet for sheet in book.worksheets if sheet.title.casefold() == named.casefold()]:
        return found
    titles = ", ".join(repr(sheet.title) for sheet in book.worksheets)
    raise InputError(f"{path} has no sheet {named!r}. Name one of {titles}.")


def _find_table(
    sheets: list[Any], content: bytes, path: str | Path, score: HeaderScore
) -> tuple[str, int, list[str]]:
    """Return the sheet with the best header, that row's position, and a note of other tables."""
    found = {
        sheet.title: find_header(
            list(itertools.islice(_rows(sheet, content, set()), limits.MAX_TITLE_ROWS)), score
        )
        for sheet in sheets
    }
    title = max(found, key=lambda name: found[name].merit)
    best = found[title]
    if not best.filled_cells:
        raise InputError(f"{path} is empty. Put the table on a sheet, with a header row.")
    rivals = [name for name, header in found.items() if header.score == best.score]
    if best.score and len(rivals) > 1:
        raise InputError(
            f"{path}: the sheets {' and '.join(map(repr, rivals))} each hold such a table. "
            "Choose one with --sheet NAME (in a plan, `sheet` under [device_list]), or hide the "
            "others."
        )
    others = [repr(name) for name, header in found.items() if header.score and name != title]
    note = f"Only the sheet {title!r} is read, and not {listing(others)}."
    return title, best.position, [note] * bool(others)


def _rows(sheet: Any, content: bytes, stored_numbers: set[str]) -> Iterator[list[str]]:
    """Yield each row's texts. A formula gives its saved result, or itself where it has none.

    The text of each number with a fraction is added to `stored_numbers`.
    """
    # Some programs write a wrong size, which would cut the table short.
    sheet.reset_dimensions()
    results = None
    for number, row in enumerate(sheet.iter_rows(), 1):
        cells = row[: limits.MAX_COLUMNS + 1]
        if results is None and any(cell.data_type == "f" for cell in cells):
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            saved: Any = book[sheet.title]
            saved.reset_dimensions()
            results = saved.iter_rows(min_row=number)
        if results is not None:
            cells = [
                cell if result.value is None and result.data_type != "str" else result
                for cell, result in zip(cells, next(results), strict=False)
            ]
        yield trimmed(_text(cell, stored_numbers) for cell in cells)


def _text(cell: Any, stored_numbers: set[str]) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, datetime) and value.time() == time():
        return value.date().isoformat()
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        value = int(value)
    # A serial number stored as 42 and shown as 00042 is the latter.
    if type(value) is int and re.fullmatch("00+", cell.number_format or ""):
        return str(value).zfill(len(cell.number_format))
    text = str(value)
    if isinstance(value, float):
        stored_numbers.add(text)
    return text
