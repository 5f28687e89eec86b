"""The growth of failing bits with stress, and its projection over a mission."""

from dataclasses import dataclass, replace
from typing import Literal, get_args

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from analysis.acceleration import arrhenius
from analysis.arrays import Floats
from analysis.checks import (
    fill_columns,
    require_choice,
    require_columns,
    require_finite,
    require_fraction,
    require_not_negative,
    require_positive,
    some_of,
)
from analysis.constants import HOURS_PER_YEAR
from analysis.errors import AnalysisError
from analysis.fit_rate import poisson_bound

__all__ = ["BitErrorGrowth", "MissionErrors", "fit_growth", "project_line", "project_mission"]

Scatter = Literal["accumulating", "independent"]
"""Whether a bit that fails early is still counted later, or each readout scatters on its own."""

ALL_MODES = "all"
WITHOUT_COLD_MODE = "without cold mode"

_FEW_BITS = 10
_FAR_EXTRAPOLATION = 10.0
_CURVATURE_P = 0.01


@dataclass(frozen=True, eq=False)
class Band:
    """A line and its two-sided bands at some reference hours, never below zero."""

    hours: Floats
    errors: Floats
    confidence_lower: Floats
    confidence_upper: Floats
    prediction_lower: Floats
    prediction_upper: Floats


@dataclass(frozen=True)
class GrowthLine:
    """errors = intercept + slope_per_hour * reference hours, with the coverage factor included."""

    device: str
    temperature_c: float | None
    """The temperature of the readout, not of the stress."""
    mode: str
    intercept: float
    slope_per_hour: float
    slope_lower: float
    slope_upper: float
    rate_per_bit_hour: float | None
    rate_per_bit_day: float | None
    r_squared: float | None
    hours: tuple[float, ...]
    errors: tuple[float, ...]
    """The counts that were fitted, times the coverage factor."""
    scatter: Scatter
    margin: float
    """Student's t times the standard deviation of the scatter (per root hour if it accumulates)."""
    warnings: tuple[str, ...] = ()

    def never_falling(self) -> "GrowthLine":
        """Return the line to project. Stress mends nothing, so a falling line is held level."""
        if self.slope_per_hour >= 0:
            return self
        return replace(self, intercept=max(self.errors), slope_per_hour=0.0)

    def band(self, hours: ArrayLike) -> Band:
        """Return the line, the band for its mean, and the band for the count of one such device."""
        at = np.atleast_1d(np.asarray(hours, dtype=np.float64))
        seen = np.array(self.hours)
        weights = 1 / len(seen) + np.outer(at - seen.mean(), _slope_weights(seen))
        mean = np.einsum("ij,jk,ik->i", weights, _covariance(seen, self.scatter), weights)
        own = mean + (np.abs(at - seen[0]) if self.scatter == "accumulating" else 1)
        line = self.intercept + self.slope_per_hour * at
        confidence, prediction = (self.margin * np.sqrt(np.maximum(v, 0)) for v in (mean, own))
        edges = (line, line - confidence, line + confidence, line - prediction, line + prediction)
        return Band(at, *(np.maximum(edge, 0) for edge in edges))


@dataclass(frozen=True)
class BitErrorGrowth:
    worst: GrowthLine
    """The steepest line of any device, readout temperature and mode."""
    worst_lines: tuple[GrowthLine, ...]
    """The steepest line at each readout temperature, for each mode."""
    lines: tuple[GrowthLine, ...]
    reference_temperature_c: float
    activation_energy_ev: float
    coverage_factor: float
    confidence: float
    device_bits: int | None
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class MissionErrors:
    years: float
    temperature_c: float
    reference_hours: float
    errors: float
    errors_lower: float | None = None
    errors_upper: float | None = None
    """The two-sided prediction interval for a like device, if the activation energy is right."""
    extrapolation: float | None = None
    """How many times longer than the test the mission is."""
    errors_by_caes_rule: float | None = None
    """For a stated line: CAES scales the whole of it by the factor, the count at 0 h included."""
    warnings: tuple[str, ...] = ()


