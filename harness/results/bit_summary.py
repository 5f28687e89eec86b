"""The signatures of a part's failing bits, added up from a few devices at a time."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from analysis.signatures import (
    MODES,
    BitHistories,
    Concentration,
    FailLog,
    Randomness,
    Signatures,
    Tally,
    Transitions,
    bit_histories,
    concentration,
    count_by_mode,
    find_signatures,
    spatial_randomness,
)
from analysis.signatures.spatial import SIGNIFICANCE
from harness.plain import shown_fields
from harness.results.answers import Row
from harness.results.located import READOUT
from patterns.geometry import Geometry

_MOST_MAPPED = 3
_MOST_LINES = 100
# A row has no column, and a column no row.
_LINE_TYPES: dict[str, Any] = {
    "device": object,
    "bank": int,
    "row_addr": "Int64",
    "mode": object,
    "bits": int,
    "first_hours": float,
    "col_addr": "Int64",
    "dq": "Int64",
}


@dataclass(frozen=True, eq=False)
class BitSummary:
    """The signatures of one part's failing bits, over all of its devices."""

    part: str
    bits: int
    """Distinct bits, however often each failed."""
    bits_by_mode: dict[str, int]
    devices: pd.DataFrame
    """Each device's distinct bits by mode, and its `worst_run_bits`. The most of either first."""
    pairs_by_stage: dict[int, int]
    lines: pd.DataFrame
    """The fullest cold-mode rows, failed rows and failed columns."""
    multi_bit_words: int
    transitions: tuple[Transitions, ...]
    intermittent_bits: int
    events: int
    randomness: Randomness
    warnings: tuple[str, ...]
    concentration: Concentration = field(repr=False)
    geometry: Geometry | None = field(repr=False)
    pair_stages: pd.DataFrame = field(repr=False)
    maps: dict[str, pd.DataFrame] = field(repr=False)
    """For the plots: the bits of the fullest devices, the fullest first."""
    histories: BitHistories = field(repr=False)
    """For the plot: those of the batch in which most bits came and went."""

    def to_dict(self) -> Row:
        spread = self.concentration
        by = {
            name: replace(tally, values=tally.values[:_MOST_LINES], bits=tally.bits[:_MOST_LINES])
            for name, tally in spread.by.items()
        }
        return shown_fields(self) | {"concentration": replace(spread, by=by)}


def classify(
    part: str, logs: Iterable[FailLog], worst_runs: "pd.Series[float]"
) -> tuple[BitSummary | None, pd.DataFrame]:
    """Return the summary, if any bit failed, and each readout's distinct `failing_bits` by `mode`.

    No device may be in two of the logs. `worst_runs` has each device's most failing bits in any
    run, located or not, which decides whose maps are kept.
    """
    whole, counts, summarised = None, [], 0
    for log in logs:
        counts.append(count_by_mode(log))
        if len(log):
            summarised += 1
            whole = _merged(whole, _summary(part, log, worst_runs), summarised)
        # Otherwise two logs are in memory while the next is read.
        del log
    if not counts:
        return None, pd.DataFrame(columns=[*READOUT, "mode", "failing_bits"])
    return whole, pd.concat(counts, ignore_index=True)


def _summary(part: str, log: FailLog, worst_runs: "pd.Series[float]") -> BitSummary:
    # These go first, so that their scratch arrays are freed before the large frames are made.
    randomness, spread = spatial_randomness(log), concentration(log)
    histories = bit_histories(log).for_plot()
    found = find_signatures(log)
    notes = (*found.warnings, *histories.warnings, *spread.warnings, *randomness.warnings)
    devices = _bits_by_device(log, found, worst_runs)
    lines = [found.rows, found.columns.assign(mode="column")]
    return BitSummary(
        part=part,
        bits=len(log),
        bits_by_mode=found.bits_by_mode,
        devices=devices,
        pairs_by_stage={stage: int((found.pairs["stage"] == stage).sum()) for stage in (1, 2, 3)},
        lines=_fullest_lines(lines),
        multi_bit_words=found.multi_bit_words,
        transitions=histories.transitions,
        intermittent_bits=histories.intermittent_bits,
        events=histories.events,
        randomness=randomness,
        warnings=tuple(dict.fromkeys(notes)),
        concentration=spread,
        geometry=log.geometry,
        pair_stages=found.pair_stages[["readout_hours", "stage"]],
        maps={name: _map_of(name, log, found) for name in devices["device"][:_MOST_MAPPED]},
        histories=histories,
    )


def _map_of(device: str, log: FailLog, found: Signatures) -> pd.DataFrame:
    """Keep no more than the plot needs, since it is held while every later batch is classified."""
    number = log.devices.tolist().index(device)
    own = slice(*np.searchsorted(log.device, [number, number + 1]))
    return pd.DataFrame(
        {
            "mode": found.bits["mode"].array[own].copy(),
            "row_addr": log.row[own].astype(np.int32),
            "col_addr": log.column[own].astype(np.int32),
        }
    )


