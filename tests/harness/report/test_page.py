"""The report as a reader gets it."""

import base64
import re
from html.parser import HTMLParser

import numpy as np
import pytest

from harness.report import page, plots, write_report
from harness.report.blocks import words
from harness.report.retention import _once_each
from tests.harness.results.staging import OF_DEVICE, Staged

HOSTILE = ("<script>alert(1)</script>", "=1+1", r"$x$ \frac{")


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.texts, self.source = [], [], path.read_text(encoding="utf-8")
        self.feed(self.source)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, text):
        if text.strip() and self.lasttag != "style":
            self.texts.append(text.strip())

    @property
    def text(self):
        return "\n".join(self.texts)

    def drawing(self, description):
        (source,) = (a["src"] for tag, a in self.tags if a.get("alt") == description)
        return base64.b64decode(source.partition(",")[2]).decode()


@pytest.fixture
def read(tmp_path, monkeypatch):
    """Write a report without its plots, which take most of the time."""
    monkeypatch.setattr(page, "_image", lambda plot, simulated: {"problem": ""})

    def written(*paths, **overrides):
        write_report(paths, tmp_path / "report.html", overrides=overrides)
        return Page(tmp_path / "report.html")

    return written


@pytest.fixture(scope="module")
def hostile(tmp_path_factory):
    staged = Staged(tmp_path_factory.mktemp("hostile") / "hostile.db")
    for hours in (1, 2, 3):
        staged.locate("A1", hours, [(row, 9 * n) for n in range(8 * hours) for row in (0, 1)])
    staged.fail("A2", 2).loop_error("A2", 1.5)
    for serial, lot in zip(("A1", "A2", "A3"), HOSTILE, strict=True):
        staged.sql("UPDATE devices SET lot = ? WHERE serial = ?", lot, serial)
    serial = HOSTILE[2] + '"><img src=x>'
    staged.sql("UPDATE devices SET serial = ? WHERE serial = 'A1'", serial)
    staged.sql(
        "UPDATE campaign SET plan_json = json_set(plan_json, '$.devices[0].serial', ?)", serial
    )
    staged.sql("UPDATE campaign SET name = ?", "</title>" + HOSTILE[0])
    staged.sql("UPDATE sources SET board = ? WHERE board = 'C'", HOSTILE[2])
    write_report([staged.path], staged.path.with_suffix(".html"), overrides={"pda_percent": 5.0})
    return Page(staged.path.with_suffix(".html"))


def test_names_stay_text_in_the_page_and_its_plots(hostile):
    assert all(name in hostile.texts for name in HOSTILE)
    assert "script" not in {tag for tag, _ in hostile.tags}
    drawing = hostile.drawing("Failure rate by lot")
    assert "<script" not in drawing
    # Mathtext would draw the x in italics, and no dollar sign.
    assert "Oblique" not in drawing
    assert "$x$" in drawing


def test_the_headline_projection_says_how_far_past_the_test_it_lies(hostile):
    assert re.search(r"Caveat: The mission is [\d,]+ times the test", hostile.text)


def test_the_file_needs_nothing_beside_it(hostile):
    links = [value for _, a in hostile.tags for key, value in a.items() if key in ("src", "href")]
    assert sum(link.startswith("data:image/") for link in links) >= 10
    assert all(link.startswith(("data:image/", "#")) for link in links)
    assert not re.search(r"url\(|@import", hostile.source)
    assert {link[1:] for link in links if link[0] == "#"} <= {a.get("id") for _, a in hostile.tags}
    assert "cannot be drawn" not in hostile.text


def test_simulated_data_is_marked_on_the_page_in_print_and_in_every_drawing(hostile):
    assert hostile.texts[0].startswith("SIMULATED")
    assert hostile.texts[1].startswith("SIMULATED DATA")
    assert '@top-center { content: "SIMULATED DATA"' in hostile.source
    drawn = [a["alt"] for _, a in hostile.tags if a.get("src", "").startswith("data:image/svg")]
    assert len(drawn) >= 9
    assert all('id="simulated"' in hostile.drawing(description) for description in drawn)


def test_the_verdict_comes_first_and_the_record_follows(read, staged):
    staged.fail("A4", 2).sql(
        "UPDATE instruments SET calibrated_on = '2001-02-03', calibration_due = '2002-02-03'"
    )
    staged.sql("INSERT INTO event_log VALUES (NULL, 60, 0, 'deviation', 'gap', 'A', 'Door open.')")
    report = read(staged.path, allowed_failures_per_lot=0, use_temperature_c=85.0)
    expected = (
        "Lot L2 rejected. Lot L1 accepted",
        "FIT",
        "85 (overridden, in place of 55)",
        "Night shift",
        "recorded by sdram-burnin",
        "Junction (°C)",
        "No compliance is claimed",
        "SIM0001",
        "2002-02-03 (lapsed)",
        "Door open.",
        "1 / 2",
        "No retention sweep has been measured.",
    )
    places = [report.text.index(each) for each in expected]
    assert places == sorted(places)


def test_three_kinds_of_nothing_read_differently(read, staged):
    staged.spoil("A1", 1, "not measured").spoil("A1", 2, "station error")
    staged.sql(f"UPDATE stress SET attested = 1 WHERE {OF_DEVICE}", "C1")
    texts = read(staged.path).texts
    assert {"0 / 3", "0 / 2\n1 not measured", "0 / 2\n1 station error", "attested"} <= set(texts)


