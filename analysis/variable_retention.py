"""Variable retention: bits that fail a pause on some repeats and pass it on others."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from analysis.checks import fill_columns, require_columns, require_fraction, require_table, some_of
from analysis.wording import count_of

_SERIES = ["device", "readout_hours", "temperature_c", "voltage_v", "pause_s"]
_BIT = ["bank", "row", "column", "dq", "expected"]
_OPTIONAL = {"control": False, "pattern": "", "complete": True} | dict.fromkeys(
    ("temperature_c", "voltage_v"), math.nan
)


@dataclass(frozen=True)
class VariableBit:
    bank: int
    row: int
    column: int
    dq: int
    expected: int
    """The value that it loses."""
    pattern: str
    history: str
    """An X for each repeat that it failed, and a dot for each that it passed."""
    switches: int


@dataclass(frozen=True)
class RepeatedPause:
    """One device at one readout and condition."""

    device: str
    control: bool
    readout_hours: float
    temperature_c: float | None
    voltage_v: float | None
    pause_s: float
    repeats: int
    span_hours: float
    steady_bits: int
    """They failed every repeat."""
    variable_bits: tuple[VariableBit, ...]
    """Those that switched most come first."""
    seen_by_hours: tuple[tuple[float, int], ...]
    """After each run: the time since the first, and how many bits had failed at least once."""
    new_bits_per_hour: float | None
    """Bits that first failed in the later half of the repeats, over that time."""
    new_bits_per_hour_bounds: tuple[float, float] | None


@dataclass(frozen=True)
class VariableRetention:
    series: tuple[RepeatedPause, ...]
    confidence: float
    warnings: tuple[str, ...] = ()


def variable_retention(
    runs: pd.DataFrame, bits: pd.DataFrame, *, confidence: float = 0.9
) -> VariableRetention:
    """Follow each failing bit through repeats of one pause.

    `runs` has `run`, `device`, `readout_hours`, `pause_s` and `time_hours`, the time of day on any
    scale. Clean runs must be there too. `bits` has `run`, `bank`, `row`, `column`, `dq` and
    `expected`. A run that is not `complete` lacks some of its bits, and is left out.
    """
    require_table(runs, ["run", "device", "readout_hours", "pause_s", "time_hours"])
    require_columns(bits, ["run", *_BIT])
    require_fraction("confidence", confidence)
    runs = fill_columns(runs, _OPTIONAL).sort_values("time_hours", kind="stable")
    complete = runs["complete"].astype(bool)
    warnings = []
    if not complete.all():
        warnings.append(
            f"Left out: {(~complete).sum()} of {count_of(len(runs), 'run')}, which had more failing"
            f" bits than were located, in {some_of(runs.loc[~complete, 'device'].unique())}. Use a"
            " shorter pause, or locate more."
        )
    series = []
    for _, alike in runs[complete].groupby(_SERIES, dropna=False):
        repeated = alike[alike.groupby("pattern")["run"].transform("size") > 1]
        if len(repeated):
            series.append(_repeated_pause(repeated, bits, confidence))
    return VariableRetention(tuple(series), confidence, tuple(warnings))


def _repeated_pause(runs: pd.DataFrame, bits: pd.DataFrame, confidence: float) -> RepeatedPause:
    runs = runs.assign(hours=runs["time_hours"] - runs["time_hours"].iloc[0])
    bits = bits[bits["run"].isin(runs["run"])]
    steady, variable, first_hours = 0, [], []
    for pattern, repeats in runs.groupby("pattern"):
        failures = bits[bits["run"].isin(repeats["run"])]
        places, which = np.unique(failures[_BIT].to_numpy(np.int64), axis=0, return_inverse=True)
        failed = np.zeros((len(places), len(repeats)), bool)
        failed[which.ravel(), pd.Index(repeats["run"]).get_indexer(failures["run"])] = True
        first_hours.append(repeats["hours"].to_numpy()[failed.argmax(axis=1)])
        varies = ~failed.all(axis=1)
        steady += int((~varies).sum())
        for place, history in zip(places[varies].tolist(), failed[varies], strict=True):
            bank, row, column, dq, expected = place
            marks = "".join(np.where(history, "X", "."))
            switches = int(np.diff(history).sum())
            variable.append(
                VariableBit(bank, row, column, dq, expected, str(pattern), marks, switches)
            )

    hours, firsts = runs["hours"].to_numpy(), np.sort(np.concatenate(first_hours))
    seen = np.searchsorted(firsts, hours, side="right")
    # Until every pattern has run once, bits that always fail are still new.
    from_hours = max(hours[(len(hours) - 1) // 2], runs.groupby("pattern")["hours"].min().max())
    new, later_hours = int((firsts > from_hours).sum()), hours[-1] - from_hours
    rate = bounds = None
    if later_hours > 0:
        tail = (1 - confidence) / 2
        lower = special.gammaincinv(new, tail) if new else 0.0
        upper = special.gammaincinv(new + 1, 1 - tail)
        rate, bounds = new / later_hours, (float(lower / later_hours), float(upper / later_hours))
    first = runs.iloc[0]
    return RepeatedPause(
        str(first["device"]),
        bool(first["control"]),
        float(first["readout_hours"]),
        None if pd.isna(first["temperature_c"]) else float(first["temperature_c"]),
        None if pd.isna(first["voltage_v"]) else float(first["voltage_v"]),
        float(first["pause_s"]),
        int(runs.groupby("pattern").size().min()),
        float(hours[-1]),
        steady,
        tuple(sorted(variable, key=lambda bit: -bit.switches)),
        tuple(zip(hours.tolist(), seen.tolist(), strict=True)),
        None if rate is None else float(rate),
        bounds,
    )
