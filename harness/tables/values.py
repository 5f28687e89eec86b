"""Turn the text of cells into columns of numbers, flags and names."""

import math
import re
import unicodedata
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from harness.tables.columns import Column, is_numeric
from harness.tables.grid import CellError, Grid
from harness.tables.numbers import NumberStyle, number_styles, read_number
from patterns.names import quoted

YES = frozenset({"yes", "y", "true", "x", "1", "1.0", "✓", "✔"})
NO = frozenset({"no", "n", "false", "0", "0.0"})
_ROUNDED_BY_A_SPREADSHEET = re.compile(r"[0-9][.,][0-9]+[Ee]\+[0-9]{2}")
_SPREADSHEET_ERRORS = frozenset({"#N/A", "#REF!", "#VALUE!", "#DIV/0!", "#NAME?", "#NUM!"})
# Full-width letters from an East Asian keyboard, or a pasted no-break space, would split a lot.
_LOOK_ALIKES = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_LOOK_ALIKES |= dict.fromkeys(map(ord, "\xa0\u2007\u202f\u3000"), ord(" "))
_BLANKS = {"text": "", "number": math.nan, "integer": None, "flag": False}


def convert(grid: Grid, wanted: Mapping[int, Column]) -> pd.DataFrame:
    """Return the columns at these positions, each as its kind."""
    cells = {at: grid.columns[at].in_use() for at in wanted}
    numeric = {at: (column, cells[at].texts) for at, column in wanted.items() if is_numeric(column)}
    styles = number_styles(numeric, grid.separator, grid.stored_numbers)
    converted = {}
    for at, column in wanted.items():
        texts, codes = cells[at].texts, cells[at].codes
        try:
            values = _values(texts, column, styles.get(at))
        except CellError as error:
            first = int(np.argmax(codes == texts.index(error.text)))
            raise grid.problem(first, at, str(error)) from None
        converted[column.name] = values.take(codes)
    return pd.DataFrame(converted, index=pd.Index(grid.rows, name="row"), copy=False)


def _values(texts: list[str], column: Column, style: NumberStyle | None) -> Any:
    """Return an array with each text's value. Only a numeric column has a `style`."""
    # Where an x means yes, an empty cell means no.
    blank_ok = column.blank_ok or (column.kind == "flag" and not {"x", "X"}.isdisjoint(texts))
    values: list[Any] = []
    for text in texts:
        if not text:
            if not blank_ok:
                raise CellError(text, "the cell is empty. Fill it in.")
            values.append(_BLANKS[column.kind])
        elif style:
            values.append(read_number(text, column, style))
        else:
            values.append(_name(text) if column.kind == "text" else _flag(text))
    if column.kind == "text":
        return pd.Series(values, dtype=str).array
    if column.kind == "integer":
        return _integers(values, texts, column.blank_ok)
    return np.array(values, dtype=bool if column.kind == "flag" else np.float64)


def _integers(values: list[int | None], texts: list[str], nullable: bool) -> Any:
    present = [value for value in values if value is not None]
    # The data of a 64-bit word needs the top bit.
    unsigned = max(present, default=0) >= 2**63
    if unsigned and min(present) < 0:
        largest = texts[values.index(max(present))]
        raise CellError(largest, "the number is too large beside the negative ones. Correct it.")
    if nullable:
        return pd.array(values, dtype="UInt64" if unsigned else "Int64")
    return np.array(values, dtype=np.uint64 if unsigned else np.int64)


def _name(text: str) -> str:
    if _ROUNDED_BY_A_SPREADSHEET.fullmatch(text):
        raise CellError(
            text,
            f"{quoted(text)} is a long number that a spreadsheet has rounded. "
            "Format the column as text and enter it again.",
        )
    if text in _SPREADSHEET_ERRORS:
        raise CellError(text, f"{quoted(text)} is a spreadsheet's error. Mend the formula.")
    return normal_name(text)


def normal_name(text: str) -> str:
    return text if text.isascii() else unicodedata.normalize("NFC", text.translate(_LOOK_ALIKES))


def _flag(text: str) -> bool:
    if text.casefold() not in YES | NO:
        raise CellError(text, f"{quoted(text)} is neither yes nor no. Write yes or no.")
    return text.casefold() in YES
