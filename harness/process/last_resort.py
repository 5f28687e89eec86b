"""The supervisor's own trip, for when no worker is left to make the bench safe."""

import sqlite3
from contextlib import closing, suppress
from pathlib import Path

from harness.process.session import open_runner
from harness.run.controls import Controls
from harness.run.endings import Ending, off_not_confirmed
from harness.run.environment import Environment
from harness.run.runner import Runner
from harness.store.campaign import Campaign, Found, freeze


def trip(path: Path, campaign: Campaign, reason: str) -> Ending:
    """Switch the bench off, even if the database has been lost."""
    with suppress(Exception), open_runner(path, Controls()) as runner:
        return runner.trip(reason)
    reason = f"{reason} The database cannot be used."
    if campaign.dry_run_seed is not None:
        return Ending("failed", reason)
    try:
        with closing(_stand_in_database(campaign)) as db:
            environment = Environment(campaign.station.clock_speed)
            return Runner(db, campaign, environment, Controls()).trip(reason)
    except Exception as error:
        return Ending("failed", reason, off_not_confirmed([str(error)]))


def _stand_in_database(campaign: Campaign) -> sqlite3.Connection:
    from harness.store.migrations import migrate

    db = sqlite3.connect(":memory:", isolation_level=None)
    db.row_factory = sqlite3.Row
    migrate(db)
    found = {name: Found(who, False, frozenset()) for name, who in campaign.identities.items()}
    freeze(db, campaign.plan, campaign.station, [], found)
    return db
