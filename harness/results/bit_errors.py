"""How the number of failing bits grows with stress, and what a mission would see."""

import itertools
from contextlib import suppress
from dataclasses import dataclass

import pandas as pd

from analysis.bit_errors import (
    ALL_MODES,
    WITHOUT_COLD_MODE,
    BitErrorGrowth,
    MissionErrors,
    fit_growth,
    higher_bounds,
    project_mission,
    without_upper_bounds,
)
from analysis.errors import AnalysisError
from analysis.signatures.spatial import SIGNIFICANCE
from analysis.word_errors import WordErrors, hot_region, word_errors
from harness.plan.model import patterns_named
from harness.results.answers import Row, Unavailable, attempt, part_title
from harness.results.bit_signatures import BitCounts, BitSignatures
from harness.results.bit_summary import BitSummary
from harness.results.linear_bits import least_tested_bytes
from harness.results.rates import NO_STRESS_TEMPERATURE, is_stepped
from harness.results.records import Records
from patterns.coverage import grade_bridges
from patterns.geometry import Geometry
from patterns.march import Pattern
from patterns.programs import is_program

BLIND_TO_BRIDGES = (
    "The patterns see none of the bridges that can form between rows, a known way for cells to "
    "age, so growth has no upper bound. Add a bit-location test."
)

# A hot row holds one in so many of the bits, and too many for one chance pair to make it so.
_HOT_ROW_ONE_IN = 10
_HOT_ROW_LEAST_BITS = 5


@dataclass(frozen=True, eq=False)
class PartErrorRate:
    part: str
    growth: BitErrorGrowth
    mission: MissionErrors
    word_errors: list[WordErrors]
    """At the end of the mission: spread evenly, and as concentrated as the bits found."""
    devices_without_errors: int
    unmapped_devices: list[str]
    """Those that failed bits which the counts leave out."""
    bridge_coverage: float | None
    """The share of young bridges between rows that the patterns can see, if they are known."""
    warnings: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class ErrorRates:
    parts: list[PartErrorRate]
    """The one with most bits at the mission's end first."""
    warnings: tuple[str, ...]

    def to_dict(self) -> Row:
        worst = self.parts[0]
        line = worst.growth.worst
        return {
            "device": line.device,
            "temperature_c": line.temperature_c,
            "mode": line.mode,
            "intercept": line.intercept,
            "slope_per_hour": line.slope_per_hour,
            "slope_lower": line.slope_lower,
            "slope_upper": line.slope_upper,
            "rate_per_bit_hour": line.rate_per_bit_hour,
            "rate_per_bit_day": line.rate_per_bit_day,
            "reference_temperature_c": worst.growth.reference_temperature_c,
            "coverage_factor": worst.growth.coverage_factor,
            "step_bits": line.step_bits,
            "bridge_coverage": worst.bridge_coverage,
            "mission": worst.mission,
            "parts": self.parts,
            "warnings": list(dict.fromkeys([*self.warnings, *worst.warnings])),
        }


def error_rates(records: Records, signatures: BitSignatures | Unavailable) -> ErrorRates:
    if isinstance(signatures, Unavailable):
        raise AnalysisError(signatures.reason)
    rates, reasons = [], []
    for part, bits in signatures.counts.items():
        rate = attempt(_error_rate, records, part, bits) if isinstance(bits, BitCounts) else bits
        if isinstance(rate, Unavailable):
            named = f"{part_title(part)}: " if len(signatures.counts) > 1 else ""
            reasons.append(named + rate.reason)
        else:
            rates.append(rate)
    if not rates:
        raise AnalysisError(" ".join(reasons))
    rates.sort(key=lambda each: (-each.mission.errors, -each.growth.worst.slope_per_hour))
    return ErrorRates(rates, tuple(reasons))


