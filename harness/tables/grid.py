"""A table's cells as text, before any column is given a meaning."""

import re
from collections.abc import Callable, Container, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from harness.errors import InputError
from harness.tables import limits
from harness.tables.columns import header_key, label_of
from patterns.names import quoted

HeaderScore = Callable[[Sequence[str]], int]
"""How much a row looks like the header that is sought; 0 for not at all."""

_PADDING = " \t\n\xa0\u2007\u200b\u202f\u3000"
TOTAL = re.compile(r"(grand |sub ?-?)?totals?:?|sum:?|summe:?|gesamt:?|σ", re.IGNORECASE)
COMMENT = re.compile(r"//|#(?![0-9]|N/A|[A-Z/0]+[!?])")


class CellError(Exception):
    """What is wrong with a cell's text, and the remedy. The catcher adds the place."""

    def __init__(self, text: str, problem: str) -> None:
        super().__init__(problem)
        self.text = text


@dataclass(frozen=True)
class Cells:
    """A column as its distinct texts and a code per row, so that each text is parsed only once."""

    texts: list[str]
    codes: NDArray[np.integer]

    @classmethod
    def of(cls, values: NDArray[np.object_]) -> "Cells":
        codes, texts = pd.factorize(values)
        # A missing cell has the code -1, which selects the blank at the end.
        return cls([*trimmed(texts.tolist()), ""], codes.astype(np.int32))

    def __getitem__(self, position: int) -> str:
        return self.texts[int(self.codes[position])]

    def where(self, test: Callable[[str], object]) -> NDArray[np.bool_]:
        return np.array([bool(test(text)) for text in self.texts], dtype=np.bool_).take(self.codes)

    def changed(self, change: Callable[[str], str]) -> "Cells":
        """Texts that become the same get one code."""
        used = self.in_use()
        changed = [change(text) for text in used.texts]
        if changed == used.texts:
            return used
        codes, texts = pd.factorize(np.array(changed, dtype=object))
        return Cells(texts.tolist(), codes.astype(np.int32).take(used.codes))

    def in_use(self) -> "Cells":
        """Drop the texts that no row has, leaving the rest in order of first appearance."""
        codes, used = pd.factorize(self.codes)
        return Cells([self.texts[code] for code in used.tolist()], codes)


@dataclass(frozen=True)
class Grid:
    source: str
    """The file, and the sheet of a workbook, as messages name them."""
    header_row: int
    headers: list[str]
    rows: NDArray[np.int64]
    """The number of each row below the header, as a spreadsheet shows it."""
    columns: list[Cells]
    separator: str
    """Empty for a workbook."""
    notes: Sequence[str] = ()
    """What else the file holds that may be data, and is not read."""
    stored_numbers: Container[str] = frozenset()
    """The texts of a workbook's numbers that have a fraction. Unlike text, these have one sense."""

    def problem(self, position: int, column: int | None, message: str) -> InputError:
        place = "" if column is None else f", column {quoted(self.headers[column])}"
        return InputError(f"{self.source}, row {self.rows[position]}{place}: {message}")

    def row(self, position: int) -> list[str]:
        return [cells[position] for cells in self.columns]

    def others(self, read: Container[int]) -> list[int]:
        """Return the positions of the remaining columns that have a header or a filled cell."""
        left = (at for at in range(len(self.headers)) if at not in read)
        return [at for at in left if self.headers[at] or self.columns[at].where(bool).any()]

    def labels(self, positions: Iterable[int]) -> list[str]:
        return [label_of(self.headers, at) for at in positions]

    def require_rows(self) -> None:
        if not len(self.rows):
            raise InputError(
                f"{self.source} has no rows below its header (row {self.header_row}). Add the data."
            )

    def keep(self, wanted: NDArray[np.bool_]) -> "Grid":
        if wanted.all():
            return self
        columns = [Cells(cells.texts, cells.codes[wanted]) for cells in self.columns]
        return replace(self, rows=self.rows[wanted], columns=columns)

    def without_filler(self) -> "Grid":
        """Drop blank rows, repeats of the header, and the code fence of a pasted table."""
        blank = np.ones(len(self.rows), dtype=bool)
        repeat = blank.copy()
        for header, cells in zip(self.headers, self.columns, strict=True):
            if blank.any():
                blank &= cells.where(("", "```").__contains__)
            if repeat.any():
                repeat &= cells.where(header.__eq__)
        return self.keep(~(blank | repeat))

    def split_total(self) -> tuple["Grid", "Grid | None"]:
        """Return the data rows, and the closing Total row if there is one."""
        if not len(self.rows):
            return self, None
        first_named = next(at for at, header in enumerate(self.headers) if header)
        is_total = self.columns[first_named].where(TOTAL.fullmatch)
        if is_total[:-1].any():
            raise self.problem(
                int(is_total.argmax()),
                first_named,
                "a total in the middle of the table would be counted twice. "
                "Keep only the total at the end, or rename this row if it is data.",
            )
        # Where the columns were reordered, the label stands beside sums and blanks.
        last = [text for text in self.row(-1) if text]
        labels = [text for text in last if not re.fullmatch(r"[-+\d.,/eE\s]+", text)]
        if not is_total[-1] and len(labels) == 1 and TOTAL.fullmatch(labels[0]):
            column = self.columns[self.row(-1).index(labels[0])]
            is_total[-1] = column.where(TOTAL.fullmatch).sum() == 1
        return (self.keep(~is_total), self.keep(is_total)) if is_total[-1] else (self, None)


def trimmed(row: Iterable[str]) -> list[str]:
    return [text.strip(_PADDING) for text in row]


@dataclass(frozen=True)
class HeaderGuess:
    position: int = 0
    score: int = 0
    filled_cells: int = 0

    @property
    def merit(self) -> tuple[int, int]:
        return self.score, self.filled_cells


def find_header(rows: Sequence[Sequence[str]], score: HeaderScore) -> HeaderGuess:
    """Return the likeliest header: the best score, then the widest, then the first."""
    guesses = (HeaderGuess(at, score(row), sum(map(bool, row))) for at, row in enumerate(rows))
    return max(guesses, key=lambda guess: guess.merit, default=HeaderGuess())


def above_header(source: str | Path, rows: Sequence[Sequence[str]], position: int) -> list[str]:
    """Refuse another table above the header, and return a note of rows that might be one."""
    headers = {header_key(text) for text in rows[position] if text}
    filled = [[header_key(text) for text in row if text] for row in rows[:position]]
    for at, (keys, below) in enumerate(pairwise(filled)):
        if len(below) > 1 and len(keys) > 1 and headers.issuperset(keys):
            raise InputError(
                f"{source}: rows {at + 1} and {position + 1} each begin a table, with different "
                "headers. Give both the same headers, or each its own file."
            )
    if sum(len(keys) >= max(2, len(headers) - 1) for keys in filled) < 3:
        return []
    return [f"Rows 1 to {position} are above the header, and are not read."]


def check_size(source: str | Path, rows: int, columns: int) -> None:
    for count, limit, what in (
        (rows - limits.MAX_TITLE_ROWS, limits.MAX_ROWS, "rows"),
        (columns, limits.MAX_COLUMNS, "columns"),
        (rows * columns, limits.MAX_CELLS, "cells"),
    ):
        if count > limit:
            raise InputError(
                f"{source} has more than the limit of {limit:,} {what}. "
                "Split it, or remove what is not needed."
            )
