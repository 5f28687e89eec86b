"""The data package, read back by other people's parsers, and a report that agrees with itself."""

import io
import re
import shutil
from dataclasses import replace
from pathlib import Path

import junitparser
import pypdf
import pytest
from PIL import Image

from analysis.wording import safe_duration
from harness.report import pdf, plots, write_report
from harness.report.blocks import Plot, Section, Table, Text
from harness.report.outline import chapters, document
from harness.results import analyze
from harness.results.campaigns import read_results
from harness.store import reading
from tests.harness.campaigns import dry_run, write_plan
from tests.harness.results.staging import PERFECT, measure, results_of, sweep_at

FORMAT_1 = Path(__file__).parents[2] / "fixtures" / "format-1"
HOSTILE = '<img src="x"/> & <b>'


def pages_of(path):
    return [" ".join(page.extract_text().split()) for page in pypdf.PdfReader(path).pages]


@pytest.fixture
def without_plots(monkeypatch):
    monkeypatch.setattr(pdf, "_picture", lambda plot, simulated: pdf.Spacer(0, 0))


def chapter_of(path, **overrides):
    (chapter,) = chapters(analyze(path, overrides=overrides), {})
    return chapter


def blocks(chapter, title, kind):
    (section,) = (each for each in chapter.sections if each.title == title)
    return [block for block in section.blocks if isinstance(block, kind)]


def rows(table):
    return [dict(zip(table.headers, map(str, row), strict=True)) for row in table.cells()]


def test_the_package_of_a_campaign(burnin, tmp_path):
    plan = write_plan(
        tmp_path,
        "serial,lot,board,site,date code\nA1,L1,A,1,0436\n試2,L1,A,2,0436\n",
        customer="Orbital Works",
        order="PO-1",
        operator="Night shift",
        parts={"sdram": {"part_number": "SD256-16"}},
        tests=[
            {"kind": "functional", "patterns": ["zeros"]},
            {"kind": "supply-current", "modes": ["read", "standby"]},
        ],
        analysis={"delta_limits": [{"name": "* current", "percent": 50}], "pda_percent": 5},
        simulation=PERFECT,
    )
    db, out = dry_run(plan).db, tmp_path / "report.pdf"
    Image.new("RGB", (900, 40), "red").save(tmp_path / "socket.png")
    noted = burnin("note", db, HOSTILE, "--by", "Day shift", "--attach", tmp_path / "socket.png")
    assert noted.status == 0
    assert burnin("report", db, "--out", out, "--order", "PO-2").status == 0

    pages, digest = pages_of(out), results_of(db)["data_sha256"]
    for expected in ("Orbital Works", "PO-2", "SD256-16", "0436", "Lot L1 accepted"):
        assert expected in pages[0]
    assert pages[0].count("Caveat:") == len(chapter_of(db).headlines) >= 2
    assert "Assumptions" in pages[1]
    for number, page in enumerate(pages, start=1):
        assert "SIMULATED DATA" in page
        assert digest[:16] in page
        assert re.search(rf"Page {number} of {len(pages)}\b", page)
    text = " ".join(pages)
    traveller = text[text.rindex("Traveller") : text.rindex("Every device")]
    order = ("Readout at 0 h", "SIM0001", "Night shift", "Stress to 1 h", "Readout at 2 h")
    assert sorted(order, key=traveller.index) == list(order)
    assert f"{HOSTILE} Day shift" in traveller
    assert re.search(r"A1 read current .* ±[\d.]+ pass", text)
    assert "each device's standby current is its board's mean" in text
    assert "[U+8A66]2" in text
    assert all(each in pages[-1] for each in (digest, "Quality assurance", "Signature"))
    assert sum(len(page.images) for page in pypdf.PdfReader(out).pages) >= 2


def test_any_amount_of_text_fits_the_pages(burnin, staged, tmp_path, without_plots):
    burnin("note", staged.path, "word " * 1900 + "x" * 400 + " end")
    staged.sql("UPDATE campaign SET name = ?", "WIDE " * 20)
    write_report(staged.path, tmp_path / "a.pdf", identity={"customer": "long " * 3000})
    pages = pages_of(tmp_path / "a.pdf")
    assert "Assumptions" in pages[1]
    assert sum(page.count("word") for page in pages) >= 2 * 1900


