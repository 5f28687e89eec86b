"""The page in headless Chromium, served by the real command."""

import shutil
import time
from urllib.parse import urlsplit

import numpy as np
import pytest

from harness.results import analyze, to_plain
from harness.store.bits import insert_run
from harness.store.database import creating, insert
from harness.store.run_state import RunState
from tests.harness.campaigns import (
    PLAN,
    column,
    discount,
    dry_run,
    pull,
    served_bench,
    wait_until,
    write_plan,
)
from tests.harness.dashboard.support import MARKUP, SERIAL, edit, seeming_live, serving

ONE_LEAVES_FIRST = "serial,board,site,until_hours\nA1,A,1,0\nA2,A,2,\n"


def test_a_served_campaign_is_answered_paused_resumed_and_stopped(page, tmp_path):
    plan = write_plan(tmp_path, ONE_LEAVES_FIRST, schedule={"readout_hours": [0, 1000]})
    with serving(tmp_path) as dashboard, served_bench(plan) as bench:
        page.open(dashboard["link"])
        page.wait_for("#cards", "No campaigns yet")
        assert "token" not in page.browser.current_url
        with bench.run() as run:
            wait_until(lambda: bench.db.exists() or run.poll() is not None)
            assert run.poll() is None, run.stderr.read()
            page.wait_for(".card.waiting", "Take out this device")
            page.click("a.card")
            page.wait_for("#state", "Needs you")
            page.type(".prompt input", f"done {MARKUP}")
            assert page.texts(".prompt button:enabled") == ["Send"]
            page.click(".prompt .typed button")
            page.wait_for("#events", f"done {MARKUP}")
            # That is no yes, so the run asks again.
            wait_until(lambda: page.texts(".prompt button:enabled") == ["Yes, done", "Send"], 60)
            # The page may redraw under the pointer, and a person would then click again.
            while not column(bench.db, "SELECT id FROM prompts WHERE answer = 'yes'"):
                page.script("document.querySelector('.prompt button.primary')?.click()")
                time.sleep(0.2)
            page.wait_for("#activity", "Stressing to 1000 h")
            page.wait_for("#voltage_v .key b", "3.")
            page.wait_for("#next-readout", "At 1,000 h, in ")
            page.wait_for(".site.pulled")

            page.click("#pause")
            page.click("#confirm-pause")
            page.wait_for("#state", "Paused")
            assert bench.next_truth()["outputs_on"] == 0
            page.click("#resume")
            page.click("#confirm-resume")
            wait_until(lambda: bench.truth["outputs_on"])

            page.click("#stop")
            page.click("#confirm [autofocus]")
            assert column(bench.db, "SELECT action FROM requests") == ["pause", "resume"]
            page.click("#stop")
            page.click("#confirm-stop")
            page.wait_for("#state", "Stopped")
            page.wait_for("#activity", "burnin resume")
            assert run.wait(60) == 1
            assert bench.next_truth()["outputs_on"] == 0
            assert page.texts("#controls button") == []
            assert page.errors() == []


def test_a_question_that_wants_its_own_word_offers_no_yes(page, db):
    question = 'Close the chamber, then answer "back".'
    edit(db, "INSERT INTO prompts (question, asked_utc_s) VALUES (?, 0)", question)
    with seeming_live(db), serving(db) as dashboard:
        page.open(dashboard["link"])
        page.wait_for(".prompt .question", question)
        assert page.texts(".prompt button") == ["Send"]


