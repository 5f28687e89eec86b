"""Running a campaign from its database alone, in this process."""

import sqlite3
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from harness.locks import database_claim, holding
from harness.run.controls import Controls
from harness.run.environment import Environment
from harness.run.runner import Runner
from harness.station.model import Station
from harness.store.campaign import Campaign, read_campaign
from harness.store.database import connect
from instruments.links.address import normalise_address


def instrument_claims(station: Station) -> dict[str, str]:
    """Claim by address, which is known before anything is said to the instrument."""
    claims = {}
    for _, _, name, entry in station.instruments():
        # Campaigns share an ATE, and take turns by whose boards are on it.
        if entry.address and name not in station.ates:
            address = normalise_address(entry.address)
            # A port may have a stable name and a numbered one.
            place = str(Path(address).resolve()) if address.startswith("/") else address
            claims[f"address {place}"] = f"The instrument {name} at {entry.address}"
    return claims


def identity_claims(campaign: Campaign) -> dict[str, str]:
    """Claim by serial number too, since one instrument may have two addresses."""
    return {
        f"serial {identity.model} {identity.serial}": f"The instrument {name}"
        for name, identity in campaign.identities.items()
        if identity.serial.strip("0")
        and not identity.simulated
        and name not in (*campaign.station.testers, *campaign.station.ates)
    }


@contextmanager
def open_campaign(
    path: Path, beat: Callable[[], None] = lambda: None
) -> Iterator[tuple[sqlite3.Connection, Campaign, Environment]]:
    """Claim a campaign as its worker."""
    with closing(connect(path, write=True)) as db:
        campaign = read_campaign(db)
        instruments = instrument_claims(campaign.station) | identity_claims(campaign)
        with holding(database_claim(path) | instruments, "worker"):
            yield db, campaign, _environment(db, campaign, beat)


@contextmanager
def open_runner(
    path: Path, controls: Controls, beat: Callable[[], None] = lambda: None
) -> Iterator[Runner]:
    with open_campaign(path, beat) as opened:
        yield Runner(*opened, controls)


def _environment(
    db: sqlite3.Connection, campaign: Campaign, beat: Callable[[], None]
) -> Environment:
    if campaign.dry_run_seed is None:
        return Environment(campaign.station.clock_speed, beat)
    from harness.simulation.dry_run import DryRun

    dry_run = DryRun.restored(db, campaign)
    dry_run.beat = beat
    return dry_run
