"""The brief of a report, for `burnin analyze`."""

from dataclasses import replace
from itertools import zip_longest
from textwrap import wrap

import typer

from harness.report.blocks import Block, Chapter, Heading, Table, Text, Warnings
from harness.report.outline import chapters
from harness.results import Results

_MOST_ROWS = 30
_WIDEST_CELL = 28


def print_results(results: Results) -> None:
    for chapter in chapters(results):
        _print_chapter(chapter)


def _print_chapter(chapter: Chapter) -> None:
    if chapter.simulated:
        _say("SIMULATED DATA: not a measurement of any real part.")
    _say(f"{chapter.title} ({chapter.subtitle})")
    for line in (f"{chapter.verdict}.", *chapter.details):
        _say(line)
    for headline in chapter.headlines:
        _say(f"  {headline.label}: {headline.value} ({headline.detail})")
    for section in chapter.sections:
        if any(getattr(block, "brief", False) for block in section.blocks):
            typer.echo(f"\n== {section.title} ==")
            for block in section.blocks:
                _print_block(block)
    typer.echo()


def _print_block(block: Block) -> None:
    match block:
        case Heading() | Text(brief=True):
            _say(block.text)
        case Warnings():
            for warning in block.items:
                _say(f"Warning: {warning}")
        case Table(brief=True, headers=()):
            for name, value in block.cells():
                _say(f"{name}: {value}")
        case Table(brief=True):
            _print_table(replace(block, most_rows=_MOST_ROWS))


def _print_table(table: Table) -> None:
    """Wrap only at spaces, so that a narrow terminal never breaks a number or a serial in two."""
    body = [[cell.text.replace("\n", ", ") for cell in row] for row in table.cells()]
    widths = [
        max(*map(len, header.split()), min(max(map(len, cells)), _WIDEST_CELL), 8)
        for header, *cells in zip(table.headers, *body, strict=True)
    ]
    wrapped = [
        [
            wrap(_printable(cell), width, break_long_words=False)
            for cell, width in zip(row, widths, strict=True)
        ]
        for row in (table.headers, *body)
    ]
    widths = [
        max(len(line) for cell in column for line in cell or [""])
        for column in zip(*wrapped, strict=True)
    ]
    wrapped.insert(1, [["-" * width] for width in widths])
    if table.caption:
        _say(table.caption)
    for row in wrapped:
        for line in zip_longest(*row, fillvalue=""):
            typer.echo("  ".join(map(str.ljust, line, widths)).rstrip())
    _say(table.remainder)


def _say(text: str) -> None:
    typer.echo(_printable(text))


def _printable(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)