def test_the_checksum_follows_the_data_and_not_the_file(burnin, staged, tmp_path):
    first = staged.results()["data_sha256"]
    burnin("backup", staged.path, "--out", tmp_path / "copy.db")
    assert results_of(tmp_path / "copy.db", use_temperature_c=70.0)["data_sha256"] == first
    seen = {first}
    for edit in (
        lambda: staged.locate("A1", 1, [(1, 2)]),
        lambda: staged.sql("UPDATE bits SET packed = packed + 4"),
        lambda: staged.sql("UPDATE stress SET earned_s = earned_s + 1e-6"),
        lambda: burnin("note", staged.path, "Seen."),
    ):
        edit()
        seen.add(staged.results()["data_sha256"])
    assert len(seen) == 5


def test_the_checksum_is_the_same_whether_or_not_the_bits_are_analysed(staged):
    staged.locate("A1", 1, [(1, 2), (3, 4)]).locate("A2", 2, [(5, 6)])
    analysed = staged.results()["data_sha256"]
    # An import that was killed leaves bits of no run, which the next one clears away.
    staged.sql("INSERT INTO bits (packed) VALUES (7)")
    with reading(staged.path) as store:
        assert store.checksum.sha256() == analysed


def test_a_signed_checksum_holds_in_later_releases(tmp_path):
    shutil.copy(FORMAT_1 / "campaign.db", tmp_path)
    digest = results_of(tmp_path / "campaign.db")["data_sha256"]
    assert digest == "164ce4393e69a11a9c527eea064e1cfea81668129762a8355658e9662238fe0b"


def test_junit_has_a_case_for_each_device(burnin, staged, tmp_path):
    staged.fail("A1", 2).spoil("A2", 3, "not measured")
    staged.sql("UPDATE devices SET lot = ? WHERE lot = 'L2'", "<L\x012>")
    staged.sql("UPDATE campaign SET plan_json = json_set(plan_json, '$.analysis.pda_percent', 5.0)")
    done = burnin("export", staged.path, "--format", "junit", "--out", tmp_path / "a.xml", "--json")
    assert done.json["rows"] == {"devices": 5, "lots": 2}
    report = junitparser.JUnitXml.fromfile(str(tmp_path / "a.xml"))
    clean, mixed = report
    assert clean.name == "SIMULATED Test: <L[U+0001]2>"
    assert all(case.is_passed for case in clean)
    kinds = {case.name: [type(each).__name__ for each in case.result] for case in mixed}
    assert kinds == {"lot verdict": ["Error"], "A1": ["Failure"], "A2": ["Error"], "A3": []}
    assert (report.tests, report.failures, report.errors) == (7, 1, 2)
    again = burnin("export", staged.path, "--format", "junit", "--out", tmp_path / "a.xml")
    assert (again.status, "never overwritten" in again.err) == (2, True)


def test_the_verdict_sets_the_exit_status_only_when_asked(burnin, staged, tmp_path, without_plots):
    def status(*options):
        return burnin("analyze", staged.path, "--json", *options).status

    rule = ("--set", "allowed_failures_per_lot=0", "--fail-on-reject")
    assert status(*rule) == 0
    staged.spoil("A1", 3, "not measured")
    assert status(*rule) == 4
    staged.fail("A2", 2)
    assert (status(), status(*rule), status("--fail-on-reject")) == (0, 3, 3)
    assert burnin("report", staged.path, "--out", tmp_path / "a.pdf", *rule).status == 3
    assert "Lot L1 rejected" in pages_of(tmp_path / "a.pdf")[0]


def test_the_safe_interval_is_the_same_in_headline_sentence_table_plot_and_json(staged):
    for celsius in (45, 85):
        for hours in (0, 1, 2, 3):
            sweep_at(staged, "A1", celsius, hours)
    mission = {"mission_temperature_c": 95.0, "mission_years": 0.002}
    bound_s = staged.results(**mission)["refresh"]["pause_lower_bound_s"]
    chapter, written = chapter_of(staged.path, **mission), safe_duration(bound_s)
    assert next(h.value for h in chapter.headlines if h.label == "Safe refresh") == written
    assert f"refresh every {written} " in blocks(chapter, "Safe refresh", Text)[0].text
    assert rows(blocks(chapter, "Safe refresh", Table)[0])[-1]["Safe (90%)"] == written
    lines = blocks(chapter, "Safe refresh", Plot)[0].draw().axes[0].lines
    assert [list(line.get_ydata()) for line in lines if written in line.get_label()] == [[bound_s]]
    title = blocks(chapter, "Retention", Plot)[0].draw().get_suptitle()
    assert title.startswith("Part sdram")


def test_a_dead_row_is_not_headlined_as_growth(staged):
    for hours in (1, 2, 3):
        staged.locate("A1", hours, [(7, column) for column in range(512)])
    headlines = {each.label: each for each in chapter_of(staged.path).headlines}
    assert headlines["Worst bit-error growth"].value == "a step of 512 bits"
    assert "no upper bound" in headlines["Worst bit-error growth"].caveat


