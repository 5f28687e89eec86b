"""The longest refresh interval that keeps failing bits within a target, from the weak tail."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from analysis.acceleration import arrhenius
from analysis.checks import (
    require_finite,
    require_fraction,
    require_not_negative,
    require_positive,
    require_table,
)
from analysis.constants import HOURS_PER_YEAR, kelvin
from analysis.errors import AnalysisError
from analysis.life.sweep import describe_labels, read_sweeps
from analysis.refresh.evidence import BeyondData, DeviceSweep, Evidence, RefreshInterval, Target
from analysis.refresh.law import ENERGY, RATE, Law
from analysis.refresh.statement import describe_age, describe_reach, doubts, state
from analysis.wording import figures

__all__ = ["SafeRefresh", "safe_refresh"]

_SERIES = ("pattern", "voltage_v")
_MOST_AGES = 6
_CURVE_POINTS = 25


@dataclass(frozen=True)
class ShiftedSweep:
    device: str
    temperature_c: float
    stress_hours: float
    pause_s: float | None
    """At the target. None if the sweep neither passes it nor overlaps one that does."""
    measured: bool
    """Whether the sweep itself passes the target."""
    pauses_s: tuple[float, ...] = field(repr=False)
    failed_fractions: tuple[float, ...] = field(repr=False)


@dataclass(frozen=True)
class RefreshCurve:
    """The safe interval at one age: a readout, or the end of a mission of `years`."""

    age: str
    years: float | None
    at_use: RefreshInterval
    points: tuple[RefreshInterval, ...] = field(repr=False)
    """Against temperature, for the plot. `at_use` is one of them."""


@dataclass(frozen=True)
class SafeRefresh:
    """None is a value that the data does not give, and `missing` then names what would."""

    pause_s: float | None
    """For a typical device: the geometric mean of those tested."""
    pause_lower_bound_s: float | None
    """One-sided, for another device like these, and never above `weakest_pause_s`."""
    inconclusive: bool
    """Whether that bound is under a hundredth of the estimate, and so of no use."""
    use_temperature_c: float
    years: float | None
    stress_hours: float
    """The age that the answer is for, in hours of the test's stress."""
    failed_fraction: float | None
    failed_bits: float | None
    target: str
    """Whichever of those two was given, in words."""
    confidence: float
    activation_energy_ev: float | None
    """Of retention itself, at the first readout. The two-sided bounds are None if it was given."""
    activation_energy_lower_ev: float | None
    activation_energy_upper_ev: float | None
    loss_percent_per_1000_hours: float | None
    """What 1000 h of stress takes from the interval at the use temperature."""
    superposes: bool | None
    """None if no two sweeps of a device overlap enough to tell."""
    devices: int
    weakest_device: str | None
    weakest_pause_s: float | None
    pattern: str | None
    voltage_v: float | None
    beyond_data: BeyondData
    statement: str
    extrapolation: str
    """`beyond_data` in words."""
    missing: tuple[str, ...]
    ages: tuple[RefreshCurve, ...]
    sweeps: tuple[ShiftedSweep, ...]
    warnings: tuple[str, ...]