@pytest.mark.parametrize("before", ["1", "kind = 'stress'", "readout_hours = 2"])
def test_an_unfinished_campaign_says_so(read, staged, before):
    report = read(staged.cut_at(before).path, pda_percent=5.0)
    assert "The campaign is not finished: it is stopped" in report.text
    assert "Both lots undecided" in report.texts
    assert not re.search(r"\b(nan|None\b(?! of)|inf)\b", report.text)


def test_several_campaigns_get_an_overview_and_a_chapter_each(read, staged, tmp_path):
    other = Staged(tmp_path / "other.db")
    assert "from 0 failures in 30 device-hours" in read(staged.path, other.path).text
    mixed = read(staged.path, other.sql("UPDATE campaign SET simulated = 0").path)
    assert "Real and simulated campaigns are never pooled" in mixed.text
    assert mixed.text.count("(55\u00a0°C, 60%)") == 2
    assert mixed.texts[1].startswith("CONTAINS SIMULATED DATA")
    _, _, simulated, real = mixed.source.split("<article")
    assert "SIMULATED" in simulated
    assert "SIMULATED" not in real


def test_one_odd_reading_in_1000_hours_reaches_the_chart_of_a_small_file(staged, tmp_path):
    staged.sql("DELETE FROM polls").sql("DELETE FROM readings").sql("DELETE FROM spans")
    counting = "WITH RECURSIVE n(i) AS (SELECT 0 UNION ALL SELECT i + 1 FROM n WHERE i < ?) "
    staged.sql(counting + "INSERT INTO polls SELECT i + 1, 10 * i, 0, NULL FROM n", 360_000)
    staged.sql(
        counting + "INSERT INTO spans SELECT id, 600 * i, 124.8 - i % 7 / 50.0, "
        "iif(i = 3333 AND kind = 'chamber', 139, 125.2), 125, 125, 0.3, 0.31 FROM n, sources",
        5999,
    )
    staged.sql("UPDATE campaign SET elapsed_s = 3600000")
    found = write_report([staged.path], tmp_path / "long.html")
    figure = plots.conditions(found.campaigns[0].charts)
    axes = figure.axes[0]
    points = np.concatenate([p.vertices for each in axes.collections for p in each.get_paths()])
    hours, peak_c = points[points[:, 1].argmax()]
    assert (hours, peak_c) == (pytest.approx(555.5, abs=2), 139)
    assert axes.get_ylim()[1] > 139
    assert (tmp_path / "long.html").stat().st_size < 1e6


def test_a_report_never_takes_the_place_of_another_kind_of_file(burnin, staged, tmp_path):
    before = staged.path.read_bytes()
    for out in (staged.path, tmp_path / "plan.toml"):
        outcome = burnin("report", staged.path, "--out", out)
        assert (outcome.status, ".html" in outcome.err) == (2, True)
    assert staged.path.read_bytes() == before


def test_the_command_makes_the_folder_or_says_why_not(read, burnin, staged, tmp_path):
    out = tmp_path / "new folder" / "Bericht für Jörg.html"
    assert burnin("report", staged.path, "--out", out, "--json").json["simulated"] is True
    assert [file.name for file in out.parent.iterdir()] == [out.name]
    outcome = burnin("report", staged.path, "--out", out / "inside.html")
    assert (outcome.status, "cannot be written" in outcome.err) == (2, True)


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (102.744, "102.7"),
        (1056384.0, "1,056,384"),
        (3221225472, "3,221,225,472"),
        (5.7255e11, "5.726e11"),
        (1.304e-11, "1.304e-11"),
        (-0.0, "0"),
        (float("nan"), "–"),
        (None, "–"),
    ],
)
def test_numbers_read_as_a_person_writes_them(value, text):
    assert words(value) == text


def test_a_capped_device_gets_a_bitmap_of_its_first_bits(staged, tmp_path):
    staged.locate("A1", 2, [(7, 3), (7, 4), (9, 500)]).runs("A1", 2, "failing_bits = 9000000")
    found = write_report([staged.fail("A2", 2).path], tmp_path / "report.html")
    report = Page(tmp_path / "report.html")
    drawing = report.drawing("The first bits located")
    assert "3 of 9,000,000" in drawing
    assert "A2" not in re.findall("<!-- (.*) -->", drawing)
    assert "7 to 9" in report.texts
    (line,) = plots.first_located(found.campaigns[0].signatures.capped[:1]).axes[0].lines
    assert line.get_xydata().tolist() == [[3, 7], [4, 7], [500, 9]]


def test_a_model_that_one_failure_cannot_test_is_not_said_to_fit(read, staged):
    texts = read(staged.fail("A1", 3).path).texts
    assert "not tested" in texts[texts.index("exponential") :][:6]


def test_warnings_that_differ_only_in_their_figures_are_said_once():
    concerned = {f"Off by {n}.5%.": [f"{n} h"] for n in range(12)} | {"Rare.": ["3 h"]}
    assert _once_each(concerned, 12, "sweeps") == [
        "12 sweeps, such as 0 h: Off by 0.5%.",
        "3 h: Rare.",
    ]
