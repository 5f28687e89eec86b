"""What a planner needs from a dry run."""

from contextlib import closing
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from harness.plan.steps import step_from_json
from harness.plan.timeline import Phase, phases
from harness.store.database import connect


@dataclass(frozen=True)
class Planning:
    calendar_days: float
    timeline: list[Phase]
    operator_actions: list[tuple[float, str]]
    """Hours from the start, and what is asked."""
    peak_current_a: dict[str, float]
    database_megabytes: float


def as_run(path: Path) -> Planning:
    with closing(connect(path)) as db:
        done = db.execute(
            "SELECT kind, json, done_elapsed_s FROM steps WHERE done_elapsed_s NOT NULL ORDER BY id"
        ).fetchall()
        ends_s = [0.0, *(row["done_elapsed_s"] for row in done)]
        timeline = phases(
            [step_from_json(row["kind"], row["json"]) for row in done],
            [end_s - start_s for start_s, end_s in pairwise(ends_s)],
        )
        actions = db.execute(
            "SELECT elapsed_hours, message FROM events WHERE kind = 'operator needed'"
        )
        peaks = db.execute(
            "SELECT name || ' (board ' || board || ')', max(max_current_a) FROM spans "
            "JOIN sources ON id = source_id WHERE kind = 'rail' GROUP BY id"
        )
        (size_bytes,) = db.execute(
            "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"
        ).fetchone()
        return Planning(
            calendar_days=db.execute("SELECT elapsed_s FROM campaign").fetchone()[0] / 86400,
            # Steps that a stop rule left out took no time.
            timeline=[phase for phase in timeline if phase.duration_hours > 0],
            operator_actions=[(hours, message) for hours, message in actions],
            peak_current_a=dict(peaks.fetchall()),
            database_megabytes=size_bytes / 1e6,
        )
