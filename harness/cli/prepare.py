"""Commands for writing a plan: init and check."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from analysis.wording import count_of
from harness.cli.arguments import PlanFile
from harness.cli.output import JsonFlag, print_json, print_notes, printable
from harness.tables.source import Account
from harness.templates import TEMPLATES, write_template

if TYPE_CHECKING:
    from harness.service.checking import PlanCheck

app = typer.Typer()


@app.command()
def init(
    template: Annotated[str, typer.Argument(help=f"One of: {', '.join(TEMPLATES)}.")],
    folder: Annotated[
        Path,
        typer.Argument(metavar="DIR", help="The folder to write them in. Nothing is overwritten."),
    ],
    json: JsonFlag = False,
) -> None:
    """Write a plan, a station file and a device list to start from."""
    written = write_template(template, folder)
    if json:
        print_json({"files": written})
    else:
        typer.echo(f"Wrote {', '.join(map(str, written))}.")
        typer.echo(f"Edit them, then run: burnin check {written[0]}")


@app.command()
def check(
    plan: PlanFile,
    station: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Also ask this station's instruments whether they can run it."
        ),
    ] = None,
    json: JsonFlag = False,
) -> None:
    """Check a plan, and print its calendar. Nothing is switched on."""
    from harness.service import checking

    result = checking.check(plan, station)
    if json:
        print_json(result)
    else:
        _print_check(result)


def _print_check(result: "PlanCheck") -> None:
    from harness.cli.planning import print_timeline, span

    typer.echo(
        f"{result.name}: {count_of(result.devices, 'device')}, {result.stress_hours:g} h of "
        f"stress, about {span(result.calendar_days)} in all."
    )
    for line in Account(result.read_columns, result.ignored_columns).sentences():
        typer.echo(f"Device list: {printable(line)}")
    print_timeline(result.timeline)
    if result.retest_hours >= 0.05:
        typer.echo(
            f"Retests of failing runs can add up to {result.retest_hours:.1f} h to a readout."
        )
    print_notes(result.plan_warnings)
    if (station := result.station) is None:
        typer.echo("The plan is valid.")
        return
    from harness.campaign.instruments import describe

    for name, identity in station.instruments.items():
        typer.echo(f"{name}: {describe(identity)}{' (SIMULATED)' if identity.simulated else ''}")
    print_notes((*station.missing_protections, *station.warnings))
    typer.echo("The plan is valid, and the station can run it.")
