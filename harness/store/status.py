"""Where a campaign stands, from any process."""

import sqlite3
import time
from contextlib import closing
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from harness.locks import is_running
from harness.store.database import connect

_SILENT_AFTER_S = 900.0
_SILENT = "The run has recorded nothing for 15 minutes, so the bench may be unwatched. Go and look."
_UNATTENDED = (
    "No process is running this campaign, and the bench may still be hot and biased. "
    "Run `burnin resume` to carry on, or `burnin stop` to shut it down."
)
# Of the devices still being stressed if there are any, and otherwise the most that any earned.
_STRESS_HOURS = """
    SELECT coalesce(
        min(stress_hours) FILTER (WHERE pulled_reason IS NULL AND isolated_reason IS NULL),
        max(stress_hours), 0)
    FROM exposure
"""
_EARNED_IN_OPEN_STEP_S = """
    SELECT coalesce(max(earned_s), 0) FROM stress
    WHERE step_id = (SELECT min(id) FROM steps WHERE done_elapsed_s IS NULL)
"""


@dataclass(frozen=True)
class Prompt:
    id: int
    question: str


@dataclass(frozen=True)
class Status:
    name: str
    state: str
    """ready, running, paused, stopped, tripped, failed, interrupted, finished, imported, backup."""
    activity: str
    simulated: bool
    dry_run: bool
    live: bool
    """Whether a process is running the campaign now."""
    alarm: str | None
    stress_hours: float
    planned_hours: float
    elapsed_hours: float
    remaining_hours: float
    next_readout_hours: float | None
    next_readout_utc: str | None
    end_utc: str | None
    updated_utc: str
    isolated_boards: dict[str, str]
    prompts: list[Prompt]


def read_status(path: Path, *, known_live: bool = False) -> Status:
    # Asked before and after, so that a run that just began or ended is not taken for dead.
    was_live = known_live or is_running(path)
    with closing(connect(path)) as db:
        db.execute("BEGIN")
        campaign = db.execute("SELECT * FROM campaign").fetchone()
        return _status(db, campaign, was_live or is_running(path))


def _status(db: sqlite3.Connection, campaign: sqlite3.Row, live: bool) -> Status:
    state, alarm, dry_run = (
        campaign["state"],
        campaign["alarm"],
        campaign["dry_run_seed"] is not None,
    )
    silent_s = time.time() - campaign["updated_utc_s"]
    if state in ("ready", "running") and not live:
        state = "interrupted"
        if campaign["energised"] and not dry_run:
            alarm = alarm or _UNATTENDED
    elif state == "running" and not dry_run and silent_s > _SILENT_AFTER_S:
        alarm = alarm or _SILENT
    next_step = db.execute(
        "SELECT * FROM steps WHERE done_elapsed_s IS NULL ORDER BY id LIMIT 1"
    ).fetchone()
    (to_do_s,) = db.execute(
        "SELECT total(estimated_s + make_up_s) FROM steps WHERE done_elapsed_s IS NULL"
    ).fetchone()
    (earned_s,) = db.execute(_EARNED_IN_OPEN_STEP_S).fetchone()
    remaining_s = max(to_do_s - earned_s, 0.0)
    to_readout_s = 0.0
    if next_step and next_step["kind"] == "stress":
        to_readout_s = max(next_step["estimated_s"] + next_step["make_up_s"] - earned_s, 0.0)

    def when(after_s: float) -> str | None:
        if state != "running" or not next_step:
            return None
        now_s = campaign["updated_utc_s"] if dry_run else time.time()
        return _iso(now_s + after_s / campaign["clock_speed"])

    isolated = db.execute("SELECT name, isolated_reason FROM boards WHERE isolated_cause NOT NULL")
    prompts = db.execute("SELECT id, question FROM prompts WHERE open AND answer IS NULL")
    return Status(
        name=campaign["name"],
        state=state,
        activity=campaign["activity"],
        simulated=bool(campaign["simulated"]),
        dry_run=dry_run,
        live=live,
        alarm=alarm,
        stress_hours=db.execute(_STRESS_HOURS).fetchone()[0],
        planned_hours=db.execute("SELECT coalesce(max(readout_hours), 0) FROM steps").fetchone()[0],
        elapsed_hours=campaign["elapsed_s"] / 3600,
        remaining_hours=remaining_s / 3600,
        next_readout_hours=next_step["readout_hours"] if next_step else None,
        next_readout_utc=when(to_readout_s),
        end_utc=when(remaining_s),
        updated_utc=_iso(campaign["updated_utc_s"]),
        isolated_boards=dict(isolated.fetchall()),
        prompts=[Prompt(*row) for row in prompts] if live else [],
    )


def _iso(utc_s: float) -> str:
    return datetime.fromtimestamp(utc_s, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