def test_a_code_that_copes_now_is_headlined_by_its_risk_at_the_end(staged):
    for hours in (1, 2, 3):
        staged.locate("A1", hours, [(0, 9 * n) for n in range(15 * hours)])
    (headline,) = (h for h in chapter_of(staged.path).headlines if h.label == "Error correction")
    assert headline.value == "over 99.9% risk"
    assert headline.detail.endswith("No word is lost now")


def test_a_rise_that_is_within_chance_is_not_headlined_as_a_rate(staged):
    headlines = chapter_of(staged.locate("A1", 3, [(7, 3)]).path).headlines
    assert next(h.value for h in headlines if h.label == "Worst bit-error growth") == "not shown"


def test_a_risk_that_rests_on_a_rise_within_chance_is_not_headlined(staged):
    chapter = chapter_of(staged.locate("A1", 3, [(7, 3)]).path)
    (headline,) = (each for each in chapter.headlines if each.label == "Error correction")
    assert headline.value == "no word lost now"
    assert "within chance" in headline.caveat
    (row,) = rows(blocks(chapter, "Error correction", Table)[0])
    assert row["Chance of any"].endswith("if it grows")


def test_growth_with_no_upper_bound_is_drawn_without_bands(staged):
    for hours in (1, 2, 3):
        staged.locate("A1", hours, [(0, 9 * n) for n in range(15 * hours)])
    plot, *_ = blocks(chapter_of(staged.path), "Bit-error growth", Plot)
    named = [text.get_text() for text in plot.draw().legends[0].get_texts()]
    assert "A1" in named and not any("%" in each for each in named)


def test_a_failure_before_the_stress_keeps_the_verdict_from_green(staged):
    assert chapter_of(staged.path).tone == "good"
    chapter = chapter_of(staged.fail("A1", 0).path)
    assert (chapter.verdict, chapter.tone) == ("None of 4 devices failed under stress", "doubt")


def test_the_signatures_share_a_page_with_the_checksum(staged):
    report = document(analyze(staged.path), {})
    (chapter,) = report.chapters
    for lines in range(30, 56, 5):
        sections = [Section("Filling", [Table((), [("a", "b")] * lines)]), chapter.sections[-1]]
        content = pdf.render_pdf(replace(report, chapters=[replace(chapter, sections=sections)]))
        last = pages_of(io.BytesIO(content))[-1]
        assert all(each in last for each in ("Sign-off", chapter.data_sha256, "Customer"))


def test_no_two_boards_look_alike_unless_they_are_named_together(staged):
    charts = read_results(staged.path, {}, for_report=True).campaigns[0].charts
    rail = next(each for each in charts.traces if each.quantity == "current_a")

    def legend(boards):
        traces = [replace(rail, source=f"rail {n}", board=str(n)) for n in range(boards)]
        found = plots.conditions(replace(charts, traces=traces)).axes[-1].get_legend()
        colours = {tuple(each.get_edgecolor()) for each in found.legend_handles}
        return [text.get_text() for text in found.get_texts()], len(colours)

    assert legend(10) == ([f"Board {n}" for n in range(10)], 10)
    assert legend(30) == (["All 30 boards"], 1)


def test_the_first_page_counts_the_devices_at_each_length_of_stress(staged):
    staged.sql(
        "DELETE FROM stress WHERE step_id = (SELECT max(step_id) FROM stress) AND device_id > 2"
    )
    stress = chapter_of(staged.path).headlines[0]
    assert stress.value == "2 to 3 h"
    assert "2 devices had 3 h, 3 devices had 2 h" in stress.detail


def test_a_value_past_its_limit_never_reads_as_the_limit(staged):
    measure(staged, "A1", {0: 1, 3: 1.1000002}, limits=(0, 1.1))
    chapter = chapter_of(staged.path, delta_limits=[{"name": "leakage", "percent": 10.0}])
    (reading,) = rows(blocks(chapter, "Parametric drift", Table)[-1])
    assert (reading["Value"], reading["High limit"]) == ("1.1000002", "1.1")
    (delta,) = rows(blocks(chapter, "Values before and after", Table)[0])
    assert (delta["Change"], delta["Allowed"], delta["Result"]) == ("0.1000002", "±0.1", "FAIL")


def test_a_real_lot_lists_only_its_failures_as_not_passing(burnin, shared, tmp_path):
    burnin("import", shared / "real-data/lot2.stdf.gz", "--db", tmp_path / "lot.db")
    chapter = chapter_of(tmp_path / "lot.db")
    listed = blocks(chapter, "Readouts by lot", Table)[1]
    assert chapter.verdict.startswith(f"{len(listed.rows)} of 1,569 devices failed")
    broken = blocks(chapter, "Parametric drift", Table)[0]
    assert all(r["Value"] not in (r["Low limit"], r["High limit"]) for r in rows(broken))