def test_names_stay_text_and_the_page_fits_a_phone(page, db):
    pull(db, "B1", MARKUP)
    edit(db, "INSERT INTO prompts (question, asked_utc_s) VALUES (?, 0)", MARKUP)
    edit(db, "UPDATE campaign SET alarm = ?, activity = ?", MARKUP, "W" * 200)
    with serving(db) as dashboard, seeming_live(db):
        page.open(dashboard["link"])
        for selector in ("#name", "#alerts", ".question", "#bit-table", "#events", "#file"):
            page.wait_for(selector, MARKUP)
        page.wait_for("#current_a .key", "Board <b>A")
        page.wait_for("#simulated", "SIMULATED")
        assert page.browser.title.startswith("ALARM · SIMULATED")
        assert len(page.texts(".plot .watermark")) == 3
        assert len(page.texts(".site")) == 5

        page.click(".prompt .primary")
        wait_until(lambda: column(db, "SELECT answer FROM prompts") == ["yes"])
        edit(db, "INSERT INTO prompts (question, asked_utc_s) VALUES ('And now?', 0)")
        page.wait_for(".question", "And now?")

        page.resize(340)
        wait_until(
            lambda: (
                page.script("return document.querySelector('.plot svg').width.baseVal.value") < 340
            )
        )
        assert page.script(
            "const e = document.documentElement; return e.scrollWidth <= e.clientWidth"
        )
        page.click(".site")
        page.wait_for("#device h2", SERIAL)
        page.wait_for("#device", f"Lot {MARKUP}")
        assert page.script("return document.querySelectorAll('body :is(script, img)').length") == 1
        fetched = page.script("return performance.getEntriesByType('resource').map(e => e.name)")
        assert fetched and all(name.startswith(dashboard["url"]) for name in fetched)
        assert page.errors() == []


def test_one_stray_reading_is_drawn_and_can_be_zoomed_on(page, db):
    from selenium.webdriver import ActionChains

    edit(db, "UPDATE readings SET value = 4.5 WHERE poll_id = 150 AND current_a NOT NULL")
    with serving(db) as dashboard:
        page.open(dashboard["url"])
        page.wait_for("#voltage_v svg")
        # Read the drawn peak against the drawn axis, as a person would.
        peak_v = page.script("""
            const chart = document.querySelector('#voltage_v svg');
            const [a, b] = [...chart.querySelectorAll('.grid')].map(
                line => [line.y1.baseVal.value, +line.nextSibling.textContent]);
            const top = chart.querySelector('.trace').getBBox().y;
            return top > 0 && a[1] + (top - a[0]) * (b[1] - a[1]) / (b[0] - a[0]);
        """)
        assert peak_v == pytest.approx(4.5, abs=0.01)
        assert page.script("return document.querySelector('#voltage_v .band').getBBox().height") > 9

        before = page.texts("#voltage_v svg")
        chart = page.browser.find_element("css selector", "#voltage_v svg")
        ActionChains(page.browser, 0).move_to_element(chart).perform()
        page.wait_for(".tip", "Board B")
        ActionChains(page.browser, 0).drag_and_drop_by_offset(chart, 100, 0).perform()
        wait_until(lambda: page.texts("#voltage_v svg") != before)
        assert page.texts("#ranges [aria-pressed=true]") == []


@pytest.mark.parametrize("boards", [2, 7])
def test_each_board_has_its_own_colour_and_keeps_it_on_every_chart(page, tmp_path, boards):
    rows = "".join(f"D{number},B{number},1\n" for number in range(boards))
    plan = write_plan(tmp_path, f"serial,board,site\n{rows}", schedule={"readout_hours": [0, 0.2]})

    def colours(selector, style):
        return page.script(
            "return [...document.querySelectorAll(arguments[0])]"
            ".map(e => getComputedStyle(e)[arguments[1]])",
            *(selector, style),
        )

    with serving(dry_run(plan).db) as dashboard:
        page.open(dashboard["link"])
        page.wait_for("#current_a .trace")
        in_key = colours("#current_a .key .swatch", "backgroundColor")
        assert len(set(in_key)) == boards
        for chart in ("temperature_c", "voltage_v", "current_a"):
            assert [c for c in colours(f"#{chart} .trace", "stroke") if c in in_key] == in_key
        page.look(f"boards-{boards}")
        page.type("#chart-board", "Board B1")
        wait_until(lambda: colours("#current_a .trace", "stroke") == in_key[1:2])


