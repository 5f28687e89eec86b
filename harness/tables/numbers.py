"""Read numbers with either decimal mark, and refuse one that could be read both ways."""

import math
import re
import unicodedata
from collections.abc import Container, Mapping
from dataclasses import dataclass
from decimal import Decimal

from harness.tables.columns import Column
from harness.tables.grid import CellError
from patterns.names import quoted

_HEX = re.compile(r"0[xX][0-9a-fA-F]+(_[0-9a-fA-F]+)*")
_PLAIN_INTEGER = re.compile(r"[-+]?[0-9]{1,20}")
_SPACED_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2}([ '’][0-9]{3})+([.,][0-9]*)?")
_EITHER_WAY = re.compile(r"[-+]?[1-9][0-9]{0,2}([.,])[0-9]{3}")
_A_FAILURE = re.compile(r"fail|dead|short|open|reject|^(f|ng)$", re.IGNORECASE)
_OTHER_MARK = {".": ",", ",": "."}
_WITH_DECIMAL_MARK = {
    mark: re.compile(
        rf"[-+]?(([0-9]+|[1-9][0-9]{{0,2}}([{other}][0-9]{{3}})+)([{mark}][0-9]*)?|[{mark}][0-9]+)"
        r"([eE][-+]?[0-9]{1,4})?"
    )
    for mark, other in _OTHER_MARK.items()
}


@dataclass(frozen=True)
class NumberStyle:
    """What a file shows of whether 1.008 in one of its columns has a decimal mark."""

    shown_marks: set[str]
    """Those of the column's unambiguous cells, or failing that of the other columns'."""
    usual_mark: str
    """The one that goes with the file's separator, or "" if either may."""
    stored_numbers: Container[str]


def number_styles(
    columns: Mapping[int, tuple[Column, list[str]]], separator: str, stored_numbers: Container[str]
) -> dict[int, NumberStyle]:
    """Return the style of each of a file's numeric columns, given with its distinct texts."""
    marks = {
        # A workbook stores its numbers alike in every country, so they say nothing of its text.
        at: _decimal_marks([t for t in texts if t not in stored_numbers], column, separator)
        for at, (column, texts) in columns.items()
    }
    file_marks = set().union(*marks.values())
    return {
        at: NumberStyle(marks[at] or file_marks, _usual_mark(separator, texts), stored_numbers)
        for at, (_, texts) in columns.items()
    }


def read_number(text: str, column: Column, style: NumberStyle) -> int | float:
    if column.kind == "number":
        value = float(_standard_form(text, column, style))
        if not math.isfinite(value):
            raise CellError(text, f"{quoted(text)} is too large. Correct it.")
        return value
    exact: int | Decimal
    if _PLAIN_INTEGER.fullmatch(text):
        exact = int(text)
    elif _HEX.fullmatch(text):
        exact = int(text, 16)
    else:
        exact = Decimal(_standard_form(text, column, style))
    if not -(2**63) <= exact < 2**64:
        raise CellError(text, f"{quoted(text)} is too large. Correct it.")
    if exact != int(exact):
        raise CellError(text, f"{quoted(text)} is not a whole number. Correct it.")
    return int(exact)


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


def _decimal_marks(texts: list[str], column: Column, separator: str) -> set[str]:
    """Return the decimal marks that this column's unambiguous cells show."""
    marks = set()
    for text in texts:
        if text.isalnum():
            continue
        tidy = _tidy(text)
        if either := _EITHER_WAY.fullmatch(tidy):
            # A count has no fraction, so its mark separates thousands.
            is_decimal_point = either[1] == "." and separator == ","
            if column.kind == "integer" and not tidy.endswith("000") and not is_decimal_point:
                marks.add(_OTHER_MARK[either[1]])
            continue
        fitting = [mark for mark, form in _WITH_DECIMAL_MARK.items() if form.fullmatch(tidy)]
        if len(fitting) == 1:
            marks.add(fitting[0])
    return marks


def _usual_mark(separator: str, texts: list[str]) -> str:
    if separator == ",":
        return "."
    # 840 beside 1.008 suggests thousands. A program that prints three decimals prints them always.
    if any(text.isdigit() for text in texts):
        return ""
    return "," if separator == ";" else "."


def _standard_form(text: str, column: Column, style: NumberStyle) -> str:
    """Return the number with a decimal point and nothing between its thousands."""
    tidy = _tidy(text)
    if either := _EITHER_WAY.fullmatch(tidy):
        mark, shown, usual = either[1], style.shown_marks, style.usual_mark
        decimal, thousands = tidy.replace(mark, "."), tidy.replace(mark, "")
        if shown == {mark} or text in style.stored_numbers:
            return decimal
        if shown == {_OTHER_MARK[mark]} and (mark != usual or mark == ","):
            return thousands
        if mark == usual and _OTHER_MARK[mark] not in shown:
            return decimal
        raise CellError(
            text,
            f"{quoted(text)} could mean {thousands} or {float(decimal):g}. "
            f"Write {thousands} or {tidy}0.",
        )
    for mark, form in _WITH_DECIMAL_MARK.items():
        if form.fullmatch(tidy):
            return tidy.replace(_OTHER_MARK[mark], "").replace(mark, ".")
    raise CellError(text, f"{quoted(text)} is not a number. {_remedy(text, column)}")


def _remedy(text: str, column: Column) -> str:
    if text.startswith("="):
        return "The formula has no saved result: open the file in a spreadsheet and save it."
    if text.startswith("#"):
        return "It is a spreadsheet's error: mend the formula."
    if column.kind == "integer" and re.fullmatch("[0-9a-fA-F]+", text):
        return "Start a hexadecimal number with 0x."
    if _A_FAILURE.search(text):
        return "Give the number that was measured, and keep the verdict in a column of its own."
    otherwise = ", or leave the cell empty" if column.blank_ok else ""
    return f"Write the number alone, without a unit or a note{otherwise}."


def looks_numeric(text: str) -> bool:
    tidy = _tidy(text)
    return any(form.fullmatch(tidy) for form in _WITH_DECIMAL_MARK.values())
