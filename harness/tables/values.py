"""Turn the text of cells into numbers, flags and names, and refuse what is ambiguous."""

import math
import re
import unicodedata
from collections.abc import Mapping
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from harness.tables.columns import Column
from harness.tables.grid import Cells, Grid, quoted

_YES = frozenset({"yes", "y", "true", "x", "1", "1.0", "✓", "✔"})
_NO = frozenset({"no", "n", "false", "0", "0.0"})
_HEX = re.compile(r"0[xX][0-9a-fA-F]+(_[0-9a-fA-F]+)*")
_PLAIN_INTEGER = re.compile(r"[-+]?[0-9]{1,20}")
_SPACED_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2}([ '’][0-9]{3})+([.,][0-9]*)?")
_EITHER_WAY = re.compile(r"[-+]?[1-9][0-9]{0,2}([.,])[0-9]{3}")
_OTHER_MARK = {".": ",", ",": "."}
_WITH_DECIMAL_MARK = {
    mark: re.compile(
        rf"[-+]?(([0-9]+|[1-9][0-9]{{0,2}}([{other}][0-9]{{3}})+)([{mark}][0-9]*)?|[{mark}][0-9]+)"
        r"([eE][-+]?[0-9]{1,4})?"
    )
    for mark, other in _OTHER_MARK.items()
}
_ROUNDED_BY_A_SPREADSHEET = re.compile(r"[0-9][.,][0-9]+E\+[0-9]{2}")
_SPREADSHEET_ERRORS = frozenset({"#N/A", "#REF!", "#VALUE!", "#DIV/0!", "#NAME?", "#NUM!"})
# East Asian keyboards type full-width letters and digits, which would split a lot in two.
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}


class _CellError(Exception):
    """What is wrong with a cell, and the cure."""


def convert(grid: Grid, wanted: Mapping[int, Column]) -> pd.DataFrame:
    """Return the columns at these positions, each as its kind."""
    cells = {position: grid.columns[position].in_use() for position in wanted}
    numeric = [at for at, column in wanted.items() if column.kind in ("number", "integer")]
    marks = {at: _decimal_marks(cells[at], wanted[at], grid.separator) for at in numeric}
    file_marks = set().union(*marks.values())
    converted = {}
    for position, column in wanted.items():
        texts = cells[position].texts
        evidence = marks.get(position) or file_marks
        usual = _usual_decimal_mark(grid.separator, texts)
        blank_ok = column.blank_ok or (column.kind == "flag" and not {"x", "X"}.isdisjoint(texts))
        values: list[Any] = []
        try:
            for text in texts:
                if not text:
                    values.append(_blank(column, blank_ok))
                elif column.kind == "text":
                    values.append(_name(text))
                elif column.kind == "flag":
                    values.append(_flag(text))
                else:
                    values.append(_numeric(text, column, evidence, usual, not grid.separator))
            converted[column.name] = _array(values, column).take(cells[position].codes)
        except _CellError as error:
            first = int(np.argmax(cells[position].codes == len(values)))
            raise grid.problem(first, position, str(error)) from None
    return pd.DataFrame(converted, index=pd.Index(grid.rows, name="row"), copy=False)


def _blank(column: Column, allowed: bool) -> object:
    if not allowed:
        raise _CellError("the cell is empty. Fill it in, or delete the row.")
    return {"text": "", "number": math.nan, "integer": None, "flag": False}[column.kind]


def _array(values: list[Any], column: Column) -> Any:
    if column.kind == "text":
        return pd.Series(values, dtype=str).array
    if column.kind != "integer":
        return np.array(values, dtype=bool if column.kind == "flag" else np.float64)
    present = [value for value in values if value is not None]
    # The data of a 64-bit word needs the top bit.
    unsigned = max(present, default=0) >= 2**63
    if unsigned and min(present) < 0:
        del values[values.index(max(present)) :]
        raise _CellError("the number is too large beside the negative ones. Correct it.")
    if column.blank_ok:
        return pd.array(values, dtype="UInt64" if unsigned else "Int64")
    return np.array(values, dtype=np.uint64 if unsigned else np.int64)


def _name(text: str) -> str:
    if _ROUNDED_BY_A_SPREADSHEET.fullmatch(text):
        raise _CellError(
            f"{quoted(text)} is a long number that a spreadsheet has rounded. "
            "Format the column as text and enter it again."
        )
    if text in _SPREADSHEET_ERRORS:
        raise _CellError(f"{quoted(text)} is a spreadsheet's error. Mend the formula.")
    return normal_name(text)


def normal_name(text: str) -> str:
    return text if text.isascii() else unicodedata.normalize("NFC", text.translate(_FULL_WIDTH))


def _flag(text: str) -> bool:
    if text.casefold() not in _YES | _NO:
        raise _CellError(f"{quoted(text)} is neither yes nor no. Write yes or no.")
    return text.casefold() in _YES


def _tidy(text: str) -> str:
    """Return a number in ASCII, without spaces or apostrophes between its thousands."""
    if not text.isascii():
        # Only digits and spaces are folded: a superscript would turn 10³ into 103.
        text = "".join(
            c if unicodedata.category(c) == "No" else unicodedata.normalize("NFKC", c) for c in text
        )
        text = text.replace("−", "-").replace("–", "-")
    if _SPACED_THOUSANDS.fullmatch(text):
        text = re.sub("[ '’]", "", text)
    return text


def _decimal_marks(cells: Cells, column: Column, separator: str) -> set[str]:
    """Return the decimal marks that this column's unambiguous cells show."""
    marks = set()
    for text in cells.texts:
        if text.isalnum():
            continue
        tidy = _tidy(text)
        if either := _EITHER_WAY.fullmatch(tidy):
            # A count has no fraction, so its mark separates thousands.
            is_decimal_point = either[1] == "." and separator in (",", "")
            if column.kind == "integer" and not tidy.endswith("000") and not is_decimal_point:
                marks.add(_OTHER_MARK[either[1]])
            continue
        fitting = [mark for mark, form in _WITH_DECIMAL_MARK.items() if form.fullmatch(tidy)]
        if len(fitting) == 1:
            marks.add(fitting[0])
    return marks


def _usual_decimal_mark(separator: str, texts: list[str]) -> str:
    """Return the decimal mark that goes with the file's separator, or "" if either may."""
    if separator in (",", ""):
        return "."
    # 840 beside 1.008 suggests thousands. A program that prints three decimals prints them always.
    if any(text.isdigit() for text in texts):
        return ""
    return "," if separator == ";" else "."


def _numeric(
    text: str, column: Column, evidence: set[str], usual: str, in_workbook: bool
) -> int | float:
    if column.kind == "number":
        value = float(_standard_form(text, column, evidence, usual, in_workbook))
        if not math.isfinite(value):
            raise _CellError(f"{quoted(text)} is too large. Correct it.")
        return value
    exact: int | Decimal
    if _PLAIN_INTEGER.fullmatch(text):
        exact = int(text)
    elif _HEX.fullmatch(text):
        exact = int(text, 16)
    else:
        exact = Decimal(_standard_form(text, column, evidence, usual, in_workbook))
    if not -(2**63) <= exact < 2**64:
        raise _CellError(f"{quoted(text)} is too large. Correct it.")
    if exact != int(exact):
        raise _CellError(f"{quoted(text)} is not a whole number. Correct it.")
    return int(exact)


def _standard_form(
    text: str, column: Column, evidence: set[str], usual: str, in_workbook: bool
) -> str:
    """Return the number with a decimal point and nothing between its thousands."""
    tidy = _tidy(text)
    if either := _EITHER_WAY.fullmatch(tidy):
        mark = either[1]
        decimal, thousands = tidy.replace(mark, "."), tidy.replace(mark, "")
        if evidence == {mark} or (mark == "." and in_workbook):
            return decimal
        if evidence == {_OTHER_MARK[mark]} and (mark != usual or mark == ","):
            return thousands
        if mark == usual and _OTHER_MARK[mark] not in evidence:
            return decimal
        raise _CellError(
            f"{quoted(text)} could mean {thousands} or {float(decimal):g}. "
            f"Write {thousands} or {tidy}0."
        )
    for mark, form in _WITH_DECIMAL_MARK.items():
        if form.fullmatch(tidy):
            return tidy.replace(_OTHER_MARK[mark], "").replace(mark, ".")
    raise _CellError(f"{quoted(text)} is not a number. {_cure(text, column)}")


def _cure(text: str, column: Column) -> str:
    if text.startswith("="):
        return "The formula has no saved result: open the file in a spreadsheet and save it."
    if text.startswith("#"):
        return "It is a spreadsheet's error: mend the formula."
    if column.kind == "integer" and re.fullmatch("[0-9a-fA-F]+", text):
        return "Start a hexadecimal number with 0x."
    otherwise = ", or leave the cell empty" if column.blank_ok else ""
    return f"Write the number alone, without a unit or a note{otherwise}."
