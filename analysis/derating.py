"""Junction temperature against useful life: derating, temperature grades and mission profiles."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from analysis.acceleration import arrhenius
from analysis.checks import require_columns, require_finite, require_not_negative, require_positive
from analysis.constants import BOLTZMANN_EV_PER_K, HOURS_PER_YEAR, ZERO_CELSIUS_K, kelvin
from analysis.errors import AnalysisError

__all__ = ["Derating", "Grades", "MissionLife", "derate", "mission_life", "temperature_grades"]

CONSERVATIVE_EV = {"bipolar": 0.7, "mos": 0.5, "asp/dsp": 0.5, "dram": 0.3}
"""JPL's activation energies for derating. A low one is the cautious choice here."""

GRADES_C = {
    "commercial": (0.0, 70.0),
    "automotive 3": (-40.0, 85.0),
    "industrial": (-40.0, 95.0),
    "automotive 2": (-40.0, 105.0),
    "automotive 1": (-40.0, 125.0),
    "automotive 0": (-40.0, 150.0),
    "military": (-65.0, 125.0),
}
"""Micron's ranges. Other makers' differ."""

# TI's life, as a share of the rated life, for a part rated at 105 °C that runs hotter.
_GUARD_BAND_FROM_C = 105.0
_GUARD_BAND = {110.0: 0.5, 115.0: 0.4, 120.0: 0.3, 125.0: 0.2}


@dataclass(frozen=True)
class Derating:
    junction_c: float
    rated_c: float
    years: float
    rated_years: float
    activation_energy_ev: float
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class GradeFit:
    name: str
    lowest_c: float
    highest_c: float
    covers: bool
    cold_margin_k: float
    hot_margin_k: float


@dataclass(frozen=True)
class Grades:
    lowest_c: float
    highest_c: float
    grades: tuple[GradeFit, ...]
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class ProfileBin:
    ambient_c: float
    junction_c: float
    powered_hours: float
    life_factor: float
    """The life at this junction temperature, over the life at the rated one."""
    guard_banded: bool
    equivalent_hours: float


@dataclass(frozen=True)
class MissionLife:
    equivalent_hours: float
    """Hours at the rated junction temperature that wear the part as much as the mission."""
    equivalent_years: float
    life_used: float
    """The share of the rated useful life, which is no mean time to failure."""
    powered_hours: float
    rated_c: float
    bins: tuple[ProfileBin, ...]
    warnings: tuple[str, ...] = ()


def derate(
    *, rated_c: float, years: float, activation_energy_ev: float, rated_years: float = 10.0
) -> Derating:
    """Find the junction temperature at which a part rated for `rated_years` lasts `years`."""
    require_positive("life in years", [years, rated_years])
    require_finite("activation energy", activation_energy_ev)
    if activation_energy_ev <= 0:
        raise AnalysisError(
            "Cooling does not slow a mechanism whose activation energy is zero or negative, such "
            "as hot-carrier wear. Derate its voltage or clock instead."
        )
    gain = max(math.log(years / rated_years), 0.0)
    inverse_k = 1 / kelvin(rated_c) + BOLTZMANN_EV_PER_K * gain / activation_energy_ev
    junction_c = 1 / inverse_k - ZERO_CELSIUS_K if gain else rated_c
    warnings = []
    if years < rated_years:
        warnings.append("The rated life is long enough. A short life does not lift the rating.")
    if junction_c < 25 and gain:
        warnings.append("That is below room temperature, where other mechanisms may take over.")
    return Derating(junction_c, rated_c, years, rated_years, activation_energy_ev, tuple(warnings))


def temperature_grades(lowest_c: float, highest_c: float) -> Grades:
    """Say which grades cover a range of temperatures, and with what margins."""
    if kelvin(lowest_c) > kelvin(highest_c):
        raise AnalysisError("The lowest temperature is above the highest. Swap them.")
    grades = tuple(
        GradeFit(
            name, low, high, low <= lowest_c and highest_c <= high, lowest_c - low, high - highest_c
        )
        for name, (low, high) in GRADES_C.items()
    )
    uncovered = not any(grade.covers for grade in grades)
    warning = "No grade covers this range, so the part needs its own qualification."
    return Grades(lowest_c, highest_c, grades, (warning,) if uncovered else ())


