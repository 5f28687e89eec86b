"""What was done: the conditions, the instruments, the entries and the deviations."""

import hashlib
from collections import Counter
from collections.abc import Iterator
from datetime import UTC, datetime
from importlib.metadata import version

import pandas as pd

from analysis.checks import some_of
from harness.campaign.events import Entry, EntryKind, EventKind
from harness.plan.limits import PROFILE_BASIS, PROFILES
from harness.plan.model import Plan
from harness.report import plots
from harness.report.blocks import (
    Block,
    Marked,
    Photograph,
    Plot,
    Table,
    Text,
    hours,
    utc,
    warnings,
)
from harness.report.parts import part_rows
from harness.report.photographs import photograph
from harness.results.answers import groups_of, rows_of
from harness.results.campaigns import CampaignResults
from harness.results.records import Records

_MOST_LEVELS = 20


def record(campaign: CampaignResults) -> Iterator[Block]:
    records = campaign.records
    yield Table((), list(_record_rows(records)))
    yield Table(
        ("File", "Format", "Readout", "Imported", "SHA-256"),
        [
            (
                e.file_name,
                e.format,
                hours(e.readout_hours),
                utc(e.utc_s),
                e.sha256[:16] + "…",
            )
            for e in records.imports
        ],
        "Imported results",
    )


def conditions(campaign: CampaignResults) -> Iterator[Block]:
    records, plan = campaign.records, campaign.records.plan
    if plan is None:
        yield Text("The results were imported, so this harness measured none of their stress.")
        yield _tests(records)
        return
    yield Table(
        (
            "Board",
            "Cell",
            "Planned",
            "Earned (h)",
            "Measured (°C)",
            "Junction (°C)",
            "Supply (V)",
            "Power (W)",
            "Hours are",
        ),
        list(_stress_rows(records)),
        "Stress, as means over the hours earned. Power is for one device.",
    )
    gaps = records.gaps.groupby(["board", "cause"])["length_s"].agg(["size", "sum", "max"])
    yield Table(
        ("Board", "Because", "Gaps", "In all (minutes)", "Longest (minutes)"),
        [
            (g["board"], g["cause"], g["size"], g["sum"] / 60, g["max"] / 60)
            for g in rows_of(gaps.reset_index())
        ],
        "Gaps in the stress, which earned nothing",
    )
    yield _tests(records)
    yield Table((), list(_standard_rows(plan)), f"Standard profile: {plan.standard.profile}")
    yield Text(PROFILE_BASIS[plan.standard.profile])
    changed = [
        key
        for key, value in PROFILES[plan.standard.profile].items()
        if getattr(plan.standard, key) != value
    ]
    if changed:
        yield warnings([f"The plan departs from the profile in {', '.join(changed)}."])
    if (charts := campaign.charts) and any(len(trace.hours) for trace in charts.traces):
        description = "Temperature, supply voltage and supply current over the campaign"
        stress_v = set(records.stress["voltage_v"])
        yield Plot(description, lambda: plots.conditions(charts, stress_v), dense=True)


def instruments(campaign: CampaignResults) -> Iterator[Block]:
    records = campaign.records
    changed = any(each.until_utc_s for each in records.instruments)
    rows = []
    for each in records.instruments:
        who, due = each.identity, each.calibration_due
        how = "simulated" if who.simulated else "worked by hand" if each.attested else ""
        how = "" if "simulat" in who.model else how
        ended = datetime.fromtimestamp(each.until_utc_s or records.header.updated_utc_s, UTC)
        until = utc(each.until_utc_s) if each.until_utc_s else "the last record"
        rows.append(
            (
                each.name,
                each.role,
                " ".join(filter(None, (who.maker, who.model, how and f"({how})"))),
                who.serial,
                who.firmware,
                f"{utc(each.from_utc_s)} to {until}" if changed else None,
                each.calibrated_on or Marked("not recorded", "doubt"),
                Marked(f"{due} (lapsed)", "bad") if due and due < str(ended.date()) else due,
            )
        )
    headers = ("Name", "Role", "Model", "Serial", "Firmware", "In use", "Calibrated", "Due")
    yield Table(headers, rows)
    for limit in dict.fromkeys(each.limitation for each in records.instruments if each.limitation):
        yield Text(limit, brief=True)


def entries(campaign: CampaignResults) -> Iterator[Block]:
    records = campaign.records
    yield Table(
        ("No.", "When", "Who", "Device", "What", "Why"),
        [
            (
                each.entry_id,
                _moment(each.time_utc),
                each.author,
                each.device,
                f"Note: {each.message}" if each.kind == EntryKind.NOTE else each.message,
                each.reason,
            )
            for each in records.entries
        ],
        brief=True,
        most_rows=len(records.entries),
    )
    if (records.status.revision or 1) > 1:
        yield Table(
            ("Revision", "Made by", "Results", "At the readouts (h)"),
            list(_revision_rows(records)),
            "Each revision of the plan, and the results that ran under it. Correcting a serial or "
            "a socket makes one too, as the plan lists them",
        )
    for entry_id, attachment in records.attachments:
        digest = hashlib.sha256(attachment.content).hexdigest()[:16]
        about = f"Attached to entry {entry_id}: {attachment.file_name} (SHA-256 {digest}…)"
        yield Text(about)
        if picture := photograph(attachment.content):
            yield Photograph(attachment.file_name, picture)


