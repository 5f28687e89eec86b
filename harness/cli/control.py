"""Commands for a campaign that runs elsewhere."""

from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from harness.campaign.states import ENDS_BY, UNPLANNED_ENDS, State
from harness.cli.arguments import Database, StationFile
from harness.cli.ending import conclude, exit_on_alarm, isolations, show_alarm, terminal, way_on
from harness.cli.output import JsonFlag, marked, print_json, print_result
from harness.errors import InputError
from harness.plain import local_time
from harness.service.typed_commands import command

if TYPE_CHECKING:
    from harness.store.status import Status

app = typer.Typer()

WaitFlag = Annotated[bool, typer.Option("--wait", help="Return only once the bench is off.")]


@app.command()
def status(db: Database, json: JsonFlag = False) -> None:
    """Show where a campaign stands."""
    from harness.store.status import read_status

    show_alarm(_report(db, read_status(db), json).alarm)


@app.command()
def pause(db: Database, wait: WaitFlag = False, json: JsonFlag = False) -> None:
    """Cool the parts and switch off, so that the chamber can be opened.

    The run waits for `burnin resume`.
    """
    from harness.service import lifecycle

    notice = None if wait else "Pausing. The bench is live until the state is paused."
    found = _report(db, lifecycle.pause(db, wait=wait), json, notice)
    exit_on_alarm(found.alarm)
    if wait and found.state not in (State.PAUSED, State.FINISHED):
        raise typer.Exit(1)


@app.command()
def stop(
    db: Database,
    now: Annotated[
        bool,
        typer.Option(
            "--now", help="Cut the parts' power at once, without cooling. This is a trip."
        ),
    ] = False,
    wait: WaitFlag = False,
    json: JsonFlag = False,
) -> None:
    """Cool the parts, switch off and end the run. It can be resumed."""
    from harness.service import lifecycle

    outcome = lifecycle.stop(db, terminal(), now=now, wait=wait)
    db = outcome.database or db
    if outcome.ended_here:
        conclude(db, outcome, json, State.TRIPPED if now else State.STOPPED)
    else:
        exit_on_alarm(_report(db, outcome.status, json, outcome.message).alarm)


@app.command()
def off(station: StationFile, json: JsonFlag = False) -> None:
    """Switch off every rail and chamber of a station, at once.

    It needs no database. Nothing is cooled first, so the parts may stay hot.
    """
    from harness.service.switching_off import switch_off_station

    done = switch_off_station(station)
    confirmed = f"Confirmed off: {', '.join([*done.rails, *done.chambers])}. Parts may be hot."
    print_result(json, done, "Not everything is confirmed off." if done.alarm else confirmed)
    exit_on_alarm(done.alarm)


@app.command()
def answer(
    db: Database,
    text: Annotated[
        str, typer.Argument(help="What the question asks for: a word, a number or a file.")
    ] = "yes",
    json: JsonFlag = False,
) -> None:
    """Answer the question that a running campaign is waiting on."""
    from harness.service import lifecycle
    from harness.store.status import read_status

    prompts = read_status(db).prompts
    if not prompts:
        raise InputError(f"The campaign in {db} is not waiting for an answer.")
    lifecycle.answer(db, prompts[0].id, text)
    question = prompts[0].question
    print_result(json, {"question": question, "answer": text}, f"Answered {text} to: {question}")


@app.command()
def backup(
    db: Database,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The new copy.")],
    json: JsonFlag = False,
) -> None:
    """Copy a database safely, even while its campaign runs."""
    from harness.store.backup import back_up

    back_up(db, out)
    print_result(json, {"copy": out}, f"Copied to {out}.")


def _report(db: Path, found: "Status", json: bool, notice: str | None = None) -> "Status":
    if json:
        print_json(found)
    else:
        typer.echo(notice or "\n".join(_lines(db, found)))
    return found


def _lines(db: Path, found: "Status") -> list[str]:
    from harness.store import reading
    from harness.store.status import pending_request

    pending, is_off = None, False
    # `stop` also reports on a campaign whose database is lost.
    with suppress(InputError), reading(db) as store:
        pending = pending_request(store, found)
        is_off = found.state in ENDS_BY and not (found.alarm or store.run.header().energised)
    lines = [
        marked(f"{found.name} is {pending or found.state}.", found.simulated),
        f"{found.activity or 'Starting'} (as of {local_time(found.updated_utc)})",
        *["The bench was confirmed off at that time."] * is_off,
        f"Stress: {found.stress_hours:.1f} of {found.planned_hours:g} hours",
    ]
    if found.next_readout_utc and found.end_utc and not pending:
        lines.append(
            f"{found.next_readout_hours:g} h readout: {local_time(found.next_readout_utc)}"
        )
        lines.append(f"End: {local_time(found.end_utc)}")
    lines += isolations(found)
    if found.state in (State.PAUSED, State.STOPPED, *UNPLANNED_ENDS) and not (
        found.alarm or pending
    ):
        lines.append(way_on(db, found))
    return lines + [f"Waiting for `{command('answer', db)}`: {p.question}" for p in found.prompts]
