"""Which devices have failed, by the plan's definition."""

import sqlite3
from dataclasses import dataclass
from typing import NamedTuple

from harness.plan.analysis import AnalysisSettings

# A supply worked by hand measures no current, which must not spoil a readout's pass.
_OUTCOMES = """
    WITH judged AS (
        SELECT device, readout_hours, status, failing_bits, 'array' AS cause,
            status = 'measured' AND coalesce(failing_bits >= :bits, NOT passed) AS failed
        FROM readouts WHERE final AND kind IN ('functional', 'bit-location')
        UNION ALL
        SELECT device, readout_hours, status, NULL, 'parametric', NOT passed FROM measurements
        WHERE :limits AND final AND device IS NOT NULL
            AND (passed IS NOT NULL OR status = 'station error')
    )
    SELECT device, readout_hours,
        CASE
            WHEN max(failed) THEN 'failed'
            WHEN max(status = 'station error') THEN 'station error'
            WHEN max(status = 'not measured' OR failed IS NULL) THEN 'not measured'
            ELSE 'passed'
        END,
        min(cause) FILTER (WHERE failed), max(failing_bits)
    FROM judged GROUP BY device, readout_hours ORDER BY readout_hours NULLS LAST, device
"""


class ReadoutOutcome(NamedTuple):
    device: str
    readout_hours: float | None
    outcome: str
    """'passed', 'failed', 'not measured' or 'station error'. A pass needs every run."""
    cause: str | None
    failing_bits: int | None
    """The most in any one run."""


@dataclass(frozen=True)
class FirstFailure:
    readout_hours: float | None
    cause: str
    """'array' or 'parametric'."""


def readout_outcomes(db: sqlite3.Connection, settings: AnalysisSettings) -> list[ReadoutOutcome]:
    """Judge each device at each readout, in order. Imports that state no hours come last."""
    criteria = {"bits": settings.failed_when_bits, "limits": settings.failed_when_out_of_limits}
    return [ReadoutOutcome(*row) for row in db.execute(_OUTCOMES, criteria)]


def first_failures(db: sqlite3.Connection, settings: AnalysisSettings) -> dict[str, FirstFailure]:
    """Return the first readout that each failed device failed, 0 h and discounted ones included."""
    failures: dict[str, FirstFailure] = {}
    for readout in readout_outcomes(db, settings):
        if readout.cause:
            failures.setdefault(readout.device, FirstFailure(readout.readout_hours, readout.cause))
    return failures