def test_a_capped_count_stands_beside_its_own_readout(staged):
    staged.fail("A1", 1, bits=5000).fail("A1", 2, bits=9000)
    (row,) = rows(blocks(chapter_of(staged.path), "Failing bits", Table)[0])
    assert list(row.values())[1:4] == ["1 h", "2 h", "9,000"]


def test_bitmaps_are_of_the_devices_with_most_failing_bits(staged):
    for count, device in enumerate(("A1", "A2", "A3", "A4"), start=1):
        staged.locate(device, 1, [(row, 3 * row) for row in range(0, 4 * count, 4)])
    drawn = blocks(chapter_of(staged.fail("A1", 2).path), "Failing bits", Plot)
    names = [each.description.split()[-1] for each in drawn if "bitmap" in each.description]
    assert names == ["A1", "A4", "A3"]


def test_every_bound_states_its_confidence(staged):
    chapter = chapter_of(staged.fail("A1", 2).path, allowed_failures_per_lot=0)
    tables = [b for s in chapter.sections for b in s.blocks if isinstance(b, Table)]
    bounds = [
        f"{header} {table.caption}"
        for table in tables
        for header in table.headers
        if re.search("at most|at least|bounds", header, re.I)
    ]
    assert len(bounds) >= 4
    assert all(re.search(r"[69]0%", each) for each in bounds)


def test_a_board_has_one_colour_and_every_panel_a_unit(staged):
    figure = plots.conditions(read_results(staged.path, {}, for_report=True).campaigns[0].charts)
    colours = {
        tuple(each.get_edgecolor()[0])
        for axes in figure.axes
        for each in axes.collections
        if each.get_label() == "Board C"
    }
    assert len(colours) == 1
    assert len(figure.axes) > 3
    assert all(re.search(r"\((°C|V|A)\)", axes.get_ylabel()) for axes in figure.axes)


def test_a_revision_is_explained_by_the_entry_that_made_it(burnin, staged, tmp_path, without_plots):
    burnin("note", staged.path, "Labels checked.")
    burnin("rename", staged.path, "A1", "A9", "--reason", "mistyped")
    write_report(staged.path, tmp_path / "a.pdf")
    text = " ".join(pages_of(tmp_path / "a.pdf"))
    assert "Revision of the plan 2, since entry 2 (renamed)" in text
    assert re.search(
        r"1 The first plan [1-9]\d* 0, 1, 2, 3 2 Entry 2: The serial A1 .* A9. 0", text
    )


def test_an_axis_of_counts_has_only_whole_ticks(staged):
    staged.locate("A1", 1, [(6, 3)]).locate("A1", 3, [(6, 3), (7, 3)])
    chapter = chapter_of(staged.path, failed_when_bits=9, mission_years=1e-4)
    figures = [b.draw() for s in chapter.sections for b in s.blocks if isinstance(b, Plot)]
    counting = [
        axis
        for figure in figures
        for axes in figure.axes
        for axis in (axes.xaxis, axes.yaxis)
        if axis.get_label_text() in ("Bits", "Pairs", "Failing bits", "Median and range")
    ]
    assert len({axis.get_label_text() for axis in counting}) == 4
    assert [a.get_label_text() for a in counting if (a.get_majorticklocs() % 1).any()] == []


def test_one_of_a_thing_is_never_written_as_several(burnin, tmp_path):
    plan = write_plan(
        tmp_path,
        "serial,lot,board,site\nA1,L1,A,1\n",
        schedule={"readout_hours": [0, 1]},
        simulation=PERFECT,
    )
    (tmp_path / "life.csv").write_text("lower,upper\n5,5\n9,\n")
    (tmp_path / "bits.csv").write_text("stress_hours,failing_bits\n0,0\n9,1\n")
    growth = ("calc", "bit-errors", tmp_path / "bits.csv", "--ea", 0.4, "--stress-temp", 99)
    printed = [
        burnin(*command).out
        for command in (
            ("check", plan),
            ("analyze", dry_run(plan).db),
            ("model", "life", tmp_path / "life.csv"),
            (*growth, "--years", 1),
        )
    ]
    for text, said in zip(
        printed, ("device,", "stress hour,", "failure in", "year at"), strict=True
    ):
        assert f"1 {said}" in text
        assert not re.search(r"(?i)(?<![\d.,])1 (bit|device|year)s|(none|each) of 1 ", text)
