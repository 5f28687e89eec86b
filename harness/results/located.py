"""The located bits of pattern runs, read and classified a few devices at a time."""

import sqlite3
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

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
from harness.results.answers import Row, shown_fields
from harness.store.bits import UNKNOWN_EXPECTED, unpack
from patterns.geometry import Geometry
from patterns.mapping import ArrayMap

READOUT = ["device", "readout_hours", "temperature_c"]
# Classifying takes about 300 bytes for each bit, so memory follows this and not the file.
BATCH_BITS = 1_000_000
_READ_BITS = 200_000
_MOST_MAPPED = 3
_MOST_LINES = 100


@dataclass(frozen=True, eq=False)
class BitSurvey:
    """The signatures of one part's failing bits, over all of its devices."""

    part: str
    bits: int
    """Distinct bits, however often each failed."""
    bits_by_mode: dict[str, int]
    devices: pd.DataFrame
    """Each device's distinct bits by mode, the fullest first."""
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
    signatures: Signatures = field(repr=False)
    """For the plot: only its `pair_stages`."""
    maps: dict[str, pd.DataFrame] = field(repr=False)
    """For the plots: the `Signatures.bits` of the fullest devices, the fullest first."""
    histories: BitHistories = field(repr=False)
    """For the plot: those of the batch in which most bits came and went."""

    def to_dict(self) -> Row:
        spread = self.concentration
        by = {
            name: replace(tally, values=tally.values[:_MOST_LINES], bits=tally.bits[:_MOST_LINES])
            for name, tally in spread.by.items()
        }
        return shown_fields(self) | {"concentration": replace(spread, by=by)}


