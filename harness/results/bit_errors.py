"""Failing bits: their signatures, their growth with stress, and what a mission would see."""

import sqlite3
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from analysis.acceleration import arrhenius
from analysis.bit_errors import (
    ALL_MODES,
    WITHOUT_COLD_MODE,
    BitErrorGrowth,
    MissionErrors,
    fit_growth,
    project_mission,
)
from analysis.checks import some_of
from analysis.errors import AnalysisError
from analysis.word_errors import WordErrors, hot_region, word_errors
from harness.results import located
from harness.results.answers import Row, Unavailable, attempt, count_of, groups_of
from harness.results.located import READOUT, BitSurvey
from harness.results.rates import NO_STRESS_TEMPERATURE, is_stepped
from harness.results.records import ARRAY_KINDS, Records
from harness.store.bits import FIELD_LIMITS, unpack
from patterns.geometry import Geometry
from patterns.mapping import ArrayMap

_MOST_CAPPED_MAPPED = 9
_NO_RUNS = "No functional or bit-location run has a count of failing bits."


@dataclass(frozen=True, eq=False)
class PartErrorRate:
    part: str
    growth: BitErrorGrowth
    mission: MissionErrors
    word_errors: list[WordErrors]
    """At the end of the mission: spread evenly, and as concentrated as the bits found."""
    devices_without_errors: int
    warnings: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class ErrorRates:
    parts: list[PartErrorRate]
    """The steepest first."""
    warnings: tuple[str, ...]

    def to_dict(self) -> Row:
        worst = self.parts[0]
        line = worst.growth.worst
        names = ("device", "temperature_c", "mode", "intercept", "slope_per_hour", "slope_lower")
        more = ("slope_upper", "rate_per_bit_hour", "rate_per_bit_day")
        return {
            **{name: getattr(line, name) for name in (*names, *more)},
            "reference_temperature_c": worst.growth.reference_temperature_c,
            "coverage_factor": worst.growth.coverage_factor,
            "mission": worst.mission,
            "parts": self.parts,
            "warnings": list(dict.fromkeys([*self.warnings, *worst.warnings])),
        }


@dataclass(frozen=True, eq=False)
class CappedDevice:
    """A device that failed more bits than were located, and its worst such run."""

    device: str
    first_readout_hours: float | None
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
class BitSignatures:
    counted_runs: int
    failing_runs: int
    parts: list[BitSurvey]
    capped: list[CappedDevice]
    warnings: tuple[str, ...]


def analyse_bits(
    records: Records, db: sqlite3.Connection
) -> tuple[ErrorRates | Unavailable, BitSignatures | Unavailable]:
    runs = records.runs
    runs = runs[runs["kind"].isin(ARRAY_KINDS) & ~runs["device"].isin(records.discounted)]
    if runs["failing_bits"].isna().all():
        return Unavailable(_NO_RUNS), Unavailable(_NO_RUNS)
    rates, surveys, rate_notes, notes = [], [], [], []
    for labels, own in groups_of(runs, ["part"]):
        part = labels["part"]
        named = f"Part {part}: " if runs["part"].nunique() > 1 else ""
        chosen, doubts = _comparable(records, own)
        planned = records.plan.parts.get(part) if records.plan else None
        array_map = planned.array_map if planned else None
        found = attempt(_classify, db, chosen, part, records.geometries.get(part), array_map)
        notes += doubts
        if array_map and len(array_map.row_order) > 1:
            notes.append(f"{named}Rows are numbered as they lie, by the plan's row_order.")
        if isinstance(found, Unavailable):
            notes.append(named + found.reason)
            rate_notes.append(named + found.reason)
            continue
        survey, counts = found
        surveys += [survey] if survey else []
        if not own["located_bits"].any() and own["failing_bits"].any():
            counts, doubts = _unlocated_counts(own), [_UNLOCATED]
        rate = attempt(_error_rate, records, part, counts, survey, doubts)
        if isinstance(rate, Unavailable):
            rate_notes.append(named + rate.reason)
        else:
            rates.append(rate)
    rates.sort(key=lambda each: -each.growth.worst.slope_per_hour)
    failing_runs = int((runs["failing_bits"] > 0).sum())
    counted_runs = int(runs["failing_bits"].count())
    capped = _capped(records, db, runs)
    return (
        ErrorRates(rates, tuple(rate_notes)) if rates else Unavailable(" ".join(rate_notes)),
        BitSignatures(counted_runs, failing_runs, surveys, capped, tuple(dict.fromkeys(notes))),
    )


