"""Which devices have failed, by the plan's definition."""

import sqlite3
from dataclasses import dataclass

from harness.plan.analysis import AnalysisSettings

_FAILED_READOUTS = """
    SELECT device, readout_hours, 'array' AS cause FROM readouts
    WHERE final AND kind IN ('functional', 'bit-location') AND status = 'measured'
        AND coalesce(failing_bits >= :bits, NOT passed)
    UNION ALL
    SELECT device, readout_hours, 'parametric' FROM measurements
    WHERE :limits AND final AND NOT passed AND device IS NOT NULL
    ORDER BY readout_hours, cause
"""


@dataclass(frozen=True)
class FirstFailure:
    readout_hours: float | None
    cause: str
    """'array' or 'parametric'."""


def first_failures(db: sqlite3.Connection, settings: AnalysisSettings) -> dict[str, FirstFailure]:
    """Return the first readout that each failed device failed, 0 h and discounted ones included."""
    criteria = {"bits": settings.failed_when_bits, "limits": settings.failed_when_out_of_limits}
    failures: dict[str, FirstFailure] = {}
    for device, readout_hours, cause in db.execute(_FAILED_READOUTS, criteria):
        failures.setdefault(device, FirstFailure(readout_hours, cause))
    return failures