def _fullest_lines(tables: list[pd.DataFrame]) -> pd.DataFrame:
    if not (filled := [each for each in tables if len(each)]):
        return pd.DataFrame(columns=list(_LINE_TYPES))
    typed = [each.reindex(columns=list(_LINE_TYPES)).astype(_LINE_TYPES) for each in filled]
    return pd.concat(typed).nlargest(_MOST_LINES, "bits")


def _bits_by_device(
    log: FailLog, found: Signatures, worst_runs: "pd.Series[float]"
) -> pd.DataFrame:
    codes = log.device * len(MODES) + found.bits["mode"].cat.codes.to_numpy()
    by_mode = np.bincount(codes, minlength=len(log.devices) * len(MODES)).reshape(-1, len(MODES))
    devices = pd.DataFrame({"device": log.devices, "bits": by_mode.sum(axis=1)})
    devices[list(MODES)] = by_mode
    devices["worst_run_bits"] = devices["device"].map(worst_runs)
    return _fullest_first(devices[devices["bits"] > 0])


def _merged(first: BitSummary | None, second: BitSummary, batch_count: int) -> BitSummary:
    """Add the summaries of different devices. `batch_count` includes `second`."""
    if first is None:
        return second
    devices = _fullest_first(pd.concat([first.devices, second.devices]))
    maps = first.maps | second.maps
    return replace(
        first,
        bits=first.bits + second.bits,
        bits_by_mode={k: n + second.bits_by_mode[k] for k, n in first.bits_by_mode.items()},
        devices=devices,
        pairs_by_stage={k: n + second.pairs_by_stage[k] for k, n in first.pairs_by_stage.items()},
        lines=_fullest_lines([first.lines, second.lines]),
        multi_bit_words=first.multi_bit_words + second.multi_bit_words,
        transitions=_added_transitions(first.transitions + second.transitions),
        intermittent_bits=first.intermittent_bits + second.intermittent_bits,
        events=first.events + second.events,
        randomness=_added_randomness(first.randomness, second.randomness, batch_count),
        warnings=tuple(dict.fromkeys(first.warnings + second.warnings)),
        concentration=_added_concentration(first.concentration, second.concentration, batch_count),
        pair_stages=pd.concat([first.pair_stages, second.pair_stages]),
        maps={name: maps[name] for name in devices["device"][:_MOST_MAPPED]},
        histories=max(first.histories, second.histories, key=lambda each: each.intermittent_bits),
    )


def _fullest_first(devices: pd.DataFrame) -> pd.DataFrame:
    most = devices[["bits", "worst_run_bits"]].max(axis=1).to_numpy(dtype=float)
    return devices.iloc[np.lexsort((devices["device"].to_numpy(dtype=str), -most))]


def _added_transitions(transitions: tuple[Transitions, ...]) -> tuple[Transitions, ...]:
    totals = pd.DataFrame(map(vars, transitions)).groupby("readout_hours").sum()
    return tuple(Transitions(*row) for row in totals.itertuples(name=None))


def _least_chance(so_far: float, latest: float, batch_count: int) -> float:
    """Bonferroni's bound over the batches: the smallest p-value, times their number."""
    return min(1.0, batch_count * min(so_far / (batch_count - 1), latest))


def _added_randomness(first: Randomness, second: Randomness, batch_count: int) -> Randomness:
    if first.p_value is None or second.p_value is None:
        return second if first.p_value is None else first
    others = {scale.within: scale for scale in second.scales}
    scales = tuple(
        replace(
            scale,
            pairs=scale.pairs + other.pairs,
            expected_pairs=scale.expected_pairs + other.expected_pairs,
            p_value=_least_chance(scale.p_value, other.p_value, batch_count),
        )
        if (other := others.get(scale.within))
        else scale
        for scale in first.scales
    )
    p_value = _least_chance(first.p_value, second.p_value, batch_count)
    return Randomness(p_value >= SIGNIFICANCE, p_value, scales, first.warnings)


def _added_concentration(
    first: Concentration, second: Concentration, batch_count: int
) -> Concentration:
    by = {}
    for name, tally in first.by.items():
        other = second.by[name]
        values, index = np.unique(tally.values + other.values, return_inverse=True)
        totals = np.bincount(index, tally.bits + other.bits).astype(np.int64)
        order = np.argsort(-totals, kind="stable")
        p_value = _least_chance(tally.p_value, other.p_value, batch_count)
        by[name] = Tally(
            tuple(values[order].tolist()),
            tuple(totals[order].tolist()),
            max(tally.possible_values, other.possible_values),
            p_value,
        )
    total = first.bits + second.bits
    in_first_rows = sum((each.rows_0_and_1_share or 0) * each.bits for each in (first, second))
    return Concentration(total, in_first_rows / total, by, first.warnings)
