"""Read disturbance: the count that first flips each row, and how it moves with stress."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from analysis.checks import fill_columns, require_fraction, require_table, some_of
from analysis.errors import AnalysisError
from analysis.wording import count_of

_TEST = ["sides", "open_ns", "temperature_c", "voltage_v"]
_ROW = ["device", "bank", "row"]
_OPTIONAL = {
    "control": False,
    "control_bits": 0,
    "sides": "double",
    **dict.fromkeys(("open_ns", "temperature_c", "voltage_v"), math.nan),
}


@dataclass(frozen=True)
class Change:
    """In percent. It has no interval unless there are two devices or more to each group."""

    percent: float
    lower: float | None
    upper: float | None


@dataclass(frozen=True)
class HammerReadout:
    """The rows of one group of devices. A quantile among the rows that never flipped is None."""

    readout_hours: float
    control: bool
    devices: int
    rows: int
    flipped_rows: int
    lowest_count: float | None
    tenth_percentile_count: float | None
    median_count: float | None
    log_spread: float | None
    """The standard deviation of ln(count) between the rows of a device, if all flipped."""
    change: Change | None
    """Since each device's first readout, in the rows that flipped both times."""


@dataclass(frozen=True)
class HammerSeries:
    """One way of hammering at one condition, over the readouts."""

    sides: str
    open_ns: float | None
    temperature_c: float | None
    voltage_v: float | None
    readouts: tuple[HammerReadout, ...]
    change_beyond_controls: Change | None
    """At the last readout that has both stressed devices and controls."""
    weakest: str
    """The row with the lowest count of all, in words. Empty if none flipped."""


@dataclass(frozen=True)
class HammerStudy:
    series: tuple[HammerSeries, ...]
    confidence: float
    warnings: tuple[str, ...] = ()


def first_flip_counts(searches: pd.DataFrame, *, confidence: float = 0.9) -> HammerStudy:
    """Summarise `device`, `readout_hours`, `bank`, `row` and `flipping_count`.

    A row that never flipped has no count. One that was searched several times, as for each value
    of its data, takes the lowest. `control` marks an unstressed device, and `control_bits` a row
    that failed with no hammering, which is left out.
    """
    require_table(searches, ["readout_hours", "flipping_count", *_ROW])
    require_fraction("confidence", confidence)
    table = fill_columns(searches, _OPTIONAL)
    table["count"] = table["flipping_count"].astype(float).fillna(math.inf)
    if (table["count"] <= 0).any():
        raise AnalysisError("A flipping_count must be more than zero, or empty for no flip.")
    table["control"] = table["control"].astype(bool)
    keys = [*_TEST, "readout_hours", "control", *_ROW]
    rows = table.groupby(keys, dropna=False, as_index=False).agg(
        count=("count", "min"), control_bits=("control_bits", "max")
    )
    leaky, rows = rows[rows["control_bits"] > 0], rows[rows["control_bits"] == 0]
    warnings = []
    if len(leaky):
        warnings.append(
            f"Left out: {len(leaky)} of {count_of(len(leaky) + len(rows), 'row')}, which failed"
            f" with no hammering, in {some_of(leaky['device'].unique())}."
        )
    if np.isinf(rows["count"]).any() and rows["readout_hours"].nunique() > 1:
        warnings.append(
            "Some rows never flipped. A change is over the rows that flipped both times, so it"
            " misses those that began or ceased to flip: compare the numbers of flipped rows too."
        )
    if rows["readout_hours"].nunique() > 1 and not rows["control"].any():
        warnings.append("With no control sample, a drift of the bench would pass for aging.")
    series = (_series(each, confidence) for _, each in rows.groupby(_TEST, dropna=False))
    return HammerStudy(tuple(series), confidence, tuple(warnings))


def _series(rows: pd.DataFrame, confidence: float) -> HammerSeries:
    rows = rows.assign(log=np.log(rows["count"].replace(math.inf, math.nan)))
    is_first = rows["readout_hours"] == rows.groupby("device")["readout_hours"].transform("min")
    first = rows.loc[is_first, [*_ROW, "log"]].rename(columns={"log": "first_log"})
    rows = rows.assign(is_first=is_first).merge(first, on=_ROW, how="left")
    rows["moved"] = (rows["log"] - rows["first_log"]).mask(rows["is_first"])

    readouts, beyond = [], None
    for _, at_readout in rows.groupby("readout_hours"):
        # Rows of one device move together, so the device is the unit.
        moves = []
        for _, group in at_readout.groupby("control"):
            moves.append(group.groupby("device")["moved"].mean().dropna())
            readouts.append(_readout(group, _change(confidence, moves[-1])))
        if len(moves) == 2:
            beyond = _change(confidence, *moves) or beyond

    lowest = rows.iloc[int(rows["count"].argmin())]
    weakest = (
        f"{lowest['device']} bank {lowest['bank']} row {lowest['row']}:"
        f" {lowest['count']:,.0f} at {lowest['readout_hours']:g} h"
    )
    open_ns, temperature_c, voltage_v = (_finite(lowest[name]) for name in _TEST[1:])
    return HammerSeries(
        str(lowest["sides"]),
        open_ns,
        temperature_c,
        voltage_v,
        tuple(readouts),
        beyond,
        weakest if math.isfinite(lowest["count"]) else "",
    )


def _readout(rows: pd.DataFrame, change: Change | None) -> HammerReadout:
    counts = np.sort(rows["count"].to_numpy())
    flipped = int(np.isfinite(counts).sum())
    lowest, tenth, median = (
        _finite(counts[max(0, math.ceil(share * len(counts)) - 1)]) for share in (0, 0.1, 0.5)
    )
    variance = rows.groupby("device")["log"].var().mean() if flipped == len(counts) else math.nan
    return HammerReadout(
        float(rows["readout_hours"].iloc[0]),
        bool(rows["control"].iloc[0]),
        rows["device"].nunique(),
        len(counts),
        flipped,
        lowest,
        tenth,
        median,
        _finite(math.sqrt(variance)),
        change,
    )


def _change(confidence: float, *groups: "pd.Series[float]") -> Change | None:
    """Return the first group's mean, less the second's, with Student's or Welch's interval."""
    if any(group.empty for group in groups):
        return None
    mean = groups[0].mean() - sum(group.mean() for group in groups[1:])
    if min(map(len, groups)) < 2:
        return Change(100 * math.expm1(mean), None, None)
    variances = np.array([group.var() / len(group) for group in groups], float)
    half = 0.0
    if total := variances.sum():
        freedom = total**2 / (variances**2 / [len(group) - 1 for group in groups]).sum()
        half = special.stdtrit(freedom, (1 + confidence) / 2) * math.sqrt(total)
    return Change(*(100 * math.expm1(mean + each) for each in (0.0, -half, half)))


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
