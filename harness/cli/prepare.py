"""Commands for before a campaign: init, check and bring-up."""

from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, Any

import typer

from harness.cli.arguments import PlanFile
from harness.cli.output import JsonFlag, print_json, print_table
from harness.errors import InputError
from harness.templates import TEMPLATES

app = typer.Typer()


@app.command()
def init(
    template: Annotated[str, typer.Argument(help=f"One of: {', '.join(TEMPLATES)}.")],
    folder: Annotated[Path, typer.Argument(metavar="DIR")],
    json: JsonFlag = False,
) -> None:
    """Write a commented plan.toml, station.toml and devices.csv to start from."""
    from harness.templates import write_template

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
    from harness.cli.planning import print_timeline
    from harness.locks import holding
    from harness.plan.loading import load_plan
    from harness.plan.steps import expand
    from harness.plan.timeline import estimate_durations_s, phases
    from harness.process.launch import real_station
    from harness.process.session import instrument_claims
    from harness.run.connection import describe
    from harness.run.environment import Environment
    from harness.run.preflight import check_station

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
        used = real_station(loaded, station)
        with holding(instrument_claims(used), "supervisor"):
            preflight = check_station(loaded, used, Environment(used.clock_speed), station)
        result["instruments"] = {name: found.identity for name, found in preflight.found.items()}
        result["simulated"] = any(found.identity.simulated for found in preflight.found.values())
        result["missing_protections"] = preflight.missing_protections
        result["warnings"] = preflight.warnings
    if json:
        return print_json(result)
    typer.echo(
        f"{loaded.name}: {len(loaded.devices)} devices, {result['stress_hours']:g} h of stress, "
        f"about {result['calendar_days']:.1f} days in all."
    )
    print_timeline(result["timeline"])
    for name, identity in result.get("instruments", {}).items():
        typer.echo(f"{name}: {describe(identity)}{' (SIMULATED)' if identity.simulated else ''}")
    for line in (*result.get("missing_protections", ()), *result.get("warnings", ())):
        typer.echo(f"Note: {line}")
    typer.echo(
        "The plan is valid, and the station can run it." if station else "The plan is valid."
    )
    return None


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