def mission_life(
    profile: pd.DataFrame,
    *,
    activation_energy_ev: float,
    years: float | None = None,
    junction_rise_k: float = 0.0,
    powered_share: float = 1.0,
    rated_c: float = 105.0,
    rated_years: float = 10.0,
    guard_band: bool = True,
) -> MissionLife:
    """Work out how much of a part's useful life a mission takes.

    `profile` has `ambient_c`, and either `days_per_year` (with `years`) or the mission's `hours`.
    """
    require_columns(profile, ("ambient_c",))
    require_positive("rated life", rated_years)
    require_not_negative("rise of the junction over ambient", junction_rise_k)
    if not 0 < powered_share <= 1:
        raise AnalysisError("The powered share of the time must be above 0% and at most 100%.")
    hours, warnings = _bin_hours(profile, years)
    bins = []
    for ambient_c, powered in zip(profile["ambient_c"], hours * powered_share, strict=True):
        junction_c = round(ambient_c + junction_rise_k, 9)
        factor = arrhenius(activation_energy_ev, stress_c=rated_c, use_c=junction_c)
        guarded = bool(guard_band and rated_c == _GUARD_BAND_FROM_C < junction_c and powered)
        if guarded:
            factor = min(factor, _guard_band_factor(junction_c))
        bins.append(ProfileBin(ambient_c, junction_c, powered, factor, guarded, powered / factor))
    equivalent_hours = float(sum(each.equivalent_hours for each in bins))
    life_used = equivalent_hours / (rated_years * HOURS_PER_YEAR)
    if hot := [each for each in bins if each.junction_c > rated_c and each.powered_hours]:
        method = "the guard band" if hot[0].guard_banded else "Arrhenius, with no guard band"
        warnings.append(
            f"The junction reaches {max(each.junction_c for each in hot):g} °C, above its rated "
            f"{rated_c:g} °C. Those hours are weighted by {method}."
        )
    if life_used > 1:
        warnings.append(f"The mission takes {life_used:.0%} of the part's useful life.")
    return MissionLife(
        equivalent_hours=equivalent_hours,
        equivalent_years=equivalent_hours / HOURS_PER_YEAR,
        life_used=life_used,
        powered_hours=float(hours.sum() * powered_share),
        rated_c=rated_c,
        bins=tuple(bins),
        warnings=tuple(warnings),
    )


def _bin_hours(profile: pd.DataFrame, years: float | None) -> tuple[np.ndarray, list[str]]:
    if ("hours" in profile) == ("days_per_year" in profile):
        raise AnalysisError("A profile needs one column of time: days_per_year or hours.")
    times = profile["hours" if "hours" in profile else "days_per_year"].to_numpy(dtype=float)
    require_not_negative("time in a bin", times)
    require_positive("total time", times.sum())
    if "hours" in profile:
        if years is not None:
            raise AnalysisError("The profile's hours are the whole mission, so give no years.")
        return times, []
    if years is None:
        raise AnalysisError("The profile is in days per year, so give the mission's years.")
    require_positive("length of the mission", years)
    days = times.sum()
    if days > 366.5:
        raise AnalysisError(f"The profile has {days:g} days in a year. Correct its days_per_year.")
    short = f"The profile covers {days:g} days a year. The rest count as unpowered."
    return times * 24 * years, [short] if days < 364.5 else []


def _guard_band_factor(junction_c: float) -> float:
    """Between the tabulated temperatures, take the factor of the next one up."""
    for limit_c, factor in _GUARD_BAND.items():
        if junction_c <= limit_c:
            return factor
    raise AnalysisError(
        f"The junction reaches {junction_c:g} °C, and the guard band ends at {max(_GUARD_BAND):g} "
        "°C. Ask the maker, or turn the guard band off to extrapolate by Arrhenius."
    )