def batches(runs: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """Split runs between devices, since no signature spans two."""
    devices: list[object] = []
    total = 0
    for device, bits in runs.groupby("device")["located_bits"].sum().items():
        if devices and total + bits > BATCH_BITS:
            yield runs[runs["device"].isin(devices)]
            devices, total = [], 0
        devices.append(device)
        total += bits
    if devices:
        yield runs[runs["device"].isin(devices)]


def read_log(
    db: sqlite3.Connection,
    runs: pd.DataFrame,
    geometry: Geometry | None,
    array_map: ArrayMap | None,
) -> FailLog:
    fields = unpack(read_packed(db, runs))
    repeats = runs["located_bits"].to_numpy(dtype=np.int64)
    codes, devices = pd.factorize(runs["device"])
    expected = fields["expected"]
    log = pd.DataFrame(
        {
            "device": pd.Categorical.from_codes(np.repeat(codes, repeats), categories=devices),
            **{name: np.repeat(runs[name].to_numpy(), repeats) for name in READOUT[1:]},
            "bank": fields["bank"],
            "row_addr": fields["row"],
            "col_addr": fields["column"],
            "dq": fields["dq"],
            **({} if (expected == UNKNOWN_EXPECTED).any() else {"expected": expected}),
        },
        copy=False,
    )
    return FailLog(log, geometry, runs[READOUT].drop_duplicates(), array_map)


def read_packed(db: sqlite3.Connection, runs: pd.DataFrame) -> NDArray[np.int64]:
    """Return the bits of each run in turn. As text they leave SQLite far faster than as rows."""
    located = runs[runs["located_bits"] > 0]
    spans = located[["first_bit_id", "located_bits"]].to_numpy(dtype=np.int64).tolist()
    pieces = [np.empty(0, np.int64)]
    for first, count in spans:
        for start in range(first, first + count, _READ_BITS):
            (text,) = db.execute(
                "SELECT group_concat(packed) FROM bits WHERE id >= ? AND id < ?",
                (start, min(start + _READ_BITS, first + count)),
            ).fetchone()
            pieces.append(np.fromstring(text, np.int64, sep=","))
    return np.concatenate(pieces)


def survey(part: str, log: FailLog) -> BitSurvey:
    found, histories, spread = find_signatures(log), bit_histories(log), concentration(log)
    size = len(MODES)
    codes = log.device * size + found.bits["mode"].cat.codes.to_numpy()
    by_mode = np.bincount(codes, minlength=len(log.devices) * size).reshape(-1, size)
    devices = pd.DataFrame(by_mode, columns=list(MODES))
    devices.insert(0, "bits", by_mode.sum(axis=1))
    devices.insert(0, "device", log.devices)
    devices = _fullest_first(devices[devices["bits"] > 0])
    drawn = found.bits[["device", "mode", "row_addr", "col_addr"]]
    fullest = devices["device"][:_MOST_MAPPED]
    lines = pd.concat([found.rows, found.columns.assign(mode="column")]).astype(
        {"device": str, "mode": str}
    )
    randomness = spatial_randomness(log)
    notes = (*found.warnings, *histories.warnings, *spread.warnings, *randomness.warnings)
    return _trimmed(
        BitSurvey(
            part=part,
            bits=len(log),
            bits_by_mode=found.bits_by_mode,
            devices=devices,
            pairs_by_stage={
                stage: int((found.pairs["stage"] == stage).sum()) for stage in (1, 2, 3)
            },
            lines=lines,
            multi_bit_words=found.multi_bit_words,
            transitions=histories.transitions,
            intermittent_bits=histories.intermittent_bits,
            events=histories.events,
            randomness=randomness,
            warnings=tuple(dict.fromkeys(notes)),
            concentration=spread,
            geometry=log.geometry,
            signatures=replace(
                found,
                bits=found.bits[:0].copy(),
                pairs=found.pairs[:0].copy(),
                pair_stages=found.pair_stages[["readout_hours", "stage"]],
            ),
            maps={device: drawn[drawn["device"] == device] for device in fullest},
            histories=histories,
        )
    )


def distinct_counts(log: FailLog) -> pd.DataFrame:
    return count_by_mode(log).drop(columns="stress_hours")


def merged(first: BitSurvey, second: BitSurvey, batch_count: int) -> BitSurvey:
    """Add the surveys of different devices. `batch_count` includes `second`."""
    both = (first, second)
    if not (first.bits and second.bits):
        return first if first.bits else second
    signatures = replace(
        first.signatures,
        pair_stages=pd.concat([each.signatures.pair_stages for each in both]),
    )
    return _trimmed(
        replace(
            first,
            bits=first.bits + second.bits,
            bits_by_mode={k: n + second.bits_by_mode[k] for k, n in first.bits_by_mode.items()},
            devices=pd.concat([each.devices for each in both]),
            pairs_by_stage={
                k: n + second.pairs_by_stage[k] for k, n in first.pairs_by_stage.items()
            },
            lines=pd.concat([each.lines for each in both]),
            multi_bit_words=first.multi_bit_words + second.multi_bit_words,
            transitions=_added_transitions(first.transitions + second.transitions),
            intermittent_bits=first.intermittent_bits + second.intermittent_bits,
            events=first.events + second.events,
            randomness=_added_randomness(first.randomness, second.randomness, batch_count),
            warnings=tuple(dict.fromkeys(first.warnings + second.warnings)),
            concentration=_added_concentration(
                first.concentration, second.concentration, batch_count
            ),
            signatures=signatures,
            maps=first.maps | second.maps,
            histories=max(both, key=lambda each: each.histories.intermittent_bits).histories,
        )
    )


def _fullest_first(devices: pd.DataFrame) -> pd.DataFrame:
    return devices.sort_values(["bits", "device"], ascending=[False, True])


def _trimmed(whole: BitSurvey) -> BitSurvey:
    devices = _fullest_first(whole.devices)
    return replace(
        whole,
        devices=devices,
        lines=whole.lines.nlargest(_MOST_LINES, "bits"),
        maps={device: whole.maps[device] for device in devices["device"][:_MOST_MAPPED]},
    )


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
    return Randomness(p_value >= 0.01, p_value, scales, first.warnings)


def _added_concentration(
    first: Concentration, second: Concentration, batch_count: int
) -> Concentration:
    by = {}
    for name, tally in first.by.items():
        other = second.by[name]
        totals = Counter(dict(zip(tally.values, tally.bits, strict=True)))
        totals.update(dict(zip(other.values, other.bits, strict=True)))
        values, bits = zip(*totals.most_common(), strict=True)
        p_value = _least_chance(tally.p_value, other.p_value, batch_count)
        by[name] = Tally(values, bits, max(tally.possible_values, other.possible_values), p_value)
    total = first.bits + second.bits
    in_first_rows = sum((each.rows_0_and_1_share or 0) * each.bits for each in (first, second))
    return Concentration(total, in_first_rows / total, by, first.warnings)
