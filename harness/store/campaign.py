"""Freezing a plan and a station into a new database, and reading them back."""

import json
import sqlite3
import time
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from importlib.metadata import version
from pathlib import Path

from harness.errors import InputError
from harness.plan.model import Plan
from harness.plan.steps import KIND_OF, Step
from harness.plan.timeline import estimate_durations_s
from harness.station.model import Station
from harness.store.database import creating, insert
from instruments.roles import Identity, Protection

NEVER_SEEN = Identity("", "", "")
"""A shared ATE that did not answer when the campaign began."""


@dataclass(frozen=True)
class Found:
    """An instrument as it answered before the campaign."""

    identity: Identity
    attested: bool
    protections: frozenset[Protection]


@dataclass(frozen=True)
class Campaign:
    plan: Plan
    station: Station
    identities: dict[str, Identity]
    dry_run_seed: int | None


def create_campaign(
    path: Path,
    plan: Plan,
    station: Station,
    steps: Sequence[Step],
    found: Mapping[str, Found],
    dry_run_seed: int | None = None,
) -> None:
    with creating(path) as db:
        freeze(db, plan, station, steps, found, dry_run_seed)


def freeze(
    db: sqlite3.Connection,
    plan: Plan,
    station: Station,
    steps: Sequence[Step],
    found: Mapping[str, Found],
    dry_run_seed: int | None = None,
) -> None:
    simulated = any(instrument.identity.simulated for instrument in found.values())
    frozen = {"plan_json": plan.model_dump_json(), "station_json": station.model_dump_json()}
    timing = {"dry_run_seed": dry_run_seed, "clock_speed": station.clock_speed}
    insert_campaign_row(
        db, plan.name, "ready", simulated or dry_run_seed is not None, frozen | timing
    )
    _insert_instruments(db, station, found)
    for name, part in plan.parts.items():
        insert(db, "parts", {"name": name, **asdict(part.geometry)})
    for name, wiring in station.boards.items():
        insert(db, "boards", {"name": name, "chamber": wiring.chamber})
    for device in plan.devices:
        insert(db, "devices", device.model_dump(exclude={"until_hours"}))
    db.executemany(
        "INSERT INTO steps (kind, readout_hours, json, estimated_s) VALUES (?, ?, ?, ?)",
        (
            (KIND_OF[type(step)], step.readout_hours, step.to_json(), duration_s)
            for step, duration_s in zip(steps, estimate_durations_s(plan, steps), strict=True)
        ),
    )


def insert_campaign_row(
    db: sqlite3.Connection,
    name: str,
    state: str,
    simulated: bool,
    more: Mapping[str, object] | None = None,
) -> None:
    now_s = time.time()
    row = {"name": name, "state": state, "simulated": simulated}
    stamp = {"software_version": version("sdram-burnin"), "created_utc_s": now_s}
    insert(db, "campaign", {**row, **stamp, "updated_utc_s": now_s, **(more or {})})


def read_plan(db: sqlite3.Connection) -> Plan | None:
    """Return the frozen plan, or None if the database holds only imported results."""
    (text,) = db.execute("SELECT plan_json FROM campaign").fetchone()
    return None if text is None else Plan.model_validate_json(text)


def read_campaign(db: sqlite3.Connection) -> Campaign:
    plan = read_plan(db)
    if plan is None:
        raise InputError("This database holds imported results, and has no campaign to run.")
    station_json, seed = db.execute("SELECT station_json, dry_run_seed FROM campaign").fetchone()
    identities = {
        name: Identity(maker, model, serial, firmware, bool(simulated))
        for name, maker, model, serial, firmware, simulated in db.execute(
            "SELECT name, maker, model, serial, firmware, simulated FROM instruments"
        )
    }
    return Campaign(plan, Station.model_validate_json(station_json), identities, seed)


def boards_are_away(db: sqlite3.Connection) -> bool:
    """Whether the boards have left for an ATE, and have not been confirmed back."""
    step = db.execute(
        "SELECT stage FROM steps WHERE done_elapsed_s IS NULL ORDER BY id LIMIT 1"
    ).fetchone()
    return step is not None and step["stage"] not in (None, "back", "checked")


def change_station(db: sqlite3.Connection, station: Station, found: Mapping[str, Found]) -> None:
    """Move a campaign to new addresses or instruments, inside the caller's transaction."""
    db.execute(
        "UPDATE campaign SET station_json = ?, clock_speed = ?",
        (station.model_dump_json(), station.clock_speed),
    )
    db.execute("DELETE FROM instruments")
    _insert_instruments(db, station, found)
    for name, wiring in station.boards.items():
        db.execute("UPDATE boards SET chamber = ? WHERE name = ?", (wiring.chamber, name))


def _insert_instruments(
    db: sqlite3.Connection, station: Station, found: Mapping[str, Found]
) -> None:
    listed_keys = {"driver", "address", "calibrated_on", "calibration_due"}
    for role, _, name, entry in station.instruments():
        row = {
            "name": name,
            "role": role,
            **entry.model_dump(mode="json", include=listed_keys),
            **asdict(found[name].identity),
            "attested": found[name].attested,
            "protections": json.dumps(sorted(found[name].protections)),
        }
        insert(db, "instruments", row)
