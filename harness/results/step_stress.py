"""Step stress: when each device lost its share of bits, and what that says of life in use."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from analysis.checks import Named
from analysis.errors import AnalysisError
from analysis.life import Estimate, LifeFit, fit_step_stress
from analysis.life.stress import Stress
from harness.campaign.disposition import Disposition, Result
from harness.campaign.progress import Cause
from harness.results.answers import Row, Unavailable, attempt
from harness.results.counts import failed_bits
from harness.results.life import hours_to_fractions
from harness.results.rates import Sample, is_stepped, require_factors
from harness.results.records import Records


@dataclass(frozen=True)
class SteppedDevice:
    """Hours are earned stress hours. The array reached its share between the two bounds."""

    device: str
    cell: str
    array_good_hours: float
    array_failed_hours: float | None
    hours_to_share: float | None
    """Interpolated as a power law of exposure, which needs a count before the crossing."""
    supply_fault_hours: float | None
    ending: str
    """'array failure', 'supply fault', 'array failure, then supply fault' or 'survived'."""


@dataclass(frozen=True, eq=False)
class StepFit:
    fit: LifeFit
    basis: str
    use_hours_to_fraction: dict[float, Estimate]
    confidence: float

    def to_dict(self) -> Row:
        derived = {"basis": self.basis, "use_hours_to_fraction": self.use_hours_to_fraction}
        return self.fit.to_dict(self.confidence) | derived


@dataclass(frozen=True, eq=False)
class StepStress:
    failed_bits_percent: float
    devices: list[SteppedDevice]
    steps: pd.DataFrame
    """Each cell's (`profile`) steps as run: `hours`, junction `temperature_c` and `voltage_v`."""
    life: StepFit | Unavailable
    warnings: tuple[str, ...]
    shares: pd.DataFrame = field(repr=False)
    """The `share` of each `device`'s bits that had failed by `hours`, and its `exposure`."""

    def course_of(self, device: str) -> tuple[np.ndarray, np.ndarray]:
        """Return hours and shares from the first failing readout on, as the times interpolate."""
        own = self.shares[(self.shares["device"] == device) & (self.shares["share"] > 0)]
        hours, exposure, share = own[["hours", "exposure", "share"]].to_numpy(dtype=float).T
        kept = exposure > 0
        if kept.sum() < 2:
            return hours, share
        hours, exposure, share = hours[kept], exposure[kept], share[kept]
        fine = np.unique(np.linspace(hours[:-1], hours[1:], 100))
        worn = np.log(np.interp(fine, hours, exposure))
        return fine, np.exp(np.interp(worn, np.log(exposure), np.log(share)))


def step_stress(records: Records, sample: Sample) -> StepStress:
    if not is_stepped(sample.stress):
        raise AnalysisError("No device has had more than one level of stress.")
    left_out = (Result.DISCOUNTED, Result.FAILED_BEFORE_STRESS)
    devices = [f for f in sample.devices if f.result not in left_out and f.stress_hours]
    require_factors(sample)
    if not devices:
        raise AnalysisError("Every device failed before the stress, or was discounted.")
    if any(device.part not in records.geometries for device in devices):
        raise AnalysisError("A part's size is not known, so it has no share of failed bits.")
    counts = failed_bits(records)
    shares = _shares(records, counts, devices, sample.stress)
    shorted = records.evidence.shorted_devices
    percent = records.settings.failed_bits_percent
    followed = [
        _follow(f, shares[shares["device"] == f.device], percent / 100, f.device in shorted)
        for f in devices
    ]
    steps = _steps(sample.stress)
    warnings = []
    if (counts["polarities"] < 2).any():
        warnings.append(
            "Some readouts ran no pattern with its complement, so the worst run's count stands for "
            "the failed bits. Add checkerboard and inverse-checkerboard for a true count."
        )
    if only_supply := [each.device for each in followed if each.ending == "supply fault"]:
        who = Named("Device", only_supply)
        warnings.append(
            f"{who} ended in a supply fault, which is no array failure. "
            f"The fit takes {who:its|each} array as good up to its last readout."
        )
    life = attempt(_fit, followed, steps, sample)
    return StepStress(percent, followed, steps, life, tuple(warnings), shares)


def _shares(
    records: Records, counts: pd.DataFrame, devices: list[Disposition], stress: pd.DataFrame
) -> pd.DataFrame:
    worst = counts.groupby(["device", "readout_hours"])["failing_bits"].max().reset_index()
    shares = worst.merge(records.judged[["device", "readout_hours"]])
    bits = {device.device: records.geometries[device.part].bits for device in devices}
    shares = shares.assign(
        hours=records.earned_by(shares),
        exposure=records.total_by(shares, stress["stress_hours"] * stress["factor"]),
        share=(shares["failing_bits"] / shares["device"].map(bits).astype(float)).clip(upper=1),
    )
    # What a shorted device reads says nothing about its cells.
    shorted_at = {
        device.device: device.readout_hours for device in devices if device.cause == Cause.SUPPLY
    }
    garbled = shares["readout_hours"] >= shares["device"].map(shorted_at).astype(float)
    return shares[shares["share"].notna() & ~garbled][["device", "hours", "exposure", "share"]]


