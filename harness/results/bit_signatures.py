"""Which readouts' failing bits can be compared, and what those bits look like."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from analysis.bit_errors import ALL_MODES
from analysis.checks import Named
from analysis.errors import AnalysisError
from analysis.wording import count_of
from harness.campaign.records import JUDGING_KINDS
from harness.results.answers import Unavailable, attempt, groups_of, part_title
from harness.results.bit_summary import BitSummary, classify
from harness.results.code_words import CodeWords
from harness.results.linear_bits import (
    LACKS_ROWS,
    LinearDevice,
    count_linear,
    is_linear,
    linear_devices,
)
from harness.results.located import BATCH_BITS, READOUT, BitSource, read_bits, read_logs
from harness.results.records import Records
from harness.store.bits import FIELD_LIMITS
from patterns.geometry import Geometry

_MOST_CAPPED_MAPPED = 9
_UNLOCATED = (
    "No bit was located, so each readout's count is that of its worst run. Bits that only other "
    "patterns show are missing, and failure modes cannot be told apart."
)
_CAPPED = (
    "{who} failed more bits than were located. Those readouts are left out of the bit counts, "
    "which therefore do not describe gross failures."
)
_UNCOUNTED = (
    "{who} {who:has|have} runs with no count (not measured, a station error or a bare verdict). "
    "Those readouts are left out of the bit counts, and are not taken as zero."
)
_TIMELESS = (
    "{who} {who:has|have} imported results with no stress hours, which the bit counts leave out."
)


@dataclass(frozen=True, eq=False)
class CappedDevice:
    """A device that failed more bits than were located, and its worst such run."""

    device: str
    first_readout_hours: float | None
    readout_hours: float | None
    """That of the worst run, which the rest describes."""
    failing_bits: int
    """A march counts a bit each time that it reads wrong."""
    located_bits: int
    dqs: list[int]
    """Those of the located bits, which are only the first that the run came to."""
    first_row: int | None
    last_row: int | None
    geometry: Geometry | None = field(repr=False)
    cells: np.ndarray = field(repr=False)
    """For the plot: the distinct (column, row) of the located bits, in the first few devices."""


@dataclass(frozen=True, eq=False)
class BitCounts:
    """One part's failing bits, in the readouts that were counted in full."""

    table: pd.DataFrame
    """The `failing_bits` of each `mode`, by device, readout and temperature."""
    summary: BitSummary | None
    warnings: list[str]
    words: CodeWords
    unmapped_devices: list[str]
    """Those that failed more bits in some run than their maps hold."""


@dataclass(frozen=True)
class LocatedBits:
    """The rows of the `bit_failures` view, and why most are no distinct failing bit."""

    total: int
    """The sum of the other fields."""
    replaced: int
    """In attempts that a retest or a later import replaced."""
    on_purpose: int
    """In tests that judge no device, such as retention sweeps."""
    left_out: int
    """In controls, in discounted devices, and in runs whose counts do not compare."""
    repeats: int
    distinct: int


@dataclass(frozen=True, eq=False)
class BitSignatures:
    counted_runs: int
    failing_runs: int
    located_bits: LocatedBits
    parts: list[BitSummary]
    capped: list[CappedDevice]
    linear: list[LinearDevice]
    warnings: tuple[str, ...]
    counts: dict[str, BitCounts | Unavailable] = field(repr=False)
    """By part, for the growth rates."""


def bit_signatures(records: Records, source: BitSource) -> BitSignatures:
    runs, warnings = records.without_discounted(
        records.runs[
            records.runs["kind"].isin(JUDGING_KINDS)
            & ~records.runs["device"].isin(records.controls)
        ]
    )
    if runs["failing_bits"].isna().all():
        nothing = "No functional or bit-location run has a count of failing bits."
        raise AnalysisError(" ".join([nothing, *warnings]))
    counts: dict[str, BitCounts | Unavailable] = {}
    counted_bits = int(runs["located_bits"][is_linear(runs)].sum())
    for labels, own in groups_of(runs, ["part"]):
        part = labels["part"]
        named = f"{part_title(part)}: " if runs["part"].nunique() > 1 else ""
        array_map = records.parts[part].array_map if part in records.parts else None
        chosen, caveats = _comparable(records, own)
        warnings += caveats
        if array_map and len(array_map.row_order) > 1:
            warnings.append(f"{named}Rows are numbered as they lie, by the plan's row_order.")
        if len(rowless := own["device"][is_linear(own) & (own["located_bits"] > 0)].unique()):
            who = Named("Device", sorted(rowless))
            warnings.append(f"{who} {who:has|have} {LACKS_ROWS}")
        # A readout's bits are counted once, so one that mixes both kinds of address is left out.
        kinds = is_linear(chosen).groupby([chosen[key] for key in READOUT], dropna=False)
        by_row, by_address = chosen[~kinds.transform("any")], chosen[kinds.transform("all")]
        logs = read_logs(source, by_row, records.geometries.get(part), array_map)
        words = CodeWords(records.settings)
        worst_runs = own.groupby("device")["failing_bits"].max().dropna()
        if isinstance(
            found := attempt(classify, part, words.passing(logs), worst_runs), Unavailable
        ):
            warnings.append(named + found.reason)
            counts[part] = found
        elif own["failing_bits"].any() and not own["located_bits"].any():
            counts[part] = _unlocated_counts(records, own)
        else:
            summary, table = found
            counted_bits += int(by_row["located_bits"].sum())
            if len(by_address):
                tables = [table, count_linear(source, by_address)]
                table = pd.concat([each for each in tables if len(each)], ignore_index=True)
            counts[part] = BitCounts(table, summary, caveats, words, _unmapped(own, by_row))
    parts = [c.summary for c in counts.values() if isinstance(c, BitCounts) and c.summary]
    linear = linear_devices(source, runs)
    distinct = sum(each.bits for each in parts) + sum(each.bits for each in linear)
    return BitSignatures(
        counted_runs=int(runs["failing_bits"].count()),
        failing_runs=int(((runs["failing_bits"] > 0) | (runs["passed"] == 0)).sum()),
        located_bits=_located(records, counted_bits, distinct),
        parts=parts,
        capped=_capped(records, source, runs[~is_linear(runs)]),
        linear=linear,
        warnings=tuple(dict.fromkeys(warnings)),
        counts=counts,
    )


