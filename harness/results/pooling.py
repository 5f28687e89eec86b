"""Several campaigns as one sample. A device that goes on in a later campaign stays one device."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from analysis.checks import Named
from analysis.errors import AnalysisError
from harness.campaign.disposition import Disposition, follow_on
from harness.plan.analysis import AnalysisSettings
from harness.results.rates import Sample, counting
from harness.results.records import Records

_SHARED_TO_POOL = (
    "failed_when_bits",
    "failed_when_out_of_limits",
    "failed_when_stress_errors",
    "ate_verdict",
    "delta_limits",
    "confidence_percent",
    "activation_energy_ev",
    "use_temperature_c",
    "use_voltage_v",
    "voltage_gamma_per_v",
)


def pool(campaigns: Sequence[tuple[Records, Sample]]) -> Sample:
    _require_alike(campaigns)
    devices: dict[str, Disposition] = {}
    # By serial and lot: a device's name in the pool, and the campaign that last had it.
    latest: dict[tuple[str, str], tuple[str, Records]] = {}
    stresses, warnings = [], []
    followed: set[str] = set()
    apart: set[str] = set()
    for records, sample in sorted(campaigns, key=lambda each: each[0].header.created_utc_s):
        names, earlier_hours = {}, {}
        for each in sample.devices:
            name, before = latest.get((each.device, each.lot), ("", None))
            if before and _follows(before, records) and devices[name].part == each.part:
                earlier_hours[each.device] = devices[name].stress_hours
                devices[name] = replace(follow_on(devices[name], each), device=name)
                followed.add(each.device)
            else:
                name = each.device
                if name in devices:
                    apart.add(name)
                    name = f"{name} in {records.path}"
                devices[name] = replace(each, device=name)
            names[each.device], latest[each.device, each.lot] = name, (name, records)
        if not (stress := sample.stress).empty:
            end_hours = stress["end_hours"] + stress["device"].map(earlier_hours).fillna(0.0)
            stresses.append(stress.assign(device=stress["device"].map(names), end_hours=end_hours))
        warnings += [f"{records.path}: {warning}" for warning in sample.warnings]
        if not records.is_final:
            warnings.append(f"{records.path} is not finished.")
    if followed:
        who = Named("Serial", sorted(followed))
        warnings.append(
            f"{who} {who:is|are} in more than one campaign, and {who:counts|each counts} as one "
            "device whose hours add up, in the order in which the campaigns began."
        )
    if apart:
        who = Named("Serial", sorted(apart))
        warnings.append(
            f"{who} {who:is|are} in more than one campaign, and {who:counts|each counts} as a new "
            "device in each: its lot or part differs, the campaigns overlap in time, or the "
            "results are imported and may state hours that are already counted."
        )
    first, pooled = campaigns[0][1], list(devices.values())
    stress = pd.concat(stresses, ignore_index=True) if stresses else first.stress
    part_bits = {bits for _, sample in campaigns for bits in sample.part_bits}
    return Sample(pooled, counting(stress, pooled), first.settings, part_bits, warnings)


def differing_settings(settings: Sequence[AnalysisSettings]) -> list[str]:
    """Return the keys by which campaigns would count or accelerate their failures differently."""
    return [key for key in _SHARED_TO_POOL if len({getattr(each, key) for each in settings}) > 1]


def _require_alike(campaigns: Sequence[tuple[Records, Sample]]) -> None:
    if len({records.header.simulated for records, _ in campaigns}) > 1:
        raise AnalysisError("Real and simulated campaigns are never pooled. Each is given alone.")
    if differing := differing_settings([sample.settings for _, sample in campaigns]):
        raise AnalysisError(
            f"The campaigns are not pooled, because they differ in {', '.join(differing)}. To pool "
            "them, give one value for each with --set."
        )


def _follows(earlier: Records, later: Records) -> bool:
    """One device cannot be on two benches at once. A dry run's times are not the calendar's."""
    if earlier.plan is None or later.plan is None:
        return False
    is_virtual = earlier.header.dry_run_seed is not None
    return is_virtual or earlier.header.updated_utc_s <= later.header.created_utc_s
