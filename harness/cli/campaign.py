"""Commands that run a campaign: demo, run, resume and sim."""

import signal
import tempfile
import threading
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from harness.cli.arguments import Database, PlanFile
from harness.cli.output import JsonFlag, print_json
from harness.errors import InputError

if TYPE_CHECKING:
    from harness.process.launch import Prepared

app = typer.Typer()

Seed = Annotated[int, typer.Option(min=0, max=2**31 - 1, help="Chooses the simulated parts.")]
Faults = Annotated[
    list[str] | None,
    typer.Option(
        "--fault",
        metavar="KIND@HOURS[,TARGET[,MINUTES]]",
        help="Rehearse a fault, such as door-open@30 or power-cycle@12,supply1,5.",
    ),
]
_TRUTH_GAP_S = 0.1


@app.command()
def demo(
    out: Annotated[Path, typer.Option(help="Folder for campaign.db and report.html.")],
    seed: Seed = 0,
    json: JsonFlag = False,
) -> None:
    """Dry-run a whole 1008-hour aging campaign, and write its report."""
    from harness.plan.loading import load_plan
    from harness.process.launch import new_campaign
    from harness.report import write_report
    from harness.templates import write_template

    path, report = out / "campaign.db", out / "report.html"
    with tempfile.TemporaryDirectory() as folder:
        write_template("aging", Path(folder))
        plan = load_plan(Path(folder) / "plan.toml")
    with new_campaign(plan, path, None, seed) as prepared:
        result = run_to_ending(path, prepared)
    write_report([path], report)
    conclude(path, result | {"report": report}, json)


@app.command()
def run(
    plan: PlanFile,
    db: Annotated[Path, typer.Option(help="The new database. One that exists is refused.")],
    station: Annotated[Path | None, typer.Option(help="The instruments to run on.")] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Use the simulated bench, in virtual time.")
    ] = False,
    seed: Seed = 0,
    faults: Faults = None,
    json: JsonFlag = False,
) -> None:
    """Run a campaign. Ctrl-C stops it in order, and a second Ctrl-C removes bias at once."""
    from harness.process.launch import new_campaign, plan_with_faults

    if not dry_run and station is None:
        raise InputError("Name the instruments with --station FILE, or rehearse with --dry-run.")
    if faults and not dry_run:
        raise InputError("--fault needs --dry-run. For a served bench, give it to `burnin sim`.")
    loaded = plan_with_faults(plan, faults or [])
    with new_campaign(loaded, db, station, seed if dry_run else None) as prepared:
        if prepared.preflight and not dry_run:
            for line in (*prepared.preflight.missing_protections, *prepared.preflight.warnings):
                typer.echo(f"Note: {line}", err=True)
        result = run_to_ending(db, prepared)
    conclude(db, result, json)


@app.command()
def resume(
    db: Database,
    station: Annotated[
        Path | None, typer.Option(help="A new station file, if addresses or wiring have changed.")
    ] = None,
    replaced: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Accept a swapped instrument.")
    ] = None,
    reinstate: Annotated[
        list[str] | None, typer.Option(metavar="BOARD", help="Take an isolated board back.")
    ] = None,
    if_interrupted: Annotated[
        bool,
        typer.Option(
            "--if-interrupted",
            help="For start-on-boot: do nothing after a deliberate stop, a trip or the end.",
        ),
    ] = False,
    json: JsonFlag = False,
) -> None:
    """Carry on a campaign that was paused, stopped or interrupted."""
    from harness.process.launch import existing_campaign
    from harness.store import operator
    from harness.store.status import read_status

    status = read_status(db)
    nothing_to_do = status.state == "finished" or (if_interrupted and status.state != "interrupted")
    if nothing_to_do:
        print_json(status) if json else typer.echo(f"Nothing to resume: it is {status.state}.")
    elif status.live and status.state == "paused" and not (station or replaced):
        for board in reinstate or []:
            operator.reinstate(db, board)
        operator.request(db, "resume")
        print_json(status) if json else typer.echo("The campaign goes on in its own terminal.")
    else:
        with existing_campaign(db, station, replaced or []) as prepared:
            for board in reinstate or []:
                operator.reinstate(db, board)
            result = run_to_ending(db, prepared)
        conclude(db, result, json)


@app.command()
def sim(
    plan: PlanFile,
    station_out: Annotated[Path, typer.Option(help="Written once the bench is ready.")],
    truth: Annotated[Path | None, typer.Option(help="Kept up to date with the bench.")] = None,
    speed: Annotated[float, typer.Option(min=1, max=1e6, help="Times real time.")] = 1.0,
    station: Annotated[Path | None, typer.Option(help="Simulate these models and wiring.")] = None,
    seed: Seed = 0,
    faults: Faults = None,
) -> None:
    """Serve the simulated bench on loopback until stopped."""
    from harness.process.launch import plan_with_faults, station_to_simulate
    from harness.simulation.serving import ServedBench

    loaded = plan_with_faults(plan, faults or [])
    stopped = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stopped.set())
    with ServedBench(loaded, station_to_simulate(loaded, station), speed, seed) as served:
        if truth:
            served.write_truth(truth)
        served.write_station(station_out)
        typer.echo(
            f"Serving at {speed:g} times real time. Run with --station {station_out}", err=True
        )
        while not stopped.wait(_TRUTH_GAP_S):
            served.write_truth(truth) if truth else served.truth()


def run_to_ending(
    path: Path, prepared: "Prepared", first_order: str | None = None
) -> dict[str, Any]:
    from harness.cli.progress import ProgressDisplay
    from harness.process.supervisor import supervise
    from harness.store.status import read_status

    with ProgressDisplay(path) as display:
        restarts = prepared.plan.safety.max_restarts
        ending = supervise(path, restarts, display.show, display.say, first_order)
    # The worker's word stands over the database's, which a full disk may have left behind.
    return asdict(read_status(path, known_live=True)) | ending._asdict() | {"live": False}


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
        if result["alarm"]:
            typer.secho(f"\a{result['alarm']}", fg="white", bg="red", bold=True, err=True)
    if result["state"] != wanted or result["alarm"]:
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
