"""The options and the output that the calc commands share."""

import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ParamSpec

import typer

from analysis.errors import AnalysisError
from harness.cli.output import plain, print_json, print_table, printable
from harness.errors import InputError

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from harness.tables import Column

_Options = ParamSpec("_Options")
_IMAGE_SUFFIXES = (".png", ".svg", ".pdf")
_HOTTEST_LIKELY_C = 250


def _check_plot(path: Path | None) -> Path | None:
    if path is not None and path.suffix.lower() not in _IMAGE_SUFFIXES:
        raise InputError(f"--plot {path}: end the name with .png, .svg or .pdf.")
    return path


def _check_confidence(percent: float) -> float:
    if not 1 < percent < 100:
        raise InputError(
            f"--confidence {percent:g}: give a percentage above 1 and below 100, such as 60 or 90."
        )
    return percent


def _check_celsius(celsius: float) -> float:
    if _HOTTEST_LIKELY_C < celsius < float("inf"):
        typer.echo(
            f"Warning: {celsius:g} is taken as °C. If it is kelvin, subtract 273.15.", err=True
        )
    return celsius


def _junction(where: str) -> Any:
    return typer.Option(
        help=f"Junction temperature {where}, °C.", metavar="C", callback=_check_celsius
    )


def number(help_text: str, metavar: str = "NUMBER") -> Any:
    return typer.Option(help=help_text, metavar=metavar)


PlotFile = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Also draw a plot (png, svg or pdf).", callback=_check_plot),
]
Confidence = Annotated[
    float, typer.Option(metavar="PERCENT", help="Confidence level.", callback=_check_confidence)
]
StressTemp = Annotated[float, _junction("in the test")]
UseTemp = Annotated[float, _junction("in use")]
Energy = Annotated[float, number("Activation energy, eV.", "EV")]
StressVoltage = Annotated[float | None, number("Supply voltage in the test.", "V")]
UseVoltage = Annotated[float | None, number("Supply voltage in use.", "V")]
Gamma = Annotated[float | None, number("Constant of the exponential voltage law, per volt.", "G")]
VoltageExponent = Annotated[float | None, number("Exponent of the power law of voltage.", "N")]
JunctionRise = Annotated[float, number("Junction temperature over ambient, K.", "K")]


@dataclass(frozen=True)
class Table:
    headers: Sequence[str]
    rows: Iterable[Sequence[object]]
    title: str = ""


def figures(values: Mapping[str, object]) -> Table:
    """Lay out named results, leaving out those that do not apply."""
    return Table(("Quantity", "Value"), [item for item in values.items() if item[1] is not None])


def calculation(command: Callable[_Options, None]) -> Callable[_Options, None]:
    """Report input that admits no answer as bad input, with the name of its file."""

    @functools.wraps(command)
    def run(*arguments: _Options.args, **options: _Options.kwargs) -> None:
        place = f"{options['file']}: " if options.get("file") else ""
        try:
            command(*arguments, **options)
        except AnalysisError as error:
            raise InputError(f"{place}{error}") from None
        except OverflowError:
            raise InputError(f"{place}A number is too large to work with. Check it.") from None

    return run


def save_plot(figure: "Figure", path: Path, *, simulated: bool = False) -> None:
    from analysis.plots.style import render, stamp_simulated

    if simulated:
        stamp_simulated(figure)
    image = render(figure, path.suffix[1:].lower())
    try:
        path.write_bytes(image)
    except OSError as error:
        raise InputError(
            f"{path} cannot be written ({error.strerror}). Choose a folder that exists, and close "
            "the file if it is open."
        ) from None


def answer(result: object, as_json: bool, *tables: Table) -> None:
    """Print a result as JSON, or as tables followed by its warnings."""
    content = {**plain(result)}
    content.setdefault("warnings", [])
    if as_json:
        print_json(content)
        return
    if content.get("simulated"):
        typer.echo("SIMULATED DATA")
    for table in tables:
        if rows := [[_worded(cell) for cell in row] for row in table.rows]:
            print_table(table.headers, rows, table.title)
    for warning in content["warnings"]:
        typer.echo(f"Warning: {printable(warning)}")


def _worded(cell: object) -> object:
    if isinstance(cell, bool):
        return "yes" if cell else "no"
    if isinstance(cell, int | float) and 1e5 <= abs(cell) < 1e12:
        return f"{cell:,.0f}"
    if isinstance(cell, float) and 1e4 <= abs(cell) < 1e5:
        return f"{cell:,.6g}"
    return cell


def read_marked(
    file: Path, columns: Sequence["Column"], *, allow_empty: bool = False
) -> tuple["pd.DataFrame", bool]:
    """Read a table, and say whether a `simulated` column marks any of it as simulated."""
    from harness.tables import Column, read_table

    mark = Column("simulated", "flag", required=False, blank_ok=True)
    table = read_table(file, [*columns, mark], allow_empty=allow_empty)
    return table, "simulated" in table and bool(table.pop("simulated").any())


def refuse_negative(file: Path, table: "pd.DataFrame", *names: str) -> None:
    from harness.tables import refuse_rows

    for name in names:
        if name in table:
            refuse_rows(file, table, table[name] < 0, name, "is negative. Correct it.")


def together(**options: object) -> bool:
    """Say whether these options were given, and refuse some of them without the rest."""
    flags = {f"--{name.replace('_', '-')}": value is not None for name, value in options.items()}
    if any(flags.values()) and not all(flags.values()):
        missing = " and ".join(flag for flag, given in flags.items() if not given)
        raise InputError(f"{', '.join(flags)} go together. Add {missing}.")
    return all(flags.values())
