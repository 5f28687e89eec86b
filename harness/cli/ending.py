"""Running a campaign in the foreground, and saying how it ended."""

from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

import typer

from harness.cli.output import print_json


def run_to_ending(path: Path, first_order: str | None = None) -> dict[str, Any]:
    from harness.cli.progress import ProgressDisplay
    from harness.process.supervisor import supervise
    from harness.store.status import read_status

    status = read_status(path, known_live=True)
    with ProgressDisplay(path) as display:
        ending = supervise(path, display.show, display.say, first_order)
    # The worker's word stands over the database's, which may be out of date or even lost.
    with suppress(Exception):
        status = read_status(path, known_live=True)
    return asdict(status) | ending._asdict() | {"live": False}


def conclude(path: Path, result: dict[str, Any], json: bool, wanted: str = "finished") -> None:
    """Print how a run ended, and exit with 1 unless it ended as wanted and safe."""
    from harness.cli.planning import print_planning
    from harness.store.planning import as_run

    if result["dry_run"] and result["state"] == "finished":
        result["planning"] = as_run(path)
    with suppress(OSError):  # The terminal may be gone.
        if json:
            print_json(result | {"database": path})
        else:
            _print_ending(path, result)
            if "planning" in result:
                print_planning(result["planning"])
            if "report" in result:
                typer.echo(f"Open {result['report']} in a browser.")
    exit_on_alarm(result["alarm"])
    if result["state"] != wanted:
        raise typer.Exit(1)


def show_alarm(alarm: str | None) -> None:
    if alarm:
        with suppress(OSError):
            typer.secho(f"\a{alarm}", fg="white", bg="red", bold=True, err=True)


def exit_on_alarm(alarm: str | None) -> None:
    show_alarm(alarm)
    if alarm:
        raise typer.Exit(1)


def _print_ending(path: Path, result: dict[str, Any]) -> None:
    mark = "SIMULATED: " if result["simulated"] else ""
    hours = f"{result['stress_hours']:.1f} of {result['planned_hours']:g} stress hours"
    typer.echo(f"{mark}{result['name']} is {result['state']}, with {hours}. {result['message']}")
    for board, reason in result["isolated_boards"].items():
        typer.echo(f"Board {board} is isolated: {reason}.")
    if not result["alarm"]:
        typer.echo("The bench is confirmed off.")
    if result["state"] != "finished":
        typer.echo(f"To carry on: burnin resume {path}")
