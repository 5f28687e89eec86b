"""The few words that a reader needs first."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from analysis.checks import some_of
from harness.results.answers import Unavailable, count_of
from harness.results.fates import Fate
from harness.results.lots import BY_SEVERITY, LotVerdicts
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
    status, tally = records.status, Counter(fate.result for fate in fates)
    final = status.state == "finished" or records.plan is None
    failed, undecided = tally["failed"], tally["undecided"]
    stressed = failed + undecided + tally["passed"]
    when = " under stress" if len(records.stress) else ""
    count = f"{failed or 'None'} of {count_of(stressed, 'device')} failed{when}"
    outcome: Outcome = "failures" if failed else "undecided" if undecided else "no failures"
    if not (failed or len(records.stress)):
        judged = records.outcomes[records.outcomes["outcome"].isin(("passed", "failed"))]
        before = tally["failed before stress"]
        outcome = "failures" if before else "undecided"
        tested = count_of(judged["device"].nunique(), "device")
        count = f"{before or 'None'} of {tested} failed, with no stress on record"
        if judged.empty:
            count = "No device has a result"
    headline, details = count + ("" if final else " so far"), []
    if isinstance(lots, LotVerdicts):
        outcome = max(
            (lot.disposition for lot in lots.lots), key=BY_SEVERITY.index, default="undecided"
        )
        details.append(f"{headline}.")
        headline = _about_lots(lots)
    if not final:
        details.append(
            f"The campaign is not finished: it is {status.state}, with {status.stress_hours:,.1f} "
            f"of {status.planned_hours:,g} stress hours earned. Every figure may change."
        )
    elif undecided and len(records.stress):
        details.append(f"No final result, which is not a pass: {count_of(undecided, 'device')}.")
    if tally["failed before stress"] and len(records.stress):
        before_stress = count_of(tally["failed before stress"], "device")
        details.append(f"Failed at 0 h, which is not a stress failure: {before_stress}.")
    if tally["discounted"]:
        details.append(f"Discounted by the operator: {count_of(tally['discounted'], 'device')}.")
    if deviations := sum(event["severity"] in ("deviation", "alarm") for event in records.events):
        details.append(f"The log has {count_of(deviations, 'deviation')} from the plan.")
    if status.alarm:
        details.append(f"ALARM: {status.alarm}")
    return Verdict(outcome, headline, final, details)


def _about_lots(lots: LotVerdicts) -> str:
    if len(lots.lots) > 1 and len(same := {lot.disposition for lot in lots.lots}) == 1:
        return f"All {len(lots.lots)} lots {_LOTS_ARE[same.pop()]}"
    phrases = []
    for disposition in reversed(BY_SEVERITY):
        if names := [lot.lot or "(no lot)" for lot in lots.lots if lot.disposition == disposition]:
            phrases.append(f"Lot{'s' * (len(names) > 1)} {some_of(names)} {_LOTS_ARE[disposition]}")
    return ". ".join(phrases) or "No device has a result"