def _error_rate(records: Records, part: str, bits: BitCounts) -> PartErrorRate:
    settings, stress, counts = records.settings, records.stress, bits.table
    if is_stepped(stress):
        raise AnalysisError("Step stress wears cells out ever faster, which no line describes.")
    if not (counts.groupby("device")["readout_hours"].nunique() > 1).any():
        raise AnalysisError("A growth rate needs a device counted in full at two stress times.")
    if stress["junction_c"].isna().any():
        raise AnalysisError(NO_STRESS_TEMPERATURE)
    reference_c, energy_ev = settings.reference_temperature_c, settings.bit_error_activation_ev
    counts = counts.assign(stress_hours=records.wear_hours_by(counts, reference_c))
    telling, clean_devices = _without_clean_series(counts)
    geometry = records.geometries.get(part)
    tested_bytes = least_tested_bytes(records.runs[records.runs["part"] == part])
    share = tested_bytes / geometry.data_bytes if tested_bytes and geometry else 1.0
    growth = fit_growth(
        telling,
        stress_temperature_c=reference_c,
        reference_temperature_c=reference_c,
        activation_energy_ev=energy_ev,
        coverage_factor=settings.coverage_factor / share,
        confidence=settings.bounds_percent / 100,
        device_bits=geometry.bits if geometry else None,
    )
    if (coverage := _bridge_coverage(records, part)) == 0:
        growth = without_upper_bounds(growth)
    mission = project_mission(
        growth, years=settings.mission_years, temperature_c=settings.mission_temperature_c
    )
    _, discounts = records.without_discounted(records.devices[records.devices["part"] == part])
    warnings = [*discounts, *bits.warnings, *growth.warnings, *mission.warnings]
    warnings += higher_bounds(growth, mission)
    if coverage == 0:
        warnings.insert(0, BLIND_TO_BRIDGES)
    elif coverage and settings.coverage_factor * coverage < 0.95:
        warnings.append(
            f"The patterns see {coverage:.0%} of the bridges that can form between rows, so a "
            f"coverage factor of {settings.coverage_factor:g} understates their growth. It would "
            f"take {1 / coverage:.3g}."
        )
    left_out = bits.unmapped_devices if bits.summary else []
    if share < 1:
        warnings.append(
            f"Only {share:.0%} of the memory was tested. The coverage factor is raised to make up "
            "for the rest, which is taken to be alike."
        )
    words: list[WordErrors] = []
    if geometry is None:
        warnings.append("The part's size is not known, so there is no rate per bit or per word.")
    elif mission.errors and settings.symbol_bits == 1 and not settings.code_word_bits:
        spreads = _word_errors(mission.errors, geometry, bits.summary, settings.correctable_bits)
        words = [each for each in spreads if isinstance(each, WordErrors)]
        warnings += [
            f"Word errors: {each.reason}" for each in spreads if isinstance(each, Unavailable)
        ]
        if len(words) == 1:
            warnings += words[0].warnings
    return PartErrorRate(
        part, growth, mission, words, clean_devices, left_out, coverage, tuple(warnings)
    )


def _bridge_coverage(records: Records, part: str) -> float | None:
    """Grade the patterns that the counts come from. Those of an ATE are not known."""
    runs, planned = records.runs[records.runs["part"] == part], records.parts.get(part)
    kind = "bit-location" if (runs["kind"] == "bit-location").any() else "functional"
    if not (records.plan and planned) or planned.geometry.rows < 2:
        return None
    names = (getattr(test, "patterns", ()) for test in records.plan.tests if test.kind == kind)
    known: dict[str, Pattern] = {}
    for name in itertools.chain(*names):
        with suppress(ValueError):
            known |= patterns_named(name, planned.geometry)
    ran = set(runs["pattern"][runs["kind"] == kind])
    if not ran or not ran <= known.keys():
        return None
    patterns = [known[name] for name in sorted(ran)]
    if any(map(is_program, patterns)):
        return None
    return grade_bridges(patterns, planned.geometry, planned.array_map).one_way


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
    errors: float, geometry: Geometry, summary: BitSummary | None, correctable_bits: int
) -> list[WordErrors | Unavailable]:
    spreads = [
        attempt(
            word_errors,
            errors,
            geometry.bits,
            geometry.width_bits,
            correctable_bits=correctable_bits,
        )
    ]
    if summary is None or summary.concentration.by["row"].p_value >= SIGNIFICANCE:
        return spreads
    rows = summary.concentration.by["row"]
    least_bits = max(summary.bits / _HOT_ROW_ONE_IN, _HOT_ROW_LEAST_BITS)
    hot = {row: n for row, n in zip(rows.values, rows.bits, strict=True) if n >= least_bits}
    if 0 < len(hot) < geometry.rows:
        name = f"row{'s' * (len(hot) > 1)} {', '.join(map(str, sorted(hot)))}"
        bits, share = len(hot) * geometry.bits // geometry.rows, sum(hot.values()) / summary.bits
        regions = hot_region(geometry.bits, bits, share, name)
        spreads.append(
            attempt(
                word_errors, errors, regions, geometry.width_bits, correctable_bits=correctable_bits
            )
        )
    return spreads
