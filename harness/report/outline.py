"""The order of a report: the verdict first, then what was done, then each analysis."""

from collections.abc import Callable, Iterable
from typing import Any

from harness.report import as_run, bits, electrical, reliability, retention, summary
from harness.report.blocks import Block, Chapter, Marked, Section, Table, percent, section, words
from harness.results.answers import Unavailable, count_of
from harness.results.campaigns import CampaignResults, Results
from harness.results.rates import FailureRate

# Each analysis: its key in the results, its title and its layout.
_ANALYSES: tuple[tuple[str, str, Callable[[Any], Iterable[Block]]], ...] = (
    ("lot_verdicts", "Lot verdicts", reliability.lot_verdicts),
    ("fit_rate", "Failure rate", reliability.failure_rate),
    ("life", "Device life", reliability.life),
    ("step_stress", "Step stress", reliability.step_stress),
    ("signatures", "Failing bits", bits.signatures),
    ("error_rate", "Bit-error growth", bits.error_rates),
    ("retention", "Retention", retention.retention),
    ("drift", "Parametric drift", electrical.drift),
    ("shmoo", "Shmoo", electrical.shmoo),
    ("supply_ramp", "Supply ramp", electrical.supply_ramps),
)


def chapters(results: Results) -> list[Chapter]:
    each = [_chapter(campaign) for campaign in results.campaigns]
    return each if len(each) == 1 else [_overview(results), *each]


def _chapter(campaign: CampaignResults) -> Chapter:
    records, verdict = campaign.records, campaign.verdict
    sections = [
        section("Assumptions", summary.assumptions(campaign)),
        section("Record", as_run.record(campaign)),
        section("Conditions as run", as_run.conditions(campaign)),
        section("Instruments", as_run.instruments(campaign)),
        section("Deviations", as_run.deviations(campaign)),
        section("Readouts by lot", [*as_run.readouts(campaign), *as_run.devices(campaign)]),
        *_analyses(campaign),
    ]
    return Chapter(
        title=records.status.name,
        subtitle=f"{records.path.name}, {records.status.state}",
        simulated=campaign.simulated,
        verdict=verdict.headline,
        tone=reliability.TONES[verdict.outcome],
        details=verdict.details,
        headlines=summary.headlines(campaign),
        sections=[each for each in sections if each.blocks],
    )


def _analyses(answers: CampaignResults | Results) -> list[Section]:
    sections, reasons = [], []
    for key, title, layout in _ANALYSES:
        answer = getattr(answers, key, None)
        if isinstance(answer, Unavailable):
            reasons.append((title, answer.reason))
        elif answer is not None:
            sections.append(section(title, layout(answer)))
    return [*sections, section("Not computed", [Table((), reasons, brief=True)])]


def _bound(rate: FailureRate | Unavailable) -> str | None:
    """Campaigns may differ in their use temperature and confidence, so each states its own."""
    if isinstance(rate, Unavailable):
        return None
    pooled = rate.rates.pooled
    return f"{words(pooled.fit, 3)} ({rate.use_temperature_c:g} °C, {percent(pooled.confidence)})"


def _overview(results: Results) -> Chapter:
    rows = [
        (
            each.records.status.name,
            str(each.records.path),
            Marked("SIMULATED", "bad") if each.simulated else "real",
            each.records.status.state,
            Marked(each.verdict.headline, reliability.TONES[each.verdict.outcome]),
            _bound(each.fit_rate),
        )
        for each in results.campaigns
    ]
    listed = Table(
        ("Campaign", "Database", "Data", "State", "Verdict", "FIT at most"), rows, brief=True
    )
    pooled = results.fit_rate
    sections = [section("Campaigns", [listed])]
    if not (isinstance(pooled, Unavailable) and pooled == results.life):
        sections += _analyses(results)
    apart = isinstance(pooled, Unavailable)
    return Chapter(
        title=f"{count_of(len(rows), 'campaign')} together",
        subtitle="Each campaign follows in full, with its own assumptions",
        simulated=results.simulated,
        verdict="Not pooled" if apart else "Failure rate and life are pooled",
        tone="doubt" if apart else "plain",
        details=[pooled.reason] if isinstance(pooled, Unavailable) else [],
        headlines=[] if isinstance(pooled, Unavailable) else [summary.fit_headline(pooled)],
        sections=[each for each in sections if each.blocks],
    )
