"""The tables that `burnin model` reads, checked so that an error can name the file's own row."""

from pathlib import Path

import pandas as pd

from analysis.constants import ZERO_CELSIUS_K
from harness.tables import Column, read_table, refuse_rows

_STRESSES = (
    Column("temperature_c", "number", required=False),
    Column("voltage_v", "number", required=False),
)
_PROFILE = Column("profile", "text", required=False)
_INTERVALS = (
    Column("lower", "number"),
    Column("upper", "number", blank_ok=True),
    Column("count", "integer", required=False, aliases=("quantity", "qty")),
)


def _read(path: Path, *columns: Column) -> pd.DataFrame:
    table = read_table(path, [*columns, Column("simulated", "flag", required=False, blank_ok=True)])
    for name in ("lower", "count", "hours", "pause_s", "failed_bits"):
        if name in table:
            refuse_rows(path, table, table[name] < 0, name, "is negative. Give 0 or more.")
    if "temperature_c" in table:
        wrong = table["temperature_c"] <= -ZERO_CELSIUS_K
        refuse_rows(path, table, wrong, "temperature_c", "is below absolute zero. Give °C.")
    if "upper" in table:
        problem = "is before lower. Swap the two, or leave upper empty for a survivor."
        refuse_rows(path, table, table["upper"] < table["lower"], "upper", problem)
    return table


def is_simulated(table: pd.DataFrame) -> bool:
    return "simulated" in table and bool(table["simulated"].any())


def read_life(path: Path) -> pd.DataFrame:
    return _read(path, *_INTERVALS, *_STRESSES)


def read_step_readouts(path: Path) -> pd.DataFrame:
    return _read(path, *_INTERVALS, _PROFILE)


def read_steps(path: Path) -> pd.DataFrame:
    table = _read(path, Column("hours", "number", aliases=("duration",)), *_STRESSES, _PROFILE)
    refuse_rows(path, table, table["hours"] == 0, "hours", "is no length. Give the step's hours.")
    return table


def read_retention(path: Path) -> pd.DataFrame:
    table = _read(
        path,
        Column("pause_s", "number"),
        Column("failed_bits", "integer", aliases=("failing_bits",)),
        Column("tested_bits", "integer"),
        *_STRESSES,
        Column("device", "text", required=False),
        Column("readout_hours", "number", required=False),
        Column("pattern", "text", required=False),
    )
    problem = "is no number of bits. Give those read at this pause."
    refuse_rows(path, table, table["tested_bits"] <= 0, "tested_bits", problem)
    problem = "is more than tested_bits. Check that the columns are not swapped."
    refuse_rows(path, table, table["failed_bits"] > table["tested_bits"], "failed_bits", problem)
    return table


def read_degradation(path: Path) -> pd.DataFrame:
    return _read(
        path,
        Column("unit", "text", aliases=("device",)),
        Column("hours", "number"),
        Column("value", "number", blank_ok=True),
    )
