"""The stable views, and what their columns hold."""

import sqlite3

from harness.config import suggest
from harness.errors import InputError

VIEWS = (
    "exposure",
    "readouts",
    "bit_failures",
    "measurements",
    "stress_intervals",
    "telemetry",
    "events",
)
FLAGS = frozenset({"simulated", "final", "passed", "capped", "attested", "bit_location"})
INTEGERS = frozenset(
    {"run_id", "event_id", "site", "attempt", "failing_bits", "located_bits", "max_located_words"}
    | {"bank", "row_addr", "col_addr", "dq", "expected", "element"}
)
_NUMBERS = frozenset({"value", "setpoint", "low_limit", "high_limit"})
_UNITS = ("_hours", "_c", "_v", "_a", "_w", "_s", "_ms", "_mhz")


def check_view(view: str) -> None:
    if view not in VIEWS:
        raise InputError(
            f"There is no view called {view}.{suggest(view, VIEWS)} "
            f"The views are: {', '.join(VIEWS)}."
        )


def columns_of(db: sqlite3.Connection, view: str) -> list[str]:
    check_view(view)
    return [name for (name,) in db.execute("SELECT name FROM pragma_table_info(?)", (view,))]


def is_real(column: str) -> bool:
    return column in _NUMBERS or column.endswith(_UNITS)


def is_text(column: str) -> bool:
    return not (column in FLAGS or column in INTEGERS or is_real(column))
