"""How commands print their results."""

import json
import shutil
from collections.abc import Iterable, Sequence
from itertools import zip_longest
from textwrap import wrap
from typing import Annotated, Any

import typer

from harness.plain import to_plain

JsonFlag = Annotated[bool, typer.Option("--json", help="Print only JSON on standard output.")]
_GAP = "  "
_NARROWEST_TEXT = 24


def print_json(result: Any) -> None:
    typer.echo(json.dumps(to_plain(result), indent=2, allow_nan=False))


def print_result(json: bool, result: Any, text: str) -> None:
    """Print `result` for --json, and otherwise `text`."""
    if json:
        print_json(result)
    else:
        typer.echo(text)


def printable(text: str) -> str:
    """Return users' text with nothing in it that a terminal would obey."""
    return "".join(character if character.isprintable() else " " for character in text)


def print_notes(notes: Iterable[str], *, err: bool = False) -> None:
    for note in notes:
        typer.echo(f"Note: {printable(note)}", err=err)


def marked(text: str, simulated: bool) -> str:
    return f"SIMULATED: {text}" if simulated else text


def print_table(headers: Sequence[str], rows: Iterable[Sequence[object]], title: str = "") -> None:
    typer.echo(table_text(headers, rows, title))


def table_text(headers: Sequence[str], rows: Iterable[Sequence[object]], title: str = "") -> str:
    """Lay out a table in which users' text is never taken for markup.

    Cells wrap only at spaces. A table that still does not fit runs past the terminal's edge,
    because half of a number or a serial reads as another.
    """
    from rich.cells import cell_len, set_cell_size

    cells = [[printable(_cell(value)) for value in row] for row in (headers, *rows)]
    widths = _fitted_widths(cells, shutil.get_terminal_size().columns)
    wrapped = [
        [
            wrap(cell, width, break_long_words=False, break_on_hyphens=False) or [""]
            for cell, width in zip(row, widths, strict=True)
        ]
        for row in cells
    ]
    widths = [
        max(cell_len(line) for cell in column for line in cell)
        for column in zip(*wrapped, strict=True)
    ]
    wrapped.insert(1, [["-" * width] for width in widths])
    lines = [
        _GAP.join(map(set_cell_size, line, widths)).rstrip()
        for row in wrapped
        for line in zip_longest(*row, fillvalue="")
    ]
    return "\n".join([*filter(None, [printable(title)]), *lines, ""])


def _fitted_widths(cells: Sequence[Sequence[str]], room: int) -> list[int]:
    """Wrap the headers first, and then the widest columns, until the table fits."""
    columns = list(zip(*cells, strict=True))
    room -= len(_GAP) * (len(columns) - 1)
    widths = [max(1, *map(len, column)) for column in columns]
    words = [max(map(len, " ".join(column).split()), default=1) for column in columns]
    bodies = [max([word, *map(len, body)]) for word, (_, *body) in zip(words, columns, strict=True)]
    sentences = [
        max(word, min(body, _NARROWEST_TEXT)) for word, body in zip(words, bodies, strict=True)
    ]
    for least in (bodies, sentences):
        while sum(widths) > room and (
            loose := [index for index, width in enumerate(widths) if width > least[index]]
        ):
            widths[max(loose, key=widths.__getitem__)] -= 1
    return widths


def _cell(value: object) -> str:
    if value is None:
        return "-"
    return f"{value:.6g}" if isinstance(value, float) else str(value)