def test_a_dead_run_and_a_dead_server_are_obvious(page, db):
    with seeming_live(db), serving(db) as dashboard:
        page.open(dashboard["url"])
        page.wait_for("#state", "Running")
        page.wait_for("#controls", "View only")
        assert page.texts("#controls button:enabled") == []
        edit(db, "UPDATE campaign SET updated_utc_s = updated_utc_s - 600")
        page.wait_for("#state", "Not responding")
    page.wait_for("#lost", "Connection lost")
    assert page.texts(".pill") == ["State unknown"]
    assert page.browser.title.startswith("Connection lost")
    with serving(db, port=urlsplit(dashboard["url"]).port):
        page.wait_for("#state .pill", "Interrupted")
        page.wait_for(".alarm", "may still be hot and biased")
        assert page.texts("#lost") == []


def test_each_panel_follows_the_record_or_says_that_it_cannot(page, db):
    edit(db, "UPDATE runs SET failing_bits = 9 * (device_id = 4 AND readout_hours = 2)")
    edit(db, "UPDATE stress SET first_failure_hours = NULL")
    with serving(db) as dashboard:
        page.open(dashboard["link"])
        page.wait_for("#verdict", "1 of 4")
        discount(db, "B2", "dropped")
        page.wait_for("#alarms", "1 deviation")
        assert not any("1 of 4" in text for text in page.texts("#verdict"))
        page.wait_for("#verdict", "None of")

        criterion = "json_set(plan_json, '$.analysis.failed_when_bits', 5)"
        edit(db, f"UPDATE campaign SET plan_json = {criterion}")
        page.wait_for("#bit-table", "A device fails at 5.")

        edit(db, "UPDATE campaign SET state = 'tripped', activity = 'Oven `2 is too hot.'")
        page.wait_for("#alerts", "Oven `2 is too hot.")
        assert page.texts("#alerts code")[0].startswith("burnin resume")
        page.click(".acknowledge")
        page.type("#ask-by", "Ana\n")
        page.wait_for("#state .pill.idle", "Tripped")

        edit(db, "UPDATE runs SET status = 'not measured', failing_bits = NULL, passed = NULL")
        page.wait_for("#failed", "3 not fully measured")
        edit(db, "ALTER TABLE parts RENAME TO lost")
        for panel in ("#map", "#bits"):
            page.wait_for(f"{panel} .error", "Not up to date")
        page.wait_for("#failed", "Not known")


def test_a_private_page_shows_nothing_until_it_has_the_token(page, db):
    other = shutil.copy(db, db.with_name("other.db"))
    with serving(db, other, "--private") as dashboard:
        page.open(f"{dashboard['url']}#token=wrong")
        page.wait_for("#locked", "not the right one")
        assert MARKUP not in page.texts("body")[0]
        page.type("#locked input", f"{dashboard['link']}\n")
        page.wait_for("#lab-count", "2 campaigns")
        assert page.texts(".card h2") == [MARKUP] * 2
        assert page.texts(".card .simulated") == ["SIMULATED"] * 2


def test_a_card_says_that_working_hours_may_delay_its_times(page, db):
    hours = """json('{"start": "08:00", "end": "16:00", "max_extra_hours": 72}')"""
    edit(
        db,
        f"UPDATE campaign SET plan_json = json_set(plan_json, '$.schedule.working_hours', {hours})",
    )
    with seeming_live(db), serving(db.parent) as dashboard:
        page.open(dashboard["url"])
        page.wait_for(".card", "Ends: ")
        assert page.texts(".card")[0].count(" or later") == 2