def safe_refresh(
    sweeps: pd.DataFrame,
    *,
    use_temperature_c: float,
    failed_fraction: float | None = None,
    failed_bits: float | None = None,
    years: float | None = None,
    stress_temperature_c: float | None = None,
    aging_energy_ev: float = 0.45,
    activation_energy_ev: float | None = None,
    use_voltage_v: float | None = None,
    confidence: float = 0.9,
) -> SafeRefresh:
    """Find the interval at which a device reaches `failed_fraction`, or `failed_bits` of its bits.

    `sweeps` has `temperature_c`, `pause_s`, `failed_bits` and `tested_bits`, and may have `device`,
    `readout_hours`, `pattern` and `voltage_v`. The answer is for the last readout, or for `years`
    at the use temperature, which `stress_temperature_c` and `aging_energy_ev` turn into stress
    hours. `activation_energy_ev` replaces the measured effect of temperature on retention.
    The worst pattern is taken, and the worst supply unless `use_voltage_v` picks the nearest.
    """
    target = _target(failed_fraction, failed_bits)
    if not 0.5 < confidence < 1:
        raise AnalysisError("A lower bound needs a confidence above 50% and below 100%.")
    kelvin(use_temperature_c)
    if activation_energy_ev is not None and not 0 <= activation_energy_ev <= 3:
        raise AnalysisError("The activation energy of retention must be from 0 to 3 eV.")
    series, notes = _series(sweeps, use_voltage_v)
    last_hours = max(each.hours for _, own in series for each in own)
    mission = _mission(years, stress_temperature_c, aging_energy_ev, aged=last_hours > 0)
    hours = mission(use_temperature_c) if mission else last_hours
    assumed = []
    if years and last_hours and stress_temperature_c is not None:
        assumed.append(
            f"The mission at {use_temperature_c:g} °C counts as {figures(hours)} h at "
            f"{stress_temperature_c:.4g} °C, by an assumed {aging_energy_ev:g} eV for aging. The "
            "bound allows for no error in that."
        )
    if activation_energy_ev is not None:
        assumed.append(
            f"{activation_energy_ev:g} eV for retention is assumed. The bound allows for no error "
            "in it."
        )
    studied = [
        (labels, Evidence(own, target, activation_energy_ev, confidence)) for labels, own in series
    ]
    labels, evidence = min(
        studied, key=lambda each: each[1].at(use_temperature_c, hours).pause_lower_bound_s or 0
    )
    if len(studied) > 1:
        notes.append(
            f"Of {len(studied)} patterns and supplies, the worst is {describe_labels(labels)}."
        )
    ages = _curves(evidence, use_temperature_c, years, mission)
    if any(each.at_use.pause_lower_bound_s for each in ages):
        notes += assumed
    return _result(evidence, labels, ages, notes)


def _target(fraction: float | None, bits: float | None) -> Target:
    if (fraction is None) == (bits is None):
        raise AnalysisError("Give either a failed fraction or a count of failing bits.")
    if fraction is not None:
        require_fraction("failed fraction", fraction)
        require_positive("failed fraction", fraction)
    if bits is not None:
        require_not_negative("number of failing bits", bits)
    return Target(fraction, bits)


def _series(
    table: pd.DataFrame, use_voltage_v: float | None
) -> tuple[list[tuple[dict[str, Any], list[DeviceSweep]]], list[str]]:
    """Split the table into sets of sweeps that differ only in device, temperature and age."""
    require_table(table, ["temperature_c"])
    kelvin(table["temperature_c"].to_numpy(dtype=float))
    if "readout_hours" in table:
        require_not_negative("time of a readout", table["readout_hours"])
    notes = []
    if use_voltage_v is not None:
        require_positive("supply in use", use_voltage_v)
        require_table(table, ["voltage_v"])
        require_finite("supply of a sweep", table["voltage_v"])
        nearest_v = min(table["voltage_v"].unique(), key=lambda v: abs(v - use_voltage_v))
        table = table[table["voltage_v"] == nearest_v]
        if not math.isclose(nearest_v, use_voltage_v):
            notes.append(f"No sweep was at {use_voltage_v:g} V. Those at {nearest_v:g} V stand in.")
    found, left_out = read_sweeps(table)
    grouped: dict[tuple[tuple[str, Any], ...], list[DeviceSweep]] = {}
    for labels, sweep in found:
        key = tuple((name, labels[name]) for name in _SERIES if name in labels)
        device, hours = str(labels.get("device", "all")), float(labels.get("readout_hours", 0))
        each = DeviceSweep(device, float(labels["temperature_c"]), hours, sweep)
        grouped.setdefault(key, []).append(each)
    if stuck := max(sweep.stuck_bits for _, sweep in found):
        notes.append(
            f"Bits that fail with no pause (up to {figures(stuck)} in a sweep) are left out. No "
            "refresh interval cures them."
        )
    pauses = sum(len(sweep.pause_s) for _, sweep in found)
    if not left_out and (table["pause_s"] > 0).sum() > pauses:
        notes.append(
            "Rows of one sweep with the same pause are added together. If they are different "
            "devices, name them in a device column, or the bound misses their spread."
        )
    return [(dict(key), own) for key, own in grouped.items()], notes + left_out


def _mission(
    years: float | None, stress_c: float | None, energy_ev: float, *, aged: bool
) -> Callable[[float], float] | None:
    """Return the stress hours that the mission is worth, as a function of its temperature."""
    if years is None:
        return None
    require_not_negative("length of the mission", years)
    hours = years * HOURS_PER_YEAR
    if stress_c is None:
        if aged and years:
            raise AnalysisError("Give the stress temperature, to turn years into stress hours.")
        return lambda _: hours
    return lambda use_c: hours * arrhenius(energy_ev, stress_c=use_c, use_c=stress_c)


