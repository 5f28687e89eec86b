"""Starting, pausing, resuming and stopping a campaign, and when each is allowed."""

import time
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

from harness.campaign.events import Signature, signed
from harness.campaign.plan_warnings import part_warnings
from harness.campaign.states import UNDER_WAY, Request, State
from harness.control.endings import Ending
from harness.errors import InputError
from harness.locks import database_claim, holders_of, is_running, is_stalled
from harness.plain import shown_fields
from harness.store import editing, reading
from harness.store.host_record import HostRecord
from harness.store.status import Status, read_status, status_of, unknown_status

if TYPE_CHECKING:
    from harness.service.plans import PlanFile

_WAIT_POLL_S = 0.25
_TRY_OFF = "To be sure that a bench is off, run `burnin off` with its station file."


class Display(Protocol):
    """Whoever watches a run in the foreground."""

    def show(self) -> None:
        """Called twice a second."""

    def say(self, message: str) -> None: ...


class _Nobody:
    def show(self) -> None:
        pass

    def say(self, message: str) -> None:
        pass


@dataclass(frozen=True)
class Onlooker:
    display: Callable[[Path], AbstractContextManager[Display]] = lambda _: nullcontext(_Nobody())
    note: Callable[[str], None] = lambda _: None
    """Is told of whatever a person should know before the bench is energised."""


@dataclass(frozen=True)
class Outcome:
    status: Status
    message: str
    ended_here: bool = False
    """Whether this process ran the campaign to an ending."""
    database: Path | None = None
    """The campaign's own, if a copy of it was named."""

    def to_dict(self) -> dict[str, Any]:
        return shown_fields(self.status) | ({"message": self.message} if self.ended_here else {})


def start(
    plan: "PlanFile",
    path: Path,
    station: Path | None,
    dry_run_seed: int | None,
    onlooker: Onlooker,
) -> Outcome:
    """Run a new campaign to an ending."""
    from harness.service.launch import new_campaign
    from harness.service.plans import station_to_simulate

    if dry_run_seed is None and station is None:
        raise InputError("Name the instruments with --station FILE, or rehearse with --dry-run.")
    with new_campaign(plan, path, station, dry_run_seed) as preflight:
        for line in (*plan.device_list.surprises(), *part_warnings(plan.plan)):
            onlooker.note(line)
        if dry_run_seed is None:
            for line in (*preflight.missing_protections, *preflight.warnings):
                onlooker.note(line)
        else:
            from harness.service.simulation.testers import unbuildable_testers

            simulated = station_to_simulate(plan.plan, station)
            for line in unbuildable_testers(plan.plan, simulated):
                onlooker.note(line)
        outcome = _run(path, onlooker)
    return _announced(path, outcome)


def resume(
    path: Path,
    onlooker: Onlooker,
    *,
    station: Path | None = None,
    replaced: Sequence[str] = (),
    reinstate: Sequence[str] = (),
    if_interrupted: bool = False,
    signature: Signature | None = None,
) -> Outcome:
    """Carry a campaign on: in its own process if that is only paused, and otherwise in this one."""
    from harness.service import amendments, corrections
    from harness.service.launch import existing_campaign

    status, signature = read_status(path), signature or signed()
    if edited := amendments.unadopted_edits(path):
        onlooker.note(edited)
    # The bench of a run that died while it was ending is still brought down.
    unattended = status.state == State.INTERRUPTED or (_is_latched(path) and not status.live)
    if status.state == State.FINISHED or (if_interrupted and not unattended):
        later = " To stress a board further, first add a readout with `burnin amend`."
        is_too_late = bool(reinstate) and status.state == State.FINISHED
        return Outcome(status, f"Nothing to resume: it is {status.state}.{later * is_too_late}")
    _check_copy(path, status, onlooker)
    # A run that is still alive can go on, but only with the instruments that it holds.
    in_place = status.live and not (station or replaced)
    if in_place and (status.state == State.PAUSED or (_is_pausing(path) and not reinstate)):
        corrections.reinstate(path, reinstate, signature)
        request(path, Request.RESUME)
        return Outcome(status, "The campaign goes on in its own process.")
    # On boot, a stop or a pause that was under way is carried out, not forgotten.
    with existing_campaign(path, station, replaced, signature, keep_requests=if_interrupted):
        corrections.reinstate(path, reinstate, signature)
        outcome = _run(path, onlooker)
    return _announced(path, outcome)


def pause(path: Path, *, wait: bool = False) -> Status:
    request(path, Request.PAUSE)
    return _status_once(path, lambda status: not wait or status.state not in UNDER_WAY)


def stop(path: Path, onlooker: Onlooker, *, now: bool = False, wait: bool = False) -> Outcome:
    """End a run. Unless its own process acknowledges, this one brings the bench down."""
    home, asked = _home_of(path), Request.TRIP if now else Request.STOP
    return replace(_stop(home, onlooker, asked, wait), database=home)