def test_an_old_link_a_zoom_and_a_search_behave(page, db):
    edit(db, "UPDATE devices SET serial = 'B7' WHERE serial = 'A2'")
    edit(
        db,
        "UPDATE runs SET failing_bits = 9 + 90 * (device_id = 4 AND readout_hours = 0), passed = 0",
    )
    thermocouple = "(SELECT max(id) FROM sources WHERE kind = 'thermocouple')"
    edit(db, f"DELETE FROM readings WHERE poll_id > 200 AND source_id = {thermocouple}")
    with serving(db, "--private") as dashboard:
        page.open(dashboard["link"])
        page.wait_for("#failed", "None passed")
        assert page.texts("#bit-table td:first-child")[0] == "B2"
        page.type("#find", "b")
        wait_until(lambda: page.texts("#bit-table td:first-child") == ["B2", "B1"], 30)
        page.wait_for("#temperature_c svg")
        grey = "return document.querySelector('#temperature_c .gap').getBBox().width"
        assert page.script(grey) > 200

        page.open(f"{dashboard['url']}?start=1&end=1.5#token=the-token-of-last-week")
        page.wait_for("#voltage_v svg text", "1.2 h")
        page.press("#zoom-back")
        page.wait_for("#ranges [aria-pressed=true]", "All")
        page.browser.back()
        page.wait_for("#zoom-back")
        assert page.script("return localStorage.token") == dashboard["token"]
        hours = [0.25, 0.75, 0.35, 1.96, 1007.949]
        rounded = page.browser.execute_async_script(
            "import('/static/format.js').then(m => arguments[1](arguments[0].map(m.earned)))", hours
        )
        assert rounded == [f"{each:,.1f}" for each in hours]


def test_whoever_answers_second_is_told(page, db):
    edit(db, "INSERT INTO prompts (question, asked_utc_s) VALUES ('How hot?', 0)")
    with seeming_live(db), serving(db) as dashboard:
        page.open(dashboard["link"])
        page.type(".prompt input", " \n")
        page.wait_for("#answer-error", "Type an answer first")
        page.click("#answer-error button")
        page.fill(".prompt input", "124")
        edit(db, "UPDATE prompts SET answer = '125'")
        page.wait_for("#answer-error", "your “124” was not sent")


def test_imported_results_show_their_measurements_bins_and_every_bit(page, tmp_path):
    common = {"device_id": 1, "test": "ate", "status": "measured", "passed": 0, "utc_s": 0}
    with creating(tmp_path / "ate.db") as db:
        RunState(db).create("From an ATE", "imported", simulated=False)
        for number in range(200):
            insert(db, "devices", {"serial": f"W{number}"})
        march = {"kind": "functional", "pattern": "march", "failing_bits": 250}
        insert_run(db, common | march, np.arange(250) << 26 | np.arange(250) % 50 << 10)
        insert_run(db, common | {"kind": "bin", "pattern": "verdict", "note": "hard bin 5"})
        limits = {"value": 0.21, "high_limit": 0.115, "unit": "A"}
        insert(db, "parametrics", common | {"name": "IDD4R"} | limits)
    with serving(tmp_path / "ate.db") as dashboard:
        page.open(dashboard["url"])
        page.wait_for(".site.failed", "W0")
        assert len(page.texts(".site")) == 48 and "Unknown" not in page.texts("main")[0]
        page.look("imported")
        page.click(".site.failed")
        page.wait_for("#measurements", "0.21 A–0.115 Afail")
        page.wait_for("#bin", "hard bin 5")
        page.wait_for("#distinct", "250 distinct bits")
        page.wait_for(".bitmap", "249")
        for first_row in ("100", "200"):
            page.click("#next-bits")
            page.wait_for("#bit-list tr:first-child td:nth-child(2)", first_row)
        page.look("imported-device")
        page.resize(390)
        page.look("imported-device")


def test_retention_is_shown_as_analyze_measured_it(page, tmp_path):
    sweep = {"kind": "retention", "pauses_s": [0.5, 1, 2, 4]}
    plan = write_plan(tmp_path, "serial,board,site\nA1,A,1\n", tests=[*PLAN["tests"], sweep])
    first = to_plain(analyze([db := dry_run(plan).db]))["retention"]["conditions"][0]
    with serving(db) as dashboard:
        page.open(dashboard["url"])
        page.wait_for("#retention td", "0 h")
        shown = [float(text) for text in page.texts("#retention tr:first-child td")[3:]]
        measured = [first["first_failing_pause_s"], first["measured_time_to_fraction_s"]]
        assert shown == pytest.approx(measured, rel=0.005)
        page.look("results")
