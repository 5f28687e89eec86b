"""Commands for a campaign that runs elsewhere."""

import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from harness.cli.arguments import Database
from harness.cli.ending import conclude, exit_on_alarm, run_to_ending, show_alarm
from harness.cli.output import JsonFlag, local_time, print_json, print_result
from harness.errors import InputError

if TYPE_CHECKING:
    from harness.store.status import Status

app = typer.Typer()

Serial = Annotated[str, typer.Argument(metavar="SERIAL", help="A serial from the device list.")]
Reason = Annotated[str, typer.Option(help="Why. It is printed in the report.")]
WaitFlag = Annotated[bool, typer.Option("--wait", help="Return only once the bench is down.")]
_WAIT_POLL_S = 0.25


@app.command()
def status(db: Database, json: JsonFlag = False) -> None:
    """Show where a campaign stands."""
    show_alarm(_report(db, json).alarm)


@app.command()
def pause(db: Database, wait: WaitFlag = False, json: JsonFlag = False) -> None:
    """Cool under bias and switch off. The run waits for `burnin resume`."""
    from harness.store.operator import request
    from harness.store.status import read_status

    request(db, "pause")
    while wait and read_status(db).state in ("ready", "running"):
        time.sleep(_WAIT_POLL_S)
    notice = None if wait else "Pausing. The bench is live until the state is paused."
    found = _report(db, json, notice)
    exit_on_alarm(found.alarm)
    if wait and found.state not in ("paused", "finished"):
        raise typer.Exit(1)


@app.command()
def stop(
    db: Database,
    now: Annotated[
        bool, typer.Option("--now", help="Remove bias at once, without cooling.")
    ] = False,
    wait: WaitFlag = False,
    json: JsonFlag = False,
) -> None:
    """Cool under bias, switch off and end the run. It can be resumed."""
    from harness.store.operator import request
    from harness.store.status import read_status

    found = read_status(db)
    if found.live:
        request(db, "trip" if now else "stop")
        while wait and read_status(db).live:
            time.sleep(_WAIT_POLL_S)
        notice = None if wait else "Stopping. The bench is live until the run has ended."
        exit_on_alarm(_report(db, json, notice).alarm)
    elif found.state == "interrupted" or found.alarm:
        from harness.process.launch import existing_campaign

        action, wanted = ("trip", "tripped") if now else ("stop", "stopped")
        with existing_campaign(db):
            result = run_to_ending(db, f"{action} The operator asked for a stop.")
        conclude(db, result, json, "finished" if result["state"] == "finished" else wanted)
    else:
        _report(db, json)


@app.command()
def answer(
    db: Database,
    text: Annotated[str, typer.Argument(help="A reading, or yes.")] = "yes",
    json: JsonFlag = False,
) -> None:
    """Answer the question that a running campaign is waiting on."""
    from harness.store import operator
    from harness.store.status import read_status

    prompts = read_status(db).prompts
    if not prompts:
        raise InputError(f"The campaign in {db} is not waiting for an answer.")
    operator.answer(db, prompts[0].id, text)
    question = prompts[0].question
    print_result(json, {"question": question, "answer": text}, f"Answered {text} to: {question}")


@app.command()
def pull(db: Database, serial: Serial, reason: Reason, json: JsonFlag = False) -> None:
    """Record that a device was taken out of a paused or stopped campaign."""
    from harness.store import operator

    operator.pull(db, serial, reason)
    print_result(json, {"pulled": serial}, f"{serial} is out. It keeps its hours and results.")


@app.command()
def discount(db: Database, serial: Serial, reason: Reason, json: JsonFlag = False) -> None:
    """Record that a device's failure is not to be counted, as for handling damage."""
    from harness.store import operator

    operator.discount(db, serial, reason)
    said = (
        f"{serial} is discounted. Its results are kept, but no failure of it is counted, and its "
        "bit errors, retention and drift are left out of the analysis."
    )
    print_result(json, {"discounted": serial}, said)


@app.command()
def backup(
    db: Database, out: Annotated[Path, typer.Option(help="The new copy.")], json: JsonFlag = False
) -> None:
    """Write a consistent copy of a database, even while its campaign runs."""
    from harness.store.database import back_up

    back_up(db, out)
    print_result(json, {"copy": out}, f"Copied to {out}.")


def _report(db: Path, json: bool, notice: str | None = None) -> "Status":
    from harness.store.status import read_status

    found = read_status(db)
    if json:
        print_json(found)
    else:
        typer.echo(notice or "\n".join(_lines(db, found)))
    return found


def _lines(db: Path, found: "Status") -> list[str]:
    lines = [
        f"{'SIMULATED: ' if found.simulated else ''}{found.name} is {found.state}.",
        f"{found.activity} (as of {local_time(found.updated_utc)})",
        f"Stress: {found.stress_hours:.1f} of {found.planned_hours:g} hours",
    ]
    if found.next_readout_utc and found.end_utc:
        lines.append(
            f"{found.next_readout_hours:g} h readout: {local_time(found.next_readout_utc)}"
        )
        lines.append(f"End: {local_time(found.end_utc)}")
    lines += [f"Board {board} is isolated: {why}." for board, why in found.isolated_boards.items()]
    return lines + [f"Waiting for `burnin answer {db}`: {p.question}" for p in found.prompts]