def _stop(path: Path, onlooker: Onlooker, asked: Request, wait: bool) -> Outcome:
    from harness.service import inbox

    claim = database_claim(path)
    if is_running(path) and not holders_of(claim):
        # An earlier release is running it, and can only be asked through the database.
        request(path, asked)
        message = "" if wait else "Asked to stop. The bench is live until `burnin status` says so."
        return Outcome(_status_once(path, lambda status: not (wait and status.live)), message)
    was_heard = is_running(path) and inbox.deliver(next(iter(claim)), asked)
    if was_heard and not wait:
        message = "Stopping. The bench is live until the run has ended."
        return Outcome(_status_if_readable(path, State.RUNNING), message)
    while was_heard and is_running(path) and not is_stalled(claim):
        time.sleep(_WAIT_POLL_S)
    if is_running(path):
        onlooker.note("The campaign's process does not answer, so this one takes the bench over.")
        inbox.evict(claim)
    return _take_down(path, onlooker, asked, was_heard)


def request(path: Path, asked: Request) -> None:
    """Ask a running campaign to do something. It takes the request up within a second."""
    status = read_status(path)
    if not status.live:
        raise InputError(f"The campaign in {path} is not running: it is {status.state}.")
    with editing(path, upgrade=False) as store:
        store.requests.add(asked)


def answer(path: Path, prompt_id: int, text: str) -> None:
    with editing(path, upgrade=False) as store:
        if not store.requests.answer(prompt_id, text):
            raise InputError("That question is no longer waiting for an answer.")


def _home_of(path: Path) -> Path:
    """A copy or a backup stands for the campaign that it was made from."""
    if is_running(path) or HostRecord.at(path):
        return path
    record = _record_of(path)
    home = record.database() if record else None
    if home and (is_running(home) or _record_of(home) == record):
        return home
    return path


def _check_copy(path: Path, status: Status, onlooker: Onlooker) -> None:
    """A copy that is resumed loses whatever the original has recorded since."""
    if (home := _home_of(path)) != path:
        raise InputError(
            f"{path} is a copy of {home}, whose bench may be live. Resume that one. If it "
            "is damaged, move it away first."
        )
    if status.state == State.BACKUP:
        onlooker.note(
            f"This is a backup with {status.stress_hours:.1f} stress hours. Any later stress is "
            "given again, and is not on its record. If the original can be read, stop and use that."
        )


def _record_of(path: Path) -> HostRecord | None:
    with suppress(InputError), reading(path) as store:
        return HostRecord.of(store.run.header())
    return None


def _is_latched(path: Path) -> bool:
    return bool((record := _record_of(path)) and record.latched())


def _take_down(path: Path, onlooker: Onlooker, asked: Request, was_heard: bool) -> Outcome:
    from harness.service.switching_off import take_down

    record = HostRecord.at(path) or _record_of(path)
    if not (record and record.is_energised):
        try:
            with reading(path) as store:
                status, energised = status_of(store, live=False), store.run.header().energised
        except InputError as error:
            if was_heard:
                return Outcome(_status_if_readable(path, State.STOPPED), "The run has ended.")
            raise InputError(f"{error} {_TRY_OFF}") from None
        if status.state == State.BACKUP and not energised:
            raise InputError(f"{path} is a backup, made while the bench was off. {_TRY_OFF}")
        if not (energised or status.alarm or status.state == State.INTERRUPTED):
            return Outcome(status, "")

    def supervise(order: str) -> Ending:
        outcome = _supervise(path, onlooker, order)
        return Ending(outcome.status.state, outcome.message, outcome.status.alarm)

    ending, recorded = take_down(path, record, asked, supervise)
    more = "" if recorded else " The database could not be used, and does not show this."
    status = _status_if_readable(path, ending.state)
    status = replace(status, state=ending.state, alarm=ending.alarm, live=False)
    return Outcome(status, ending.message + more, ended_here=True)


def _status_if_readable(path: Path, otherwise: State) -> Status:
    with suppress(InputError):
        return read_status(path)
    return unknown_status(path.stem, otherwise, live=is_running(path))


def _is_pausing(path: Path) -> bool:
    with reading(path) as store:
        return store.requests.all()[-1:] == [Request.PAUSE]


def _status_once(path: Path, is_reached: Callable[[Status], bool]) -> Status:
    while not is_reached(status := read_status(path)):
        time.sleep(_WAIT_POLL_S)
    return status


def _run(path: Path, onlooker: Onlooker) -> Outcome:
    from harness.service.messages import daily_digest

    with daily_digest(path):
        return _supervise(path, onlooker)


def _announced(path: Path, outcome: Outcome) -> Outcome:
    """The report takes a while, so the station is let go first."""
    from harness.service.messages import send_verdict

    if outcome.status.state == State.FINISHED:
        send_verdict(path)
    return outcome


def _supervise(path: Path, onlooker: Onlooker, first_order: str | None = None) -> Outcome:
    from harness.service.supervisor import supervise

    status = read_status(path, known_live=True)
    with onlooker.display(path) as display:
        ending = supervise(path, display.show, display.say, first_order)
    # The worker's word stands over the database's, which may be out of date or even lost.
    with suppress(Exception):
        status = read_status(path, known_live=True)
    status = replace(status, state=ending.state, alarm=ending.alarm, live=False)
    return Outcome(status, ending.message, ended_here=True)