def fit_growth(
    counts: pd.DataFrame,
    *,
    activation_energy_ev: float,
    stress_temperature_c: float | None = None,
    reference_temperature_c: float = 105.0,
    coverage_factor: float = 1.0,
    confidence: float = 0.9,
    device_bits: int | None = None,
    scatter: Scatter = "accumulating",
) -> BitErrorGrowth:
    """Fit a least-squares line to each device's failing bits, per readout temperature and mode.

    `counts` has `stress_hours` (earned) and `failing_bits`, zeros included, and may have `device`,
    `temperature_c` (of the readout) and `mode`. A `stress_temperature_c` column, for devices in
    different cells, replaces the argument. `analysis.signatures.count_by_mode` builds the table.
    """
    require_columns(counts, ("stress_hours", "failing_bits"))
    require_not_negative("number of stress hours", counts["stress_hours"])
    require_positive("number of stress hours", counts["stress_hours"][counts["stress_hours"] > 0])
    require_not_negative("number of failing bits", counts["failing_bits"])
    require_fraction("confidence", confidence)
    require_choice("scatter", scatter, get_args(Scatter))
    if not 1 <= coverage_factor < np.inf:
        raise AnalysisError(f"The coverage factor must be 1 or more, not {coverage_factor:g}.")
    if device_bits is not None:
        require_positive("number of bits in a device", device_bits)
        if (counts["failing_bits"] > device_bits).any():
            raise AnalysisError(f"More bits fail than the {device_bits:,} that a device has.")
    defaults = {
        "device": "all",
        "temperature_c": np.nan,
        "mode": ALL_MODES,
        "stress_temperature_c": stress_temperature_c,
    }
    table = fill_columns(counts, defaults)
    if table["stress_temperature_c"].isna().any():
        raise AnalysisError("Give the stress temperature, to convert stress to reference hours.")
    factors = {
        stress_c: arrhenius(activation_energy_ev, stress_c=stress_c, use_c=reference_temperature_c)
        for stress_c in table["stress_temperature_c"].unique()
    }
    table["hours"] = table["stress_hours"] * table["stress_temperature_c"].map(factors)

    lines, too_short, repeated = [], [], []
    labels = ["device", "temperature_c", "mode"]
    keys = table[labels].to_numpy(dtype=object)
    numbers = table[["stress_temperature_c", "hours", "failing_bits"]].to_numpy(dtype=float)
    series = table.groupby(labels, dropna=False, sort=False).ngroup().to_numpy()
    for rows in pd.Series(series).groupby(series).indices.values():
        device, temperature_c, mode = keys[rows[0]]
        stress_c, all_hours, all_bits = numbers[rows].T
        if np.ptp(stress_c):
            raise AnalysisError(
                f"Device {device} has several stress temperatures. Give its hours at one of them."
            )
        hours, readout = np.unique(all_hours, return_inverse=True)
        bits = np.zeros(len(hours))
        np.maximum.at(bits, readout, all_bits)
        if len(hours) < len(rows):
            repeated.append(device)
        if len(hours) < 2:
            too_short.append(device)
            continue
        line = _fit_line(hours, bits, confidence, scatter)
        line = _scaled(line, coverage_factor, device_bits)
        readout_c = None if pd.isna(temperature_c) else float(temperature_c)
        lines.append(replace(line, device=str(device), temperature_c=readout_c, mode=str(mode)))
    if not lines:
        raise AnalysisError("A growth rate needs one device read at two or more stress times.")

    worst = max(lines, key=_steepness)
    warnings = list(worst.warnings)
    if too_short:
        names = some_of(dict.fromkeys(too_short))
        warnings.append(f"A series with one readout has no slope and is left out (device {names}).")
    if repeated:
        warnings.append(
            f"Device {some_of(dict.fromkeys(repeated))} has several counts at one stress time. The "
            "largest is used: for distinct bits over several patterns, give one count."
        )
    if len(modes := {line.mode for line in lines}) > 1 and ALL_MODES not in modes:
        warnings.append(
            f"The worst rate is that of one mode. For their sum, add counts of mode {ALL_MODES!r}."
        )
    steepest = {(line.temperature_c, line.mode): line for line in sorted(lines, key=_steepness)}
    return BitErrorGrowth(
        worst=worst,
        worst_lines=tuple(sorted(steepest.values(), key=lambda x: (x.temperature_c or 0, x.mode))),
        lines=tuple(lines),
        reference_temperature_c=reference_temperature_c,
        activation_energy_ev=activation_energy_ev,
        coverage_factor=coverage_factor,
        confidence=confidence,
        device_bits=device_bits,
        warnings=tuple(warnings),
    )


