"""Commands for before a campaign: init, check and bring-up."""

from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from harness.cli.arguments import PlanFile
from harness.cli.output import JsonFlag, print_json, print_table
from harness.errors import InputError
from harness.templates import TEMPLATES, write_template

if TYPE_CHECKING:
    from harness.plan.model import Plan

app = typer.Typer()


@app.command()
def init(
    template: Annotated[str, typer.Argument(help=f"One of: {', '.join(TEMPLATES)}.")],
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder to write them in.")],
    json: JsonFlag = False,
) -> None:
    """Write a commented plan.toml, station.toml and devices.csv to start from."""
    written = write_template(template, folder)
    if json:
        print_json({"files": written})
    else:
        typer.echo(f"Wrote {', '.join(map(str, written))}.")
        typer.echo(f"Edit them, then run: burnin check {written[0]}")


@app.command()
def check(
    plan: PlanFile,
    station: Annotated[Path | None, typer.Option(help="Also ask these instruments.")] = None,
    json: JsonFlag = False,
) -> None:
    """Validate a plan and print its timeline. Nothing is energised."""
    from harness.plan.loading import load_plan
    from harness.plan.steps import expand
    from harness.plan.timeline import estimate_durations_s, phases

    loaded = load_plan(plan)
    steps = expand(loaded)
    durations_s = estimate_durations_s(loaded, steps)
    result: dict[str, Any] = {
        "name": loaded.name,
        "devices": len(loaded.devices),
        "boards": len(loaded.boards),
        "steps": len(steps),
        "stress_hours": loaded.schedule.readout_hours[-1],
        "calendar_days": sum(durations_s) / 86400,
        "timeline": phases(steps, durations_s),
    }
    if station:
        result |= _ask_station(loaded, station)
    if json:
        print_json(result)
    else:
        _print_check(result)


def _ask_station(plan: "Plan", path: Path) -> dict[str, Any]:
    from harness.locks import holding
    from harness.process.launch import real_station
    from harness.process.session import instrument_claims
    from harness.run.environment import Environment
    from harness.run.preflight import check_station

    station = real_station(plan, path)
    with holding(instrument_claims(station), "supervisor"):
        preflight = check_station(plan, station, Environment(station.clock_speed), path)
    identities = {name: found.identity for name, found in preflight.found.items()}
    return {
        "instruments": identities,
        "simulated": any(identity.simulated for identity in identities.values()),
        "missing_protections": preflight.missing_protections,
        "warnings": preflight.warnings,
    }


def _print_check(result: dict[str, Any]) -> None:
    from harness.cli.planning import print_timeline

    typer.echo(
        f"{result['name']}: {result['devices']} devices, {result['stress_hours']:g} h of stress, "
        f"about {result['calendar_days']:.1f} days in all."
    )
    print_timeline(result["timeline"])
    if "instruments" not in result:
        typer.echo("The plan is valid.")
        return
    from harness.run.connection import describe

    for name, identity in result["instruments"].items():
        typer.echo(f"{name}: {describe(identity)}{' (SIMULATED)' if identity.simulated else ''}")
    for line in (*result["missing_protections"], *result["warnings"]):
        typer.echo(f"Note: {line}")
    typer.echo("The plan is valid, and the station can run it.")


@app.command("bring-up")
def bring_up(
    station: Annotated[Path, typer.Argument(metavar="STATION", help="A station.toml file.")],
    record: Annotated[
        Path | None, typer.Option(help="Write every exchange to this new file.")
    ] = None,
    json: JsonFlag = False,
) -> None:
    """Identify each instrument of a station, and show its limits and readings."""
    from harness.station.bring_up import survey
    from harness.station.loading import load_station

    loaded = load_station(station)
    if not any(loaded.instruments()):
        raise InputError(f"{station} names no instrument. `burnin init` writes a station to edit.")
    with ExitStack() as stack:
        try:
            transcript = stack.enter_context(record.open("x", encoding="utf-8")) if record else None
        except OSError as error:
            raise InputError(f"{record} cannot be written: {error.strerror}.") from None
        surveys = survey(loaded, transcript)
    if json:
        print_json({"instruments": surveys})
    else:
        for found in surveys:
            rows = [*found.facts.items(), *([("PROBLEM", found.error)] if found.error else [])]
            print_table([found.name, f"{found.driver} {found.address}"], rows)
    if any(found.error for found in surveys):
        raise typer.Exit(1)