def _located(records: Records, counted: int, distinct: int) -> LocatedBits:
    runs = records.runs
    standing = int(runs["located_bits"].sum())
    judging = int(runs["located_bits"][runs["kind"].isin(JUDGING_KINDS)].sum())
    return LocatedBits(
        total=standing + records.replaced_bits,
        replaced=records.replaced_bits,
        on_purpose=standing - judging,
        left_out=judging - counted,
        repeats=counted - distinct,
        distinct=distinct,
    )


def _comparable(records: Records, runs: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """Keep the readouts in which every failing bit is known, so that their counts compare."""
    notes = []
    if (locating := runs["kind"] == "bit-location").any():
        failing = runs["device"][runs["failing_bits"] > 0]
        runs = runs[locating]
        if others := failing[~failing.isin(runs["device"])].nunique():
            notes.append(
                f"These figures cover the {count_of(runs['device'].nunique(), 'device')} with a "
                f"bit-location test. Bits also failed in {others:,} more, which may be worse."
            )
    elif records.plan and runs["failing_bits"].any():
        notes.append(
            "There is no bit-location test, so these are the bits that the functional patterns "
            "found. They may not excite every fault."
        )
    runs, flaws = _whole_readouts(records, runs, located=True)
    notes += flaws
    sizes = runs.groupby(READOUT, dropna=False).size()
    by_series = sizes.groupby(level=["device", "temperature_c"], dropna=False)
    if records.plan and (by_series.nunique() > 1).any():
        notes.append("Not every readout ran the same patterns, so its counts may not compare.")
    return runs.fillna({"readout_hours": 0.0}), notes


def _whole_readouts(
    records: Records, runs: pd.DataFrame, *, located: bool
) -> tuple[pd.DataFrame, list[str]]:
    """Keep the readouts that have ended with every run counted and, if asked, `located` in full."""
    runs = runs[runs["readout_hours"] != records.open_readout_hours]
    flaws = {
        _CAPPED: (runs["located_bits"] < runs["failing_bits"]) & located,
        _UNCOUNTED: runs["failing_bits"].isna() & (runs["passed"] != 1),
        _TIMELESS: runs["readout_hours"].isna() & bool(runs["readout_hours"].count()),
    }
    keys = [runs[name] for name in READOUT]
    spoilt, notes = pd.Series(False, index=runs.index), []
    for flaw, flawed in flaws.items():
        if flawed.any():
            notes.append(flaw.format(who=Named("Device", sorted(set(runs["device"][flawed])))))
            spoilt |= flawed.groupby(keys, dropna=False).transform("any")
    return runs[~spoilt], notes


def _unlocated_counts(records: Records, runs: pd.DataFrame) -> BitCounts:
    runs, flaws = _whole_readouts(records, runs, located=False)
    counted = runs.dropna(subset=["readout_hours", "failing_bits"])
    worst = counted.groupby(READOUT, dropna=False)["failing_bits"].max()
    table = worst.reset_index().assign(mode=ALL_MODES)
    return BitCounts(
        table, None, [_UNLOCATED, *flaws], CodeWords(records.settings), _unmapped(runs, runs[:0])
    )


def _unmapped(runs: pd.DataFrame, mapped: pd.DataFrame) -> list[str]:
    failing = runs[runs["failing_bits"] > 0]
    capped = failing["located_bits"] < failing["failing_bits"]
    return sorted(failing["device"][capped | ~failing["device"].isin(mapped["device"])].unique())


def _capped(records: Records, source: BitSource, runs: pd.DataFrame) -> list[CappedDevice]:
    devices: list[CappedDevice] = []
    mapped = 0
    for labels, own in groups_of(runs[runs["located_bits"] < runs["failing_bits"]], ["device"]):
        worst = own.nlargest(1, "failing_bits")
        run, first_hours = worst.iloc[0], own["readout_hours"].min()
        sample = worst.assign(located_bits=worst["located_bits"].clip(upper=BATCH_BITS))
        address = read_bits(source, sample)
        cells = np.empty((0, 2), np.int64)
        if run["located_bits"] and mapped < _MOST_CAPPED_MAPPED:
            mapped += 1
            rows = FIELD_LIMITS["row"]
            cells = np.column_stack(
                np.divmod(np.unique(address["column"] * rows + address["row"]), rows)
            )
        devices.append(
            CappedDevice(
                device=labels["device"],
                first_readout_hours=None if np.isnan(first_hours) else first_hours,
                readout_hours=None if np.isnan(run["readout_hours"]) else run["readout_hours"],
                failing_bits=int(run["failing_bits"]),
                located_bits=int(run["located_bits"]),
                dqs=np.unique(address["dq"]).tolist(),
                first_row=int(address["row"].min()) if run["located_bits"] else None,
                last_row=int(address["row"].max()) if run["located_bits"] else None,
                geometry=records.geometries.get(run["part"]),
                cells=cells,
            )
        )
    return devices
