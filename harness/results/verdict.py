"""The few words that a reader needs first."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

from analysis.checks import some_of
from harness.results.answers import Unavailable, count_of
from harness.results.fates import Fate, Result
from harness.results.lots import BY_SEVERITY, LotVerdicts, lot_name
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


def reach_verdict(
    records: Records, fates: Sequence[Fate], lots: LotVerdicts | Unavailable
) -> Verdict:
    tally = Counter(fate.result for fate in fates)
    final = records.status.state == "finished" or records.plan is None
    outcome, count = _about_devices(records, tally)
    headline = count if final else f"{count} so far"
    details = list(_details(records, tally, final))
    if isinstance(lots, Unavailable):
        return Verdict(outcome, headline, final, details)
    dispositions = [lot.disposition for lot in lots.lots] or ["undecided"]
    worst = max(dispositions, key=BY_SEVERITY.index)
    return Verdict(worst, _about_lots(lots), final, [f"{headline}.", *details])


def _about_devices(records: Records, tally: Counter[Result]) -> tuple[Outcome, str]:
    failed, undecided = tally["failed"], tally["undecided"]
    if failed or not records.stress.empty:
        stressed = count_of(failed + undecided + tally["passed"], "device")
        when = "" if records.stress.empty else " under stress"
        outcome: Outcome = "failures" if failed else "undecided" if undecided else "no failures"
        return outcome, f"{failed or 'None'} of {stressed} failed{when}"
    judged = records.outcomes[records.outcomes["outcome"].isin(("passed", "failed"))]
    before_stress, tested = tally["failed before stress"], judged["device"].nunique()
    outcome = "failures" if before_stress else "undecided"
    if not tested:
        return outcome, "No device has a result"
    count = f"{before_stress or 'None'} of {count_of(tested, 'device')}"
    return outcome, f"{count} failed, with no stress on record"


def _details(records: Records, tally: Counter[Result], final: bool) -> Iterator[str]:
    status, stressed = records.status, not records.stress.empty
    if not final:
        yield (
            f"The campaign is not finished: it is {status.state}, with {status.stress_hours:,.1f} "
            f"of {status.planned_hours:,g} stress hours earned. Every figure may change."
        )
    elif stressed and (undecided := tally["undecided"]):
        yield f"No final result, which is not a pass: {count_of(undecided, 'device')}."
    if stressed and (before_stress := tally["failed before stress"]):
        yield f"Failed at 0 h, which is not a stress failure: {count_of(before_stress, 'device')}."
    if discounted := tally["discounted"]:
        yield f"Discounted by the operator: {count_of(discounted, 'device')}."
    if passed := len(records.discounted) - discounted:
        yield (
            f"Discounted by the operator, yet passed: {count_of(passed, 'device')}. The pass "
            "counts, but bit errors, retention and drift are left out."
        )
    if deviations := len(records.deviations):
        yield f"The log has {count_of(deviations, 'deviation')} from the plan."
    if status.alarm:
        yield f"ALARM: {status.alarm}"


def _about_lots(lots: LotVerdicts) -> str:
    if len(lots.lots) > 1 and len(same := {lot.disposition for lot in lots.lots}) == 1:
        return f"All {len(lots.lots)} lots {_LOTS_ARE[same.pop()]}"
    phrases = []
    for disposition in reversed(BY_SEVERITY):
        if names := [lot_name(lot.lot) for lot in lots.lots if lot.disposition == disposition]:
            phrases.append(f"Lot{'s' * (len(names) > 1)} {some_of(names)} {_LOTS_ARE[disposition]}")
    return ". ".join(phrases) or "No device has a result"
