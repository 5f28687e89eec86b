"""The few words that a reader needs first."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

from analysis.checks import Named, some_of
from analysis.wording import count_of
from harness.campaign.disposition import UNPROVEN, Result
from harness.results.answers import Unavailable
from harness.results.caveats import partly_tested
from harness.results.controls import control_warnings
from harness.results.deltas import unjudged
from harness.results.lots import BY_SEVERITY, LotVerdicts, changed_verdicts, lot_name
from harness.results.records import Records

Outcome = Literal["accept", "resubmit", "reject", "undecided", "no failures", "failures"]
_LOTS_ARE = {
    "accept": "accepted",
    "resubmit": "to be resubmitted",
    "reject": "rejected",
    "undecided": "undecided",
}


@dataclass(frozen=True)
class Verdict:
    outcome: Outcome
    """'failures' and 'no failures' stand where no rule for accepting a lot is set."""
    headline: str
    final: bool
    details: list[str]


def reach_verdict(records: Records, lots: LotVerdicts | Unavailable) -> Verdict:
    tally = Counter(each.result for each in records.stressed)
    final = records.is_final
    outcome, count = _about_devices(records, tally)
    headline = count if final else f"{count} so far"
    if unstressed := _without_stress(records):
        headline += f"; {len(unstressed):,} more had no stress"
    details = [*_corrections(records), *_details(records, tally, final)]
    if isinstance(lots, Unavailable):
        return Verdict(outcome, headline, final, details)
    dispositions = [lot.disposition for lot in lots.lots] or ["undecided"]
    worst = max(dispositions, key=BY_SEVERITY.index)
    return Verdict(worst, _about_lots(lots), final, [f"{headline}.", *details])


def _about_devices(records: Records, tally: Counter[Result]) -> tuple[Outcome, str]:
    failed, undecided = tally[Result.FAILED], sum(tally[result] for result in UNPROVEN)
    if failed or not records.stress.empty:
        stressed = failed + undecided + tally[Result.PASSED] - len(_without_stress(records))
        when = "" if records.stress.empty else " under stress"
        outcome: Outcome = "failures" if failed else "undecided" if undecided else "no failures"
        return outcome, f"{_out_of(failed, stressed)} failed{when}"
    before_stress = tally[Result.FAILED_BEFORE_STRESS]
    outcome = "failures" if before_stress else "undecided"
    if not (tested := set(records.judged["device"]) - records.controls):
        return outcome, "No device has a result"
    return outcome, f"{_out_of(before_stress, len(tested))} failed, with no stress on record"


def _out_of(failed: int, devices: int) -> str:
    return f"{'None' if devices > 1 and not failed else failed} of {count_of(devices, 'device')}"


def _without_stress(records: Records) -> list[str]:
    """Return the devices that would pass for survivors, though only others earned any hours."""
    if records.stress.empty:
        return []
    working = (Result.PASSED, *UNPROVEN)
    return [d.device for d in records.stressed if d.result in working and not d.stress_hours]


def _corrections(records: Records) -> Iterator[str]:
    """What people have done to the record that bears on the verdict."""
    for revision, change in records.criteria_changes:
        yield f"The failure criteria were changed by revision {revision} of the plan: {change}."
    devices = records.stressed
    counted = [replace(d, result=d.result_without_discount or d.result) for d in devices]
    if counted != devices:
        for changed in changed_verdicts(counted, devices, records.settings):
            yield f"Discounting changes the verdict on {changed}."


def _details(records: Records, tally: Counter[Result], final: bool) -> Iterator[str]:
    status, stressed = records.status, not records.stress.empty
    if not final:
        yield (
            f"The campaign is not finished: it is {status.state}, with {status.stress_hours:,.1f} "
            f"of {status.planned_hours:,g} stress hours earned. Every figure may change."
        )
    elif stressed and (undecided := tally[Result.UNDECIDED]):
        yield f"No final result, which is not a pass: {count_of(undecided, 'device')}."
    if unstressed := _without_stress(records):
        yield f"Earned no stress, which is not survival: {Named('device', unstressed)}."
    if stressed and (before_stress := tally[Result.FAILED_BEFORE_STRESS]):
        yield (
            "Failed at 0 h, which is not a stress failure, and is left out of that count: "
            f"{count_of(before_stress, 'device')}."
        )
    if discounted := tally[Result.DISCOUNTED]:
        yield f"Discounted by the operator: {count_of(discounted, 'device')}."
    if passed := len(records.discounted - records.controls) - discounted:
        yield (
            f"Discounted by the operator, yet passed: {count_of(passed, 'device')}. The pass "
            "counts, but bit errors, retention and drift are left out."
        )
    if short := [each for each in records.stressed if each.missed_hours]:
        names = some_of(each.device for each in short)
        yield (
            f"Passed with less stress than was planned, by up to "
            f"{max(each.missed_hours for each in short):,.1f} h: {names}."
        )
    yield from _beside_the_verdict(records)
    if records.controls:
        yield f"Unstressed, and not counted: {count_of(len(records.controls), 'control')}."
    yield from control_warnings(records)
    if deviations := len(records.deviations):
        yield f"The log has {count_of(deviations, 'deviation')} from the plan."
    if status.alarm:
        yield f"ALARM: {status.alarm}"


def _beside_the_verdict(records: Records) -> Iterator[str]:
    """What a reader would take to be a failure, or to have been judged, and was not."""
    looped = records.stress["device"][records.stress["first_failure_hours"].notna()].unique()
    counted = {each.device for each in records.stressed if each.cause}
    if uncounted := set(looped) - counted:
        failed = len(looped) - len(uncounted)
        read = records.stress["device"].nunique()
        yield (
            f"The stress loop read wrong bits from {len(looped):,} of "
            f"{count_of(read, 'device')}, of which the plan's criteria fail "
            f"{f'only {failed:,}' if failed else 'none'}."
        )
    yield from partly_tested(records)
    if moved := {each.device for each in records.deltas if each.failed}:
        yield f"Beyond a delta limit: {count_of(len(moved), 'device')}."
    if records.is_final:
        yield from unjudged(records)


def _about_lots(lots: LotVerdicts) -> str:
    if len(lots.lots) > 1 and len(same := {lot.disposition for lot in lots.lots}) == 1:
        every = "Both" if len(lots.lots) == 2 else f"All {len(lots.lots)}"
        return f"{every} lots {_LOTS_ARE[same.pop()]}"
    phrases = []
    for disposition in reversed(BY_SEVERITY):
        if names := [lot_name(lot.lot) for lot in lots.lots if lot.disposition == disposition]:
            phrases.append(f"{Named('Lot', names)} {_LOTS_ARE[disposition]}")
    return ". ".join(phrases) or "No device has a result"