def deviations(campaign: CampaignResults) -> Iterator[Block]:
    events, serious = campaign.records.events, campaign.records.deviations
    if not serious and campaign.records.plan:
        yield Text("No deviation from the plan was logged.")
    yield Table(
        ("Time", "Elapsed (h)", "Kind", "What happened"),
        [
            (
                _moment(each.time_utc),
                each.elapsed_hours,
                Marked(f"alarm: {each.kind}", "bad") if each.severity == "alarm" else each.kind,
                each.message,
            )
            for each in serious
        ],
        most_rows=2000,
    )
    warned = [each for each in events if each.severity == "warning"]
    yield warnings(
        f"On import: {each.message}" for each in warned if each.kind == EventKind.IMPORTED
    )
    if lesser := Counter(each.kind for each in warned if each.kind != EventKind.IMPORTED):
        listed = ", ".join(f"{kind} ({count:,})" for kind, count in lesser.items())
        yield Text(f"The events view also has these warnings: {listed}.")


def _record_rows(records: Records) -> Iterator[tuple[str, object]]:
    plan, status = records.plan, records.status
    yield "Database", records.path.name
    yield "State", status.state
    if plan:
        started = next((e.time_utc for e in records.events if e.kind == EventKind.STARTED), None)
        yield "Operator", plan.operator or Marked("not recorded", "doubt")
        yield "Started", _moment(started) if started else "not yet"
        yield "Last record", _moment(status.updated_utc)
        yield "Revision of the plan", _revision(records)
        yield "Calendar hours", status.elapsed_hours
    if status.simulated:
        seed = records.header.dry_run_seed
        how = "simulated instruments or parts" if seed is None else f"a dry run, seed {seed}"
        yield "Source of the data", Marked(f"SIMULATED: {how}", "bad")
    if status.skipped_polls:
        skipped = f"The dry run skipped {status.skipped_polls:,} while the bench was steady."
        yield "Polls", f"{skipped} A real run takes them all."
    recorded, analysed = records.header.software_version, version("sdram-burnin")
    yield "Software", f"recorded by sdram-burnin {recorded}, analysed by {analysed}"
    yield from part_rows(records)
    if plan and plan.notes:
        yield "Notes", plan.notes


def _revision(records: Records) -> str:
    entry = _entry_of(records, number := records.status.revision)
    return f"{number}, since entry {entry.entry_id} ({entry.kind})" if entry else str(number)


def _entry_of(records: Records, revision: int | None) -> Entry | None:
    return next((each for each in records.entries if each.revision == revision), None)


def _revision_rows(records: Records) -> Iterator[tuple[object, ...]]:
    results = pd.concat([records.runs, records.measurements])
    for number in range(1, (records.status.revision or 1) + 1):
        entry, own = _entry_of(records, number), results[results["revision"] == number]
        yield (
            number,
            f"Entry {entry.entry_id}: {entry.message}" if entry else "The first plan",
            len(own),
            some_of(f"{at:g}" for at in sorted(set(own["readout_hours"].dropna()))),
        )


def _moment(iso: str) -> str:
    return utc(datetime.fromisoformat(iso).timestamp())


def _stress_rows(records: Records) -> Iterator[tuple[object, ...]]:
    means = ("measured_temperature_c", "junction_c", "measured_voltage_v", "power_w")
    keys = ["board", "cell", "temperature_c", "voltage_v", "attested"]
    for labels, own in groups_of(records.stress, keys):
        weights = own["stress_hours"] / own["stress_hours"].sum()
        yield (
            labels["board"],
            labels["cell"],
            f"{labels['temperature_c']:g} °C, {labels['voltage_v']:g} V",
            own.groupby("device")["stress_hours"].sum().max(),
            *(round(float((own[name] * weights).sum()), 3) for name in means),
            Marked("attested", "doubt") if labels["attested"] else "measured",
        )


def _tests(records: Records) -> Table:
    headers = ("Test", "Kind", "Devices", "Temperatures (°C)", "Supplies (V)", "Patterns")
    return Table(headers, list(_test_rows(records)), "Readout tests")


def _test_rows(records: Records) -> Iterator[tuple[object, ...]]:
    values = records.measurements.assign(kind="parametric", pattern=records.measurements["name"])
    for results in (records.runs, values):
        for labels, own in groups_of(results, ["test", "kind"]):
            levels = [
                sorted(own[name].dropna().unique()) for name in ("temperature_c", "voltage_v")
            ]
            yield (
                labels["test"],
                labels["kind"],
                own["device"].nunique() or None,
                *(some_of((f"{level:g}" for level in each), _MOST_LEVELS) for each in levels),
                some_of(own["pattern"].unique(), separator="; "),
            )


def _standard_rows(plan: Plan) -> Iterator[tuple[str, str]]:
    limits = plan.standard
    yield (
        "Stress is earned within",
        f"−{limits.temperature_below_c:g} to +{limits.temperature_above_c:g} °C, and "
        f"±{limits.voltage_tolerance_percent:g}% of the supply",
    )
    yield "Readouts are made within", f"±{limits.readout_tolerance_c:g} °C"
    yield "Bias stays on while cooling to", f"{limits.cool_down_c:g} °C"
    if limits.readout_window_hours:
        made_up = f"with {limits.make_up_hours:g} h more stress if it is missed"
        yield "Readout window", f"{limits.readout_window_hours:g} h, {made_up}"
    if limits.unbroken_final_hours:
        yield "Unbroken stress at the end", f"{limits.unbroken_final_hours:g} h"
