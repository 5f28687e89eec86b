"""What each readout found, and the devices that did not pass."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace

from analysis.checks import Named, some_of
from harness.campaign.disposition import Disposition, Result
from harness.campaign.evidence import Outcome
from harness.report.blocks import (
    Block,
    Marked,
    Table,
    Text,
    between,
    hours,
    warnings,
    words,
)
from harness.results.answers import Row, groups_of, rows_of
from harness.results.campaigns import CampaignResults
from harness.results.controls import Controls
from harness.results.lots import CONTROLS, lot_name

_READOUTS_ACROSS = 8


def by_lot(campaign: CampaignResults) -> Iterator[Block]:
    counts = rows_of(campaign.readouts)
    if not counts:
        yield Text("No readout has given a device a pass or a fail.", brief=True)
        return
    found = {(row["lot"], row["readout_hours"]): row for row in counts}
    counted = campaign.readouts[campaign.readouts["lot"] != CONTROLS].drop(columns="lot")
    totals = counted.groupby("readout_hours", dropna=False).sum()
    by_time = {row["readout_hours"]: row for row in rows_of(totals.reset_index())}
    lots, times = sorted({lot for lot, _ in found} - {CONTROLS}), list(by_time)
    while times and not any(by_time[times[-1]][name.replace(" ", "_")] for name in Outcome):
        times.pop()
    outcomes = campaign.records.outcomes
    few = outcomes[(outcomes["outcome"] == "passed") & (outcomes["failing_bits"] > 0)]["device"]
    judged = campaign.records.judged
    judged = judged[~judged["device"].isin(campaign.records.controls)]
    # A tester that counts no bits can still fail a device for them.
    has_bits = (judged["failing_bits"] > 0) | (judged["cause"] == "array")
    any_bit = {at: f"{b.sum()} / {len(b)}" for at, b in has_bits.groupby(judged["readout_hours"])}
    for start in range(0, len(times), _READOUTS_ACROSS):
        shown = times[start : start + _READOUTS_ACROSS]
        rows = [[lot_name(lot), *(_tally(found.get((lot, at))) for at in shown)] for lot in lots]
        if len(lots) > 1:
            rows.append(["Total", *(_tally(by_time[at]) for at in shown)])
        if len(few):
            rows.append(["Any bad bit", *map(any_bit.get, shown)])
        if campaign.records.controls:
            rows.append(["Controls", *(_tally(found.get((CONTROLS, at))) for at in shown)])
        caption = "" if start else "Devices failing / tested"
        yield Table(("Lot", *map(hours, shown)), rows, caption, brief=True)
    if times and len(times) < len(by_time):
        yield Text(f"After the readout at {hours(times[-1])}, no device was left to read.", True)
    yield Text(
        "A failed device that stays in the test shows at each readout that it fails, and is new at "
        "the first. A device is tested only if it failed or every one of its runs was measured."
    )
    if len(few):
        limit = campaign.records.settings.failed_when_bits
        yield Text(
            f"A pass is not zero failures: {few.nunique():,} of the devices passed a readout with "
            f"some failing bits, fewer than the {limit:,} that fail a device."
        )


def devices(campaign: CampaignResults) -> Iterator[Block]:
    final = campaign.verdict.final
    order = (Result.FAILED, Result.FAILED_BEFORE_STRESS, Result.DISCOUNTED, Result.UNDECIDED)
    listed = [
        device
        for result in order
        for device in by_serial(campaign.devices)
        if device.result == result and (result != Result.UNDECIDED or final or device.note)
    ]
    yield Table(
        ("Device", "Lot", "Result", "Cause", "Failed at (h)", "Readout", "Earned (h)", "Note"),
        [_disposition_row(device) for device in listed],
        "Devices that did not pass. Hours are earned stress hours.",
        brief=True,
    )
    pulled = campaign.records.devices.dropna(subset="pulled_reason")
    yield Table(
        ("Reason", "Count", "Devices"),
        [
            (labels["pulled_reason"], len(own), some_of(own["device"]))
            for labels, own in groups_of(pulled, ["pulled_reason"])
        ],
        "Devices pulled from the test, which keep their hours",
    )


def by_serial(devices: Iterable[Disposition]) -> list[Disposition]:
    """Put 9 before 10."""

    def key(device: Disposition) -> str:
        return re.sub(r"\d+", lambda digits: digits[0].zfill(20), device.device)

    return sorted(devices, key=key)


def controls(found: Controls) -> Iterator[Block]:
    headers = {
        "readout_hours": "Readout (h)",
        "group": "Devices",
        "tested": "Tested",
        "failed": "Failed",
        "median_failing_bits": "Failing bits, median",
        "most_failing_bits": "Failing bits, most",
    }
    table = Table.of_frame(
        found.readouts, headers, "Failing bits are those of a device's worst run"
    )
    yield replace(table, brief=True)
    who = Named("Control", found.devices)
    yield Text(
        f"{who} had no stress, and {who:is|are} in no failure rate or lot verdict. Any retention "
        "or drift that was measured stands beside that of the stressed cells."
    )
    yield warnings(found.warnings)


def _disposition_row(device: Disposition) -> tuple[object, ...]:
    when = None
    if by_hours := device.failed_by_hours:
        exact = device.good_until_hours == by_hours
        when = words(by_hours) if exact else between(device.good_until_hours, by_hours, 4)
    result = Marked(device.result, "bad" if device.result == Result.FAILED else "doubt")
    found = None if device.readout_hours is None else hours(device.readout_hours)
    return (
        device.device,
        device.lot,
        result,
        device.cause,
        when,
        found,
        device.stress_hours or (0 if device.readout_hours == 0 else None),
        device.note,
    )


def _tally(counts: Row | None) -> Marked | None:
    if counts is None:
        return None
    failed, tested = counts["failed"], counts["failed"] + counts["passed"]
    lines = [f"{failed} / {tested}"] if tested else []
    if failed != counts["new_failures"]:
        lines.append(f"{counts['new_failures']} new")
    others = [
        f"{counts[key]} {key.replace('_', ' ')}"
        for key in ("not_measured", "station_error", "unfinished", "out_after_failing")
        if counts[key]
    ]
    return Marked("\n".join(lines + others), "bad" if failed else "doubt" if others else "plain")