_UNLOCATED = (
    "No bit was located, so each readout's count is that of its worst run. Bits that only other "
    "patterns show are missing, and failure modes cannot be told apart."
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
    runs = runs[runs["readout_hours"] != records.open_readout_hours]
    flaws = {
        "capped": runs["located_bits"] < runs["failing_bits"],
        "missing": runs["failing_bits"].isna() & (runs["passed"] != 1),
        "timeless": runs["readout_hours"].isna() & bool(runs["readout_hours"].count()),
    }
    said = {
        "capped": "failed more bits than were located. Those readouts are left out of the bit "
        "counts, which therefore do not describe gross failures.",
        "missing": "has runs with no count (not measured, a station error or a bare verdict). "
        "Those readouts are left out of the bit counts, and are not taken as zero.",
        "timeless": "has imported results with no stress hours, which the bit counts leave out.",
    }
    keys = [runs[name] for name in READOUT]
    spoilt = pd.Series(False, index=runs.index)
    for name, flawed in flaws.items():
        if flawed.any():
            notes.append(f"Device {some_of(runs['device'][flawed].unique())} {said[name]}")
            spoilt |= flawed.groupby(keys, dropna=False).transform("any")
    sizes = runs[~spoilt].groupby(READOUT, dropna=False).size()
    if records.plan and (sizes.groupby(level=[0, 2], dropna=False).nunique() > 1).any():
        notes.append("Not every readout ran the same patterns, so its counts may not compare.")
    return runs[~spoilt].fillna({"readout_hours": 0.0}), notes


def _classify(
    db: sqlite3.Connection,
    runs: pd.DataFrame,
    part: str,
    geometry: Geometry | None,
    array_map: ArrayMap | None,
) -> tuple[BitSurvey | None, pd.DataFrame]:
    whole, counts, surveyed = None, [], 0
    for batch in located.batches(runs):
        log = located.read_log(db, batch, geometry, array_map)
        counts.append(located.distinct_counts(log))
        if len(log):
            surveyed += 1
            latest = located.survey(part, log)
            whole = latest if whole is None else located.merged(whole, latest, surveyed)
    if not counts:
        return None, pd.DataFrame(columns=[*READOUT, "mode", "failing_bits"])
    return whole, pd.concat(counts, ignore_index=True)


def _unlocated_counts(runs: pd.DataFrame) -> pd.DataFrame:
    worst = runs.dropna(subset=["readout_hours", "failing_bits"]).groupby(READOUT, dropna=False)
    return worst["failing_bits"].max().reset_index().assign(mode=ALL_MODES)


def _error_rate(
    records: Records, part: str, counts: pd.DataFrame, survey: BitSurvey | None, doubts: list[str]
) -> PartErrorRate:
    settings, stress = records.settings, records.stress
    if is_stepped(stress):
        raise AnalysisError("Step stress wears cells out ever faster, which no line describes.")
    if not (counts.groupby("device")["readout_hours"].nunique() > 1).any():
        raise AnalysisError("A growth rate needs a device counted in full at two stress times.")
    if stress["junction_c"].isna().any():
        raise AnalysisError(NO_STRESS_TEMPERATURE)
    reference_c, energy_ev = settings.reference_temperature_c, settings.bit_error_activation_ev
    factors = {
        junction_c: arrhenius(energy_ev, stress_c=junction_c, use_c=reference_c)
        for junction_c in stress["junction_c"].unique()
    }
    reference_hours = stress["stress_hours"] * stress["junction_c"].map(factors)
    counts = counts.assign(stress_hours=records.total_by(counts, reference_hours))
    telling, clean_devices = _without_clean_series(counts)
    geometry = records.geometries.get(part)
    growth = fit_growth(
        telling,
        stress_temperature_c=reference_c,
        reference_temperature_c=reference_c,
        activation_energy_ev=energy_ev,
        coverage_factor=settings.coverage_factor,
        confidence=settings.bounds_percent / 100,
        device_bits=geometry.bits if geometry else None,
    )
    mission = project_mission(
        growth, years=settings.mission_years, temperature_c=settings.mission_temperature_c
    )
    warnings = [*doubts, *growth.warnings, *mission.warnings]
    words: list[WordErrors] = []
    if geometry is None:
        warnings.append("The part's size is not known, so there is no rate per bit or per word.")
    elif mission.errors:
        spreads = _word_errors(mission.errors, geometry, survey, settings.correctable_bits)
        words = [each for each in spreads if isinstance(each, WordErrors)]
        warnings += [
            f"Word errors: {each.reason}" for each in spreads if isinstance(each, Unavailable)
        ]
        warnings += words[0].warnings if len(words) == 1 else ()
    return PartErrorRate(part, growth, mission, words, clean_devices, tuple(warnings))


def _without_clean_series(counts: pd.DataFrame) -> tuple[pd.DataFrame, int]:
    """Devices that never lost a bit all have one line, so the longest stressed stands for them."""
    by_device = counts.groupby("device")[["failing_bits", "stress_hours"]].max()
    clean = by_device[by_device["failing_bits"] == 0]
    left_out = clean.sort_values("stress_hours", ascending=False, kind="stable").index[1:]
    kept = counts[~counts["device"].isin(left_out)]
    seen = kept.groupby(["device", "mode"])["failing_bits"].transform("max") > 0
    totals = kept["mode"] == ALL_MODES
    # With no cold mode, the counts without it would only repeat the totals.
    if (kept["mode"] == "cold mode").any():
        return kept[seen | totals | (kept["mode"] == WITHOUT_COLD_MODE)], len(clean)
    return kept[(seen | totals) & (kept["mode"] != WITHOUT_COLD_MODE)], len(clean)


def _word_errors(
    errors: float, geometry: Geometry, survey: BitSurvey | None, correctable_bits: int
) -> list[WordErrors | Unavailable]:
    spreads = [attempt(word_errors, errors, geometry.bits, geometry.width_bits, correctable_bits)]
    if survey is None or survey.concentration.by["row"].p_value >= 0.01:
        return spreads
    # A hot row holds a tenth of the bits, and too many for one chance pair to make it so.
    rows = survey.concentration.by["row"]
    hot = {
        row: n
        for row, n in zip(rows.values, rows.bits, strict=True)
        if n >= max(survey.bits / 10, 5)
    }
    if 0 < len(hot) < geometry.rows:
        name = f"row{'s' * (len(hot) > 1)} {', '.join(map(str, sorted(hot)))}"
        bits, share = len(hot) * geometry.bits // geometry.rows, sum(hot.values()) / survey.bits
        regions = hot_region(geometry.bits, bits, share, name)
        spreads.append(attempt(word_errors, errors, regions, geometry.width_bits, correctable_bits))
    return spreads


def _capped(records: Records, db: sqlite3.Connection, runs: pd.DataFrame) -> list[CappedDevice]:
    devices: list[CappedDevice] = []
    mapped = 0
    for labels, own in groups_of(runs[runs["located_bits"] < runs["failing_bits"]], ["device"]):
        worst = own.nlargest(1, "failing_bits")
        run, first_hours = worst.iloc[0], own["readout_hours"].min()
        sample = worst.assign(located_bits=worst["located_bits"].clip(upper=located.BATCH_BITS))
        address = unpack(located.read_packed(db, sample))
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
