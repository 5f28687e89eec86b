"""The figures of a chapter's first page, each with its own caveat."""

from collections import Counter

from analysis.bit_errors import higher_bounds, mission_line
from analysis.checks import Named
from analysis.plots.hammer import describe
from analysis.variable_retention import VariableRetention
from analysis.wording import count_of, duration, safe_duration, years
from harness.plan.analysis import AnalysisSettings
from harness.report.blocks import Headline, hours, percent, words
from harness.report.mission import against_limit, chance_of_loss
from harness.results.answers import Unavailable
from harness.results.bit_errors import BLIND_TO_BRIDGES, ErrorRates
from harness.results.campaigns import CampaignResults
from harness.results.comparisons import Comparisons, effect
from harness.results.correction import ErrorCorrection
from harness.results.hammer import Hammer
from harness.results.rates import FailureRate
from harness.results.refresh import HIDDEN_TARGET, Refresh
from harness.results.retention import Retention
from harness.results.step_stress import StepStress

_MOST_GROUPS_OF_HOURS = 3


def headlines(campaign: CampaignResults) -> list[Headline]:
    rate, stepped, settings = campaign.fit_rate, campaign.step_stress, campaign.records.settings
    found = (
        _stress(campaign) if campaign.records.plan else None,
        Headline("Failure rate", "not computed", rate.reason)
        if isinstance(rate, Unavailable)
        else fit_headline(rate, settings),
        None if isinstance(stepped, Unavailable) else _life(stepped, settings.use_temperature_c),
        _refresh(campaign.refresh),
        _retention(campaign.retention),
        _growth(campaign.error_rate),
        _correction(campaign.error_correction),
        _hammering(campaign.hammer),
        _variable_bits(campaign.variable_retention),
        differences(campaign.comparisons),
    )
    return [headline for headline in found if headline]


def fit_headline(rate: FailureRate, settings: AnalysisSettings) -> Headline:
    pooled = rate.rates.pooled
    caveats = [
        f"It assumes a constant rate, and that a stress hour is worth "
        f"{words(pooled.acceleration_factor, 3)} in use, by {settings.activation_energy_ev:g} eV"
        + f" and {settings.voltage_gamma_per_v:g} per volt" * bool(settings.voltage_gamma_per_v)
        + "."
    ]
    if not rate.is_constant:
        caveats.append("In this test the rate was not constant.")
    if rate.comparison:
        highest = max(model.rate.fit for model in rate.comparison.models)
        if highest > 1.1 * pooled.fit:
            caveats.append(f"Other models give up to {words(highest, 3)} FIT.")
    if rate.attested_hours:
        share = rate.attested_hours / pooled.device_hours
        caveats.append(f"{share:.0%} of the hours are attested by a person, not measured.")
    return Headline(
        "Failure rate",
        f"≤ {words(pooled.fit, 3)} FIT",
        f"at {rate.use_temperature_c:g} °C and {percent(pooled.confidence)} confidence, from "
        f"{count_of(pooled.failures, 'failure')} in {words(pooled.device_hours)} device-hours",
        " ".join(caveats),
    )


def differences(found: Comparisons | Unavailable) -> Headline | None:
    if isinstance(found, Unavailable):
        return None
    tested = [c for c in found.compared if any(g.differs is not None for g in c.comparison.groups)]
    if not tested:
        return None
    kinds = {"control": "stressed devices and controls"}
    differing = [each for each in tested if each.differs]
    among = [kinds.get(by, f"{by}s") for by in dict.fromkeys(c.by for c in differing or tested)]
    largest = ""
    if differing:
        compared = max(differing, key=lambda each: max(map(effect, each.comparison.groups)))
        group = max(compared.comparison.groups, key=effect)
        ratio = "higher than" if group.ratio is None else f"{words(group.ratio, 3)} times"
        largest = (
            f". The largest is in {compared.quantity}: {group.group} is {ratio} "
            f"{compared.comparison.reference.group}"
            + f", in {compared.within}"
            * bool(compared.within)
        )
    return Headline(
        "Differences",
        f"in {len(differing)} of {len(tested)}" if differing else "none shown",
        f"{'comparisons' if differing else 'in ' + count_of(len(tested), 'comparison')}, between "
        + " and between ".join(among)
        + largest,
        "A difference that is beyond chance may still be too small to matter."
        if differing
        else "That does not prove them alike: small groups show only large differences.",
    )


