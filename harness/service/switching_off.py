"""Stopping a campaign or a station, whatever state its processes and its database are in."""

import time
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from harness.campaign.states import Request, State
from harness.control.endings import Ending, off_not_confirmed
from harness.control.environment import Environment
from harness.control.orders import REASONS
from harness.control.station_off import switch_station_off
from harness.errors import InputError
from harness.locks import database_claim, held_among, holding
from harness.plan.station_file import load_station_unchecked
from harness.service import inbox, last_resort
from harness.service.claims import identity_claims, instrument_claims
from harness.service.opening import read_campaign
from harness.service.typed_commands import command
from harness.store import DatabaseError, editing, reading
from harness.store.host_record import HostRecord

_LOCK_WAIT_S = 1.0
# A run that has acknowledged a trip gets this long to carry it out and let go of its instruments.
_LETTING_GO_S = 20.0


@dataclass(frozen=True)
class SwitchedOff:
    station: str
    rails: list[str]
    chambers: list[str]
    alarm: str | None
    """Names whatever could not be confirmed off."""


def switch_off_station(path: Path) -> SwitchedOff:
    """Remove every bias and stop every chamber of a station file. A campaign on it is tripped."""
    try:
        station = load_station_unchecked(path)
    except InputError as error:
        raise InputError(f"{error} NOTHING WAS SWITCHED OFF: do it at the bench.") from None
    claims = instrument_claims(station)
    records = {}
    for record in HostRecord.all_energised():
        campaign = record.campaign()
        if campaign and claims.keys() & instrument_claims(campaign.station).keys():
            records[record] = campaign
            reason = f"The station was switched off with `{command('off', path)}`."
            record.latch(Request.TRIP, reason)
    _clear_the_way(claims)
    with holding(claims, "supervisor"):
        failures = switch_station_off(station, Environment(), {})
        for record, campaign in records.items():
            own = campaign.station
            # An instrument that the file does not name may be someone else's by now.
            if not (record.is_energised and instrument_claims(own).keys() <= claims.keys()):
                continue
            own_failures = failures
            if own.boards != station.boards or instrument_claims(own) != claims:
                own_failures = switch_station_off(own, Environment(), campaign.identities)
                failures = list(dict.fromkeys([*failures, *own_failures]))
            if not own_failures:
                record.note_off(recorded=False)
    rails = [rail.name for wiring in station.boards.values() for rail in wiring.rails]
    alarm = off_not_confirmed(failures) if failures else None
    return SwitchedOff(station.name, rails, list(station.chambers), alarm)


def _clear_the_way(claims: Collection[str]) -> None:
    asked: set[str] = set()
    while held := [key for key in held_among(claims) if key not in asked]:
        asked.add(held[0])
        if not inbox.deliver(held[0], Request.TRIP):
            break
        deadline_s = time.monotonic() + _LETTING_GO_S
        while held_among(held[:1]) and time.monotonic() < deadline_s:
            time.sleep(0.1)
        if held_among(held[:1]):
            break
    inbox.evict(claims)


def take_down(
    path: Path, record: HostRecord | None, asked: Request, supervise: Callable[[str], Ending]
) -> tuple[Ending, bool]:
    """Bring down the bench of a campaign that no process is running.

    `supervise` runs a worker with a first order. Return the ending, and whether the database took
    part in it.
    """
    if not (campaign := record and record.campaign()):
        with reading(path) as store:
            campaign = read_campaign(store)
    real, reason = campaign.dry_run_seed is None, REASONS[asked]
    claims = instrument_claims(campaign.station) | identity_claims(campaign)
    with holding(database_claim(path) | claims, "supervisor"):
        if record:
            record.latch(asked, reason)
        if real and asked == Request.TRIP:
            # Nothing that a database might do can then delay it.
            switch_station_off(campaign.station, Environment(), campaign.identities)
        if not real:
            return supervise(f"{asked} {reason}"), True
        with suppress(InputError, DatabaseError):
            with reading(path) as store:
                is_backup = store.run.header().state == State.BACKUP
            if not is_backup:
                with editing(path, upgrade=False, lock_wait_s=_LOCK_WAIT_S) as store:
                    store.requests.add(asked)
                return supervise(f"{asked} {reason}"), True
        return last_resort.without_the_database(path, campaign, record, asked, reason), False