def _follow(
    device: Disposition, shares: pd.DataFrame, limit: float, shorted: bool
) -> SteppedDevice:
    good_hours = good_exposure = good_share = 0.0
    failed_hours = crossing = None
    for hours, exposure, share in shares[["hours", "exposure", "share"]].to_numpy().tolist():
        if share >= limit:
            failed_hours = hours
            if good_share and exposure > good_exposure > 0:
                power = math.log(limit / good_share) / math.log(share / good_share)
                growth = exposure / good_exposure
                # Within one step, exposure grows evenly with the hours.
                part = (growth**power - 1) / (growth - 1)
                crossing = good_hours + part * (hours - good_hours)
            break
        good_hours, good_exposure, good_share = hours, exposure, share
    supply_hours = device.stress_hours if shorted else None
    if device.cause == Cause.SUPPLY:
        supply_hours = device.failed_by_hours
    endings = {"array failure": failed_hours is not None, "supply fault": supply_hours}
    ending = ", then ".join(name for name, came in endings.items() if came) or "survived"
    return SteppedDevice(
        device.device, device.cell, good_hours, failed_hours, crossing, supply_hours, ending
    )


def _steps(stress: pd.DataFrame) -> pd.DataFrame:
    steps = stress.groupby(["cell", "readout_hours"]).agg(
        hours=("stress_hours", "max"),
        # The median, because a device in runaway heats itself.
        temperature_c=("junction_c", "median"),
        voltage_v=("voltage_v", "first"),
        planned_temperature_c=("temperature_c", "first"),
    )
    return steps.round({"temperature_c": 2}).reset_index().rename(columns={"cell": "profile"})


def _fit(devices: list[SteppedDevice], steps: pd.DataFrame, sample: Sample) -> StepFit:
    """Assume no more than the data makes necessary."""
    settings = sample.settings
    if all(each.array_failed_hours is None for each in devices):
        raise AnalysisError(
            f"No array has lost {settings.failed_bits_percent:g}% of its bits, so there is no life "
            "to fit. The failure rate gives a bound."
        )
    between = _intervals(devices, steps, interpolated=False)
    assumed = {"ea_ev": settings.activation_energy_ev, "gamma_per_v": settings.voltage_gamma_per_v}
    # A stress that never changed cannot show its own effect.
    steady = {"ea_ev": "planned_temperature_c", "gamma_per_v": "voltage_v"}
    held = {name: assumed[name] for name, column in steady.items() if steps[column].nunique() == 1}
    shape, assuming = settings.life_shape, "Acceleration is assumed, as these data cannot show it."
    ladder: list[tuple[str, pd.DataFrame, dict[str, Any]]] = [
        ("Acceleration is estimated from these data.", between, {"assumed": held, "shape": shape}),
        (assuming, between, {"assumed": assumed, "shape": shape}),
        (
            f"{assuming} The readouts are too far apart to show the shape, so the interpolated "
            "times are taken as exact, and the bounds are too narrow.",
            _intervals(devices, steps, interpolated=True),
            {"assumed": assumed, "shape": shape},
        ),
        (f"{assuming} So is a constant rate.", between, {"assumed": assumed, "shape": 1.0}),
    ]
    law: Stress = "arrhenius-exponential"
    confidence = settings.bounds_percent / 100
    for basis, readouts, options in ladder:
        fit = attempt(fit_step_stress, readouts, steps, "weibull", law, **options)
        if isinstance(fit, LifeFit) and _shows_acceleration(fit, confidence):
            use_v = float(sample.stress["use_v"].max())
            life = fit.at(settings.use_temperature_c, use_v, confidence=confidence)
            return StepFit(fit, basis, hours_to_fractions(life), confidence)
    raise AnalysisError(fit.reason if isinstance(fit, Unavailable) else "No model fits these data.")


def _shows_acceleration(fit: LifeFit, confidence: float) -> bool:
    """An effect that may as well be zero would give a wild life in use."""
    effects = [
        fit.bounds(name, confidence=confidence)
        for name in ("ea_ev", "gamma_per_v")
        if name in fit.se
    ]
    return all((effect.lower or 0) > 0 for effect in effects)


def _intervals(
    devices: list[SteppedDevice], steps: pd.DataFrame, interpolated: bool
) -> pd.DataFrame:
    ends = steps.groupby("profile")["hours"].sum()
    rows = []
    for each in devices:
        lower, upper = each.array_good_hours, each.array_failed_hours
        if interpolated and each.hours_to_share:
            lower = upper = each.hours_to_share
        times = np.minimum(np.array([lower, upper], dtype=float), ends[each.cell])
        rows.append((*times, each.cell))
    return pd.DataFrame(rows, columns=["lower", "upper", "profile"])