def _stress(campaign: CampaignResults) -> Headline:
    earned = [each.stress_hours for each in campaign.records.stressed]
    groups = Counter(words(each) for each in sorted(earned, reverse=True))
    least, most = words(min(earned, default=0)), words(max(earned, default=0))
    if len(groups) == 1:
        spread = f"each of {len(earned):,} devices" if len(earned) > 1 else "the one device"
        spread += " had that"
    elif len(groups) <= _MOST_GROUPS_OF_HOURS:
        spread = ", ".join(f"{count_of(n, 'device')} had {h} h" for h, n in groups.items())
    else:
        middle = words(sorted(earned)[(len(earned) - 1) // 2])
        spread = f"half of the {len(earned):,} devices had {middle} h or less"
    stressed = ~campaign.records.devices["device"].isin(campaign.records.controls)
    if pulled := campaign.records.devices["pulled_reason"][stressed].count():
        spread += f". {pulled:,} {'was' if pulled == 1 else 'were'} pulled from the test"
    attested = campaign.records.stress["attested"].any()
    return Headline(
        "Stress earned",
        f"{most} h" if least == most else f"{least} to {most} h",
        f"of {words(campaign.records.status.planned_hours)} h planned: {spread}",
        "Some of these hours are attested by a person, not measured."
        if attested
        else "Only time between two readings in tolerance counts.",
    )


def _life(stepped: StepStress, use_c: float) -> Headline | None:
    life = stepped.life
    if isinstance(life, Unavailable) or not (median := life.use_hours_to_fraction.get(0.5)):
        return None
    return Headline(
        "Median life",
        f"{words(median.value, 2)} h",
        f"to {stepped.failed_bits_percent:g}% failed bits at {use_c:g} °C, from "
        f"{count_of(life.fit.failures, 'array failure')} under step stress",
        f"{life.basis} Use lies far outside the steps, where another mechanism may end life first.",
    )


def _refresh(found: Refresh | Unavailable) -> Headline | None:
    if isinstance(found, Unavailable):
        return None
    worst = found.groups[0]
    result, measured = worst.result, worst.result.ages[-2]
    mission = f"at {result.use_temperature_c:g} °C {result.ages[-1].age}"
    rank = "the worst" if result.pause_lower_bound_s else "one"
    mission += f" for {worst.name}, {rank} of {len(found.groups)}" * (len(found.groups) > 1)
    so_far = ""
    if (bound_s := measured.at_use.pause_lower_bound_s) and not measured.at_use.inconclusive:
        so_far = f"{measured.age.capitalize()}, {safe_duration(bound_s)} is safe"
        so_far += " in the one device swept." if result.devices == 1 else "."
    if result.pause_lower_bound_s is None:
        caveat = " ".join(result.missing[:2])
        return Headline("Safe refresh", "not shown", f"{mission}. {so_far}".strip(), caveat)
    if result.inconclusive:
        caveat = f"The sweeps cannot settle it. {result.extrapolation}"
        return Headline("Safe refresh", "not shown", f"{mission}. {so_far}".strip(), caveat)
    caveats = [result.extrapolation]
    if result.superposes is False:
        caveats.append("The sweeps do not superpose, so trust it only where it was measured.")
    if worst.hides_target:
        caveats.append(HIDDEN_TARGET)
    if found.warnings:
        caveats.append(f"It leaves out {count_of(len(found.warnings), 'group')} with no answer.")
    if result.devices == 1:
        caveats.append("It rests on one device.")
    return Headline(
        "Safe refresh",
        safe_duration(result.pause_lower_bound_s),
        f"{mission}, within {result.target}, at {percent(result.confidence)} confidence. "
        + " ".join(filter(None, (against_limit(worst), so_far))),
        " ".join(caveats),
    )


def _retention(retention: Retention | Unavailable) -> Headline | None:
    if isinstance(retention, Unavailable) or retention.min_q_ratio is None:
        return None
    caveat = "The true margin lies between this pause and the last clean one."
    if retention.q_ratio_is_upper_bound:
        caveat = "Bits failed at the shortest pause tried, so the true margin may be far less."
    if retention.stuck_bits:
        caveat += f" It leaves out up to {count_of(retention.stuck_bits, 'bit')} of a device that"
        caveat += " failed with no pause."
    detail = "the first failing pause over the refresh limit, in the weakest sweep"
    ratio = (
        f"Q {'≤' if retention.q_ratio_is_upper_bound else '='} {words(retention.min_q_ratio, 3)}"
    )
    return Headline("Retention margin", ratio, detail, caveat)


def _growth(rates: ErrorRates | Unavailable) -> Headline | None:
    if isinstance(rates, Unavailable):
        return None
    part = rates.parts[0]
    growth, mission = part.growth, part.mission
    line = mission_line(growth, mission.reference_hours)
    if not any(line.errors):
        return None
    bound = ""
    if mission.errors_upper is not None:
        bound = (
            f", and up to {mission.errors_upper:,.0f} within {percent(growth.confidence)} bounds"
        )
    caveats = [
        f"The mission is {words(mission.extrapolation, 2)} times the test, and growth is assumed "
        f"to stay linear, at {growth.activation_energy_ev:g} eV."
    ]
    caveats += higher_bounds(growth, mission)
    if len(line.hours) == 2:
        caveats.append("Two readouts cannot tell growth from a single step.")
    if part.bridge_coverage == 0:
        caveats.append(BLIND_TO_BRIDGES)
    if part.unmapped_devices:
        caveats.append(_left_out(part.unmapped_devices))
    value, rate = f"{words(line.slope_per_hour, 3)} bits/h", "at"
    if line.slope_lower <= 0 and not line.steps:
        value, rate = "not shown", f"as it is within chance. The estimate is {value} at"
    elif line.steps:
        value = f"a step of {count_of(line.step_bits, 'bit')}"
        rate = f"which is not growth, and besides it {words(line.slope_per_hour, 3)} bits/h at"
    return Headline(
        "Worst bit-error growth",
        value,
        f"{rate} {growth.reference_temperature_c:g} °C, in device {line.device}: "
        f"{count_of(mission.errors, 'bit')} after {years(mission.years)} at "
        f"{mission.temperature_c:g} °C{bound}",
        " ".join(caveats),
    )


def _correction(found: ErrorCorrection | Unavailable) -> Headline | None:
    if isinstance(found, Unavailable):
        return None
    part = found.parts[0]
    worst, planned = part.worst, part.codes[0]
    lost = worst.words_after_retiring
    mapped = sum(len(each.codes[0].devices) for each in found.parts)
    rank = f"the worst of {mapped:,}" if mapped > 1 else "the only one"
    detail = f"in device {worst.device}, {rank} mapped, by a code that mends {planned.code}"
    detail += f", with {count_of(planned.spare_rows, 'row')} retired" * bool(planned.spare_rows)
    value = f"{count_of(lost, 'word')} lost now" if lost else "no word lost now"
    caveats = ["The mission's end is not projected."]
    if worst.mission_probability is not None and not lost:
        mission = f"{years(found.mission_years)} at {found.mission_temperature_c:g} °C"
        caveats = ["That takes the estimate of growth, with new bits in the same rows as the old."]
        if worst.device in part.unsure_devices:
            caveats = [
                f"Its growth is within chance, which leaves the mission open. If the estimate "
                f"holds, the risk of a lost word after {mission} is {chance_of_loss(worst)}."
            ]
        elif worst.mission_probability:
            value = f"{chance_of_loss(worst)} risk"
            detail = f"of a lost word after {mission}, {detail}. No word is lost now"
        else:
            caveats = ["The test saw no growth, which does not rule it out over a mission."]
    elif lost:
        caveats = ["Every bit that ever failed is taken to fail at once."]
    if unmapped := [device for each in found.parts for device in each.unmapped_devices]:
        caveats.append(_left_out(unmapped))
    return Headline("Error correction", value, detail, " ".join(caveats))


def _hammering(found: Hammer | Unavailable) -> Headline | None:
    if isinstance(found, Unavailable):
        return None
    flipped = [
        (each.lowest_count, each.readout_hours, describe(series))
        for group in found.groups
        for series in group.study.series
        for each in series.readouts
        if each.lowest_count and not each.control
    ]
    caveat = "Only some rows were hammered, and the weakest of all may be far weaker."
    if not flipped:
        return Headline("Hammering", "no flip", "in any stressed device", caveat)
    count, at_hours, how = min(flipped)
    detail = f"of each aggressor flipped the weakest stressed row at {hours(at_hours)}: {how}"
    return Headline("Hammering", count_of(count, "activation"), detail, caveat)


def _variable_bits(found: VariableRetention | Unavailable) -> Headline | None:
    stressed = [] if isinstance(found, Unavailable) else [s for s in found.series if not s.control]
    if not stressed:
        return None
    worst = max(stressed, key=lambda each: len(each.variable_bits))
    where = "" if worst.temperature_c is None else f" at {worst.temperature_c:g} °C"
    return Headline(
        "Variable retention",
        count_of(len(worst.variable_bits), "bit"),
        f"failed only some of {worst.repeats} repeats of a {duration(worst.pause_s)} pause{where}, "
        f"in device {worst.device} at {hours(worst.readout_hours)}, which is the most of any",
        "More repeats would find more, and a steady cell that is near the pause looks the same.",
    )


def _left_out(devices: list[str]) -> str:
    who = Named("device", devices) if len(devices) <= 3 else count_of(len(devices), "device")
    return f"It leaves out failing bits of {who}, which may be worse."
