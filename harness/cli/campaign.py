"""Commands that run a campaign: demo, run, resume and sim."""

import signal
import tempfile
import threading
from pathlib import Path
from typing import Annotated

import typer

from harness.cli.arguments import Database, PlanFile
from harness.cli.ending import conclude, exit_on_alarm, run_to_ending
from harness.cli.output import JsonFlag, print_result
from harness.errors import InputError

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
    with new_campaign(plan, path, None, seed):
        result = run_to_ending(path)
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
    if seed and not dry_run:
        typer.echo("Note: --seed does nothing without --dry-run.", err=True)
    loaded = plan_with_faults(plan, faults or [])
    with new_campaign(loaded, db, station, seed if dry_run else None) as prepared:
        if prepared.preflight and not dry_run:
            for line in (*prepared.preflight.missing_protections, *prepared.preflight.warnings):
                typer.echo(f"Note: {line}", err=True)
        result = run_to_ending(db)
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
    # A run that is still alive can go on, but only with the instruments that it holds.
    in_place = status.live and not (station or replaced)
    if status.state == "finished" or (if_interrupted and status.state != "interrupted"):
        print_result(json, status, f"Nothing to resume: it is {status.state}.")
        exit_on_alarm(status.alarm)
    elif in_place and (status.state == "paused" or (operator.pause_pending(db) and not reinstate)):
        for board in reinstate or []:
            operator.reinstate(db, board)
        operator.request(db, "resume")
        print_result(json, status, "The campaign goes on in its own terminal.")
    else:
        # On boot, a stop or a pause that was under way is carried out, not forgotten.
        with existing_campaign(db, station, replaced or [], keep_requests=if_interrupted):
            for board in reinstate or []:
                operator.reinstate(db, board)
            result = run_to_ending(db)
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
            if truth:
                served.write_truth(truth)
            else:
                served.truth()  # Asking also advances the bench.