def _curves(
    evidence: Evidence, use_c: float, years: float | None, mission: Callable[[float], float] | None
) -> list[RefreshCurve]:
    """Return a curve for some of the readouts, and last of all for the age that was asked."""
    tested = [each.temperature_c for each in evidence.sweeps]
    span = np.linspace(min(*tested, use_c), max(*tested, use_c + 10), _CURVE_POINTS)
    temperatures = sorted({*span.tolist(), *tested, use_c})

    def curve(hours_at: Callable[[float], float], years: float | None) -> RefreshCurve:
        points = tuple(evidence.at(celsius, hours_at(celsius)) for celsius in temperatures)
        at_use = points[temperatures.index(use_c)]
        return RefreshCurve(describe_age(at_use.stress_hours, years), years, at_use, points)

    def fixed(hours: float) -> RefreshCurve:
        return curve(lambda _: hours, None)

    readouts = sorted({each.hours for each in evidence.sweeps})
    shown = np.unique(np.linspace(0, len(readouts) - 1, _MOST_AGES).round().astype(int))
    return [fixed(readouts[at]) for at in shown] + ([curve(mission, years)] if mission else [])


def _result(
    evidence: Evidence,
    labels: Mapping[str, Any],
    ages: Sequence[RefreshCurve],
    notes: Sequence[str],
) -> SafeRefresh:
    answer, years, law = ages[-1].at_use, ages[-1].years, evidence.law
    energy = lower = upper = loss = None
    if (heat := law or _law_inside_the_data(evidence)) and ENERGY in heat.known:
        slope = heat.slope(ENERGY, answer.temperature_c, evidence.first_hours)
        energy = slope.mean
        if evidence.assumed_energy_ev is None:
            lower, upper = energy - slope.margin, energy + slope.margin
    if law and RATE in law.known:
        loss = -100 * math.expm1(min(law.slope(RATE, answer.temperature_c, 0).mean, 200))
    verdicts = {each.superposes for each in evidence.shifted.values()} - {None}
    return SafeRefresh(
        pause_s=answer.pause_s,
        pause_lower_bound_s=answer.pause_lower_bound_s,
        inconclusive=answer.inconclusive,
        use_temperature_c=answer.temperature_c,
        years=years,
        stress_hours=answer.stress_hours,
        failed_fraction=evidence.target.fraction,
        failed_bits=evidence.target.bits,
        target=str(evidence.target),
        confidence=evidence.confidence,
        activation_energy_ev=energy,
        activation_energy_lower_ev=lower,
        activation_energy_upper_ev=upper,
        loss_percent_per_1000_hours=loss,
        superposes=all(verdicts) if verdicts else None,
        devices=len(evidence.by_device),
        weakest_device=answer.weakest_device,
        weakest_pause_s=answer.weakest_pause_s,
        pattern=labels.get("pattern"),
        voltage_v=labels.get("voltage_v"),
        beyond_data=answer.beyond_data,
        statement=state(evidence, answer, years),
        extrapolation=describe_reach(answer.beyond_data) if answer.pause_lower_bound_s else "",
        missing=answer.missing,
        ages=tuple(ages),
        sweeps=tuple(_shifted(evidence, each) for each in evidence.sweeps),
        warnings=(*doubts(evidence, answer), *notes),
    )


def _law_inside_the_data(evidence: Evidence) -> Law | None:
    """Sweeps that miss the target still show the activation energy, at other counts."""
    fractions = np.concatenate([each.sweep.rising_fraction for each in evidence.sweeps])
    if not fractions.any():
        return None
    inside = Target(float(np.quantile(fractions[fractions > 0], 0.3)), None)
    return Evidence(evidence.sweeps, inside, evidence.assumed_energy_ev, evidence.confidence).law


def _shifted(evidence: Evidence, each: DeviceSweep) -> ShiftedSweep:
    crossing = evidence.crossings.get(each)
    return ShiftedSweep(
        each.device,
        each.temperature_c,
        each.hours,
        math.exp(crossing.position) if crossing else None,
        bool(crossing and crossing.measured),
        tuple(each.sweep.pause_s.tolist()),
        tuple(each.sweep.measured_fraction.tolist()),
    )