def project_line(
    intercept: float,
    slope_per_hour: float,
    *,
    years: float,
    temperature_c: float,
    activation_energy_ev: float,
    reference_temperature_c: float = 105.0,
) -> MissionErrors:
    """Return the failing bits that a stated line gives after a mission of powered years."""
    require_finite("intercept", intercept)
    require_finite("slope", slope_per_hour)
    require_positive("length of the mission", years)
    factor = arrhenius(activation_energy_ev, stress_c=temperature_c, use_c=reference_temperature_c)
    hours = years * HOURS_PER_YEAR * factor
    errors = intercept + slope_per_hour * hours
    warnings = ("The line is below zero there, so no errors are expected.",) if errors < 0 else ()
    by_caes = max(intercept * factor + slope_per_hour * hours, 0.0)
    return MissionErrors(
        years,
        temperature_c,
        hours,
        max(errors, 0.0),
        errors_by_caes_rule=by_caes,
        warnings=warnings,
    )


def project_mission(growth: BitErrorGrowth, *, years: float, temperature_c: float) -> MissionErrors:
    """Project the worst line to the end of a mission of powered years."""
    line = growth.worst
    mission = project_line(
        line.intercept,
        line.slope_per_hour,
        years=years,
        temperature_c=temperature_c,
        reference_temperature_c=growth.reference_temperature_c,
        activation_energy_ev=growth.activation_energy_ev,
    )
    warnings = list(mission.warnings)
    if line.slope_per_hour < 0:
        warnings = ["The count fell during the test. The projection holds it at its highest."]
    band = line.never_falling().band(mission.reference_hours)
    ceiling = growth.device_bits or np.inf
    errors, lower, upper = (
        float(min(edge[0], ceiling))
        for edge in (band.errors, band.prediction_lower, band.prediction_upper)
    )
    if upper >= ceiling:
        warnings.append("The projection reaches every bit of the device, where no line holds.")
    extrapolation = mission.reference_hours / line.hours[-1]
    if extrapolation > _FAR_EXTRAPOLATION:
        warnings.append(
            f"The mission is {extrapolation:.0f} times as long as the test. The projection assumes "
            f"that growth stays linear and that {growth.activation_energy_ev:g} eV is right."
        )
    return replace(
        mission,
        errors=errors,
        errors_lower=lower,
        errors_upper=upper,
        extrapolation=extrapolation,
        errors_by_caes_rule=None,
        warnings=tuple(warnings),
    )


def rates_per_bit(slope_per_hour: float, device_bits: int) -> tuple[float, float]:
    """Return errors per bit-hour and per bit-day."""
    require_positive("number of bits in a device", device_bits)
    return slope_per_hour / device_bits, 24 * slope_per_hour / device_bits


def _steepness(line: GrowthLine) -> tuple[float, bool, float]:
    # Equal slopes differ in their last digits, and then the line of all modes should stand.
    return float(f"{line.slope_per_hour:.9g}"), line.mode == ALL_MODES, line.slope_upper


def _slope_weights(hours: Floats) -> Floats:
    centred: Floats = hours - hours.mean()
    return centred / float(centred @ centred)


def _covariance(hours: Floats, scatter: Scatter) -> Floats:
    if scatter == "independent":
        return np.eye(len(hours))
    return np.asarray(np.minimum.outer(hours - hours[0], hours - hours[0]))


