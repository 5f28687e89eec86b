"""The readout table, and each lot's verdict."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import pandas as pd

from analysis.acceptance import LotAcceptance, PdaResult, judge_pda, lot_acceptance
from analysis.errors import AnalysisError
from harness.plan.analysis import AnalysisSettings
from harness.results.answers import Unavailable, attempt, count_of
from harness.results.fates import Fate
from harness.results.records import Records

Disposition = Literal["accept", "undecided", "resubmit", "reject"]
BY_SEVERITY: tuple[Disposition, ...] = ("accept", "undecided", "resubmit", "reject")
_OUTCOMES = ("passed", "failed", "not measured", "station error", "unfinished")


@dataclass(frozen=True)
class LotVerdict:
    lot: str
    disposition: Disposition
    reason: str
    devices: int
    failed: int
    undecided: int
    failed_before_stress: int
    discounted: int
    acceptance: LotAcceptance | None
    pda: PdaResult | None


@dataclass(frozen=True)
class LotVerdicts:
    lots: list[LotVerdict]
    warnings: tuple[str, ...]


def lot_name(lot: str) -> str:
    return lot or "(no lot)"


def readout_table(records: Records, fates: Sequence[Fate]) -> pd.DataFrame:
    """Count each lot's devices by outcome at each readout. `new_failures` are first failures."""
    outcomes = records.outcomes
    failed = outcomes["outcome"] == "failed"
    first = failed & (failed.groupby(outcomes["device"]).cumsum() == 1)
    counts = pd.DataFrame(
        {
            "lot": outcomes["device"].map({fate.device: fate.lot for fate in fates}),
            "readout_hours": outcomes["readout_hours"],
            **{name.replace(" ", "_"): outcomes["outcome"] == name for name in _OUTCOMES},
            "new_failures": first,
            "zero_failing_bits": (outcomes["outcome"] == "passed")
            & (outcomes["failing_bits"] == 0),
        }
    )
    return counts.groupby(["lot", "readout_hours"], dropna=False).sum().reset_index()


def judge_lots(fates: Sequence[Fate], settings: AnalysisSettings) -> LotVerdicts:
    if settings.allowed_failures_per_lot is None and settings.pda_percent is None:
        raise AnalysisError(
            "No rule for accepting a lot is set. Set allowed_failures_per_lot or pda_percent."
        )
    lots: dict[str, list[Fate]] = {}
    for fate in fates:
        lots.setdefault(fate.lot, []).append(fate)
    verdicts = [_judge(lot, own, settings) for lot, own in sorted(lots.items())]
    warnings = [
        f"Lot {verdict.lot}: {warning}"
        for verdict in verdicts
        for rule in (verdict.acceptance, verdict.pda)
        if rule and verdict.disposition != "undecided"
        for warning in rule.warnings
    ]
    return LotVerdicts(verdicts, tuple(warnings))


def _judge(lot: str, fates: Sequence[Fate], settings: AnalysisSettings) -> LotVerdict:
    """A device without a result is no pass: the verdict must hold even if all such had failed."""
    tally = Counter(fate.result for fate in fates)
    failed, undecided = tally["failed"], tally["undecided"]
    sample = tally["passed"] + failed + undecided

    def rules(failures: int) -> tuple[Disposition, LotAcceptance | None, PdaResult | None]:
        acceptance = pda = None
        dispositions: list[Disposition] = []
        if settings.allowed_failures_per_lot is not None:
            acceptance = lot_acceptance(
                sample,
                failures,
                allowed_failures=settings.allowed_failures_per_lot,
                confidence=settings.bounds_percent / 100,
            )
            dispositions.append("accept" if acceptance.accepted else "reject")
        if settings.pda_percent is not None:
            submitted = sample + tally["discounted"]
            pda = judge_pda(submitted, failures, pda_percent=settings.pda_percent)
            dispositions.append(pda.disposition)
        return max(dispositions, key=BY_SEVERITY.index), acceptance, pda

    disposition: Disposition = "undecided"
    acceptance = pda = None
    if not sample:
        reason = "no device that counts entered the stress"
    elif isinstance(found := attempt(rules, failed), Unavailable):
        reason = found.reason
    else:
        disposition, acceptance, pda = found
        allowed = min(rule.allowed_failures for rule in (acceptance, pda) if rule)
        reason = f"{failed} of {sample} failed, and {allowed} may"
        if undecided:
            reason += f"; no final result for {count_of(undecided, 'device')}"
            unproven = undecided == sample - failed and disposition == "accept"
            if unproven or rules(failed + undecided)[0] != disposition:
                disposition = "undecided"
    return LotVerdict(
        lot=lot,
        disposition=disposition,
        reason=reason,
        devices=len(fates),
        failed=failed,
        undecided=undecided,
        failed_before_stress=tally["failed before stress"],
        discounted=tally["discounted"],
        acceptance=acceptance,
        pda=pda,
    )
