"""A campaign at a glance: its status, and whatever needs a person's attention."""

import sqlite3
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Literal

from harness.dashboard.lab import plan_of, reading
from harness.store.status import Status, read_status

# A run commits with every poll. This allows for a slow instrument and a slow disk.
_SILENCE_ALLOWED_S = 30.0
_LATEST_READINGS = """
    SELECT kind, name AS source, value, current_a FROM sources
    LEFT JOIN readings ON source_id = id AND poll_id = (SELECT max(id) FROM polls)
"""
# A warning stands until a later event about the same thing, a new run or the interval's end.
_STANDING_WARNINGS = """
    WITH recent AS (
        SELECT * FROM event_log WHERE id > (
            SELECT coalesce(max(id), 0) FROM event_log WHERE kind IN ('started', 'resumed'))
    ), latest AS (
        SELECT max(id) AS id, severity, kind, subject, message FROM recent
        WHERE kind = 'stress gap' OR kind LIKE 'link %' GROUP BY kind = 'stress gap', subject
    )
    SELECT kind, subject, message FROM latest WHERE severity = 'warning' AND (kind != 'stress gap'
        OR id > (SELECT coalesce(max(id), 0) FROM recent WHERE kind = 'stress done'))
    ORDER BY id
"""


@dataclass(frozen=True)
class Alert:
    level: Literal["alarm", "warning"]
    title: str
    message: str


class Summaries:
    """Most of a lab's campaigns are over, and need no second read until their file changes."""

    def __init__(self) -> None:
        self._over: dict[Path, tuple[object, dict[str, Any]]] = {}

    def read(self, path: Path) -> dict[str, Any]:
        stamp = _stamp(path)
        stamp_then, summary = self._over.get(path, (None, {}))
        if stamp != stamp_then:
            summary = read_summary(path)
            if summary["state"] in ("finished", "imported") and not summary["live"]:
                self._over[path] = (stamp, summary)
        return summary


def _stamp(path: Path) -> list[tuple[int, int]]:
    stamps = []
    for file in (path, path.with_name(f"{path.name}-wal")):
        with suppress(OSError):
            # Any reader makes an empty log.
            if (found := file.stat()).st_size:
                stamps.append((found.st_mtime_ns, found.st_size))
    return stamps


def read_summary(path: Path) -> dict[str, Any]:
    with reading(path) as db:
        status, plan = read_status(path), plan_of(db)
        updated_utc_s, speed = db.execute(
            "SELECT updated_utc_s, clock_speed FROM campaign"
        ).fetchone()
        silent_s = time.time() - updated_utc_s
        poll_s = plan.schedule.poll_s / speed if plan else 0.0
        running = status.state == "running"
        # A dry run stamps virtual time, which says nothing of how fresh it is.
        stale = running and not status.dry_run and silent_s > 2 * poll_s + _SILENCE_ALLOWED_S
        alerts = list(_alerts(db, path, status))
        if stale:
            message = (
                f"The run has recorded nothing for {_duration(silent_s)}. All that is shown "
                "here is that old. Check its terminal and the bench."
            )
            alerts.insert(0, Alert("alarm", "No fresh readings", message))
        # Once a run ends, its last readings no longer describe the bench.
        latest = db.execute(_LATEST_READINGS).fetchall() if running and not stale else []
        (deviations,) = db.execute(
            "SELECT count(*) FROM event_log WHERE severity IN ('deviation', 'alarm')"
        ).fetchone()
        return asdict(status) | {
            "stale": stale,
            "pending": _pending(db, status),
            "alerts": [asdict(alert) for alert in alerts],
            "deviations": deviations,
            "readings": [dict(row) for row in latest],
            "clock_speed": speed,
            "operator": plan.operator if plan else "",
            "readout_hours": plan.schedule.readout_hours if plan else [],
            "stressing": _is_stressing(db),
            "resume_command": _command("resume", path),
        }


def _alerts(db: sqlite3.Connection, path: Path, status: Status) -> Iterator[Alert]:
    resume = f"`{_command('resume', path)}`"
    if status.alarm:
        yield Alert("alarm", "Check the bench now", status.alarm)
    if status.state == "interrupted":
        message = (
            "Its process has gone, and it earns no stress. On the bench's computer, "
            f"run {resume} to carry on, or `{_command('stop', path)}` to shut it down."
        )
        yield Alert("alarm", "The run was interrupted", message)
    elif status.state in ("tripped", "failed"):
        message = f"{status.activity} When the cause is put right, run {resume}."
        yield Alert("alarm", f"The run {status.state}", message)
    if isolated := status.isolated_boards:
        which = (
            f"Board {next(iter(isolated))} is"
            if len(isolated) == 1
            else f"{len(isolated)} boards are"
        )
        lines = [
            f"The bias of board {board} was removed: {why}." for board, why in isolated.items()
        ]
        yield Alert("warning", f"{which} isolated", "\n".join(lines))
    if status.state == "running":
        for kind, subject, message in db.execute(_STANDING_WARNINGS).fetchall():
            if kind != "stress gap":
                yield Alert("warning", f"{subject} is not answering", message)
            elif subject not in status.isolated_boards:
                yield Alert("warning", "Stress is not counting", message)


def _pending(db: sqlite3.Connection, status: Status) -> str | None:
    """What has been asked for and is not yet so. Cooling under bias can take an hour."""
    actions = [action for (action,) in db.execute("SELECT action FROM requests ORDER BY id")]
    if not (status.live and actions and status.state in ("ready", "running", "paused")):
        return None
    if "stop" in actions or "trip" in actions:
        return "stopping"
    if status.state == "paused":
        return "resuming" if actions[-1] == "resume" else None
    return "pausing" if actions[-1] == "pause" else None


def _is_stressing(db: sqlite3.Connection) -> bool:
    query = "SELECT kind FROM steps WHERE done_elapsed_s IS NULL ORDER BY id LIMIT 1"
    return any(kind == "stress" for (kind,) in db.execute(query).fetchall())


def _command(verb: str, path: Path) -> str:
    return f'burnin {verb} "{path}"' if " " in str(path) else f"burnin {verb} {path}"


def _duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.0f} seconds"
    return f"{seconds / 60:.0f} minutes" if seconds < 7200 else f"{seconds / 3600:.1f} hours"