def _fit_line(hours: Floats, bits: Floats, confidence: float, scatter: Scatter) -> GrowthLine:
    if len(hours) > 5000:
        raise AnalysisError("A series has over 5,000 readouts. Thin it, or name its devices.")
    weights = _slope_weights(hours)
    slope = float(weights @ (bits - bits[0]))
    intercept = float(bits.mean() - slope * hours.mean())
    residuals = bits - intercept - slope * hours
    span = float(hours[-1] - hours[0])
    if scatter == "accumulating":
        # The rises between readouts are independent, although the counts are not.
        steps = np.diff(hours)
        squares = float(np.sum((np.diff(bits) - (bits[-1] - bits[0]) / span * steps) ** 2 / steps))
    else:
        squares = float(residuals @ residuals)
    freedom, upper_tail = len(hours) - 2, (1 + confidence) / 2
    margin = (
        float(special.stdtrit(freedom, upper_tail) * np.sqrt(squares / freedom)) if freedom else 0
    )
    slope_scale = float(np.sqrt(weights @ _covariance(hours, scatter) @ weights))

    warnings = []
    gained = max(slope * span, 0.0)
    if gained < _FEW_BITS or squares < 1e-9 * gained / span or not freedom:
        # A few counts can fall on a line by luck, and no scatter is no proof of no growth.
        margin = max(margin, (poisson_bound(gained, upper_tail) - gained) / span / slope_scale)
    if not bits.any():
        warnings.append("No bit failed, so the rate is only an upper bound.")
    elif gained < _FEW_BITS:
        warnings.append("The count rose by fewer than ten bits, so the slope is rough.")
    if not freedom:
        warnings.append("Two readouts cannot show whether growth is linear.")
    spread = float(np.sum((bits - bits.mean()) ** 2))
    r_squared = 1 - float(residuals @ residuals) / spread if spread else None
    if gained >= _FEW_BITS:
        warnings += _shape_warnings(hours, bits, r_squared or 0.0)
    return GrowthLine(
        device="",
        temperature_c=None,
        mode=ALL_MODES,
        intercept=intercept,
        slope_per_hour=slope,
        slope_lower=slope - margin * slope_scale if bits.any() else 0.0,
        slope_upper=max(slope, 0.0) + margin * slope_scale,
        rate_per_bit_hour=None,
        rate_per_bit_day=None,
        r_squared=r_squared,
        hours=tuple(hours.tolist()),
        errors=tuple(bits.tolist()),
        scatter=scatter,
        margin=margin,
        warnings=tuple(warnings),
    )


def _shape_warnings(hours: Floats, bits: Floats, r_squared: float) -> list[str]:
    """Look for a trend in the rate from one interval to the next, and for a loose fit."""
    rates = np.diff(bits) / np.diff(hours)
    if len(rates) >= 3 and np.ptp(rates) > 1e-6 * np.abs(rates).max():
        ranks = pd.Series(rates).rank().to_numpy()
        trend = float(np.corrcoef(hours[1:] + hours[:-1], rates)[0, 1])
        chance = special.betainc((len(rates) - 2) / 2, 0.5, max(1 - trend**2, 0.0))
        always_rising = len(rates) >= 5 and (np.diff(ranks) > 0).all()
        if always_rising or (chance < _CURVATURE_P and trend > 0):
            return ["Growth is speeding up, so a line understates later errors."]
        if chance < _CURVATURE_P:
            return ["Growth is slowing down, so a line overstates later errors."]
    if r_squared < 0.7:
        return [f"A line fits poorly: it explains {r_squared:.0%} of the variation in the counts."]
    return []


def _scaled(line: GrowthLine, coverage_factor: float, device_bits: int | None) -> GrowthLine:
    slope = line.slope_per_hour * coverage_factor
    per_hour, per_day = rates_per_bit(max(slope, 0), device_bits) if device_bits else (None, None)
    return replace(
        line,
        intercept=line.intercept * coverage_factor,
        slope_per_hour=slope,
        slope_lower=line.slope_lower * coverage_factor,
        slope_upper=line.slope_upper * coverage_factor,
        rate_per_bit_hour=per_hour,
        rate_per_bit_day=per_day,
        errors=tuple(count * coverage_factor for count in line.errors),
        margin=line.margin * coverage_factor,
    )
