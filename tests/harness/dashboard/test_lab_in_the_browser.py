"""Whole campaigns from the page, against `burnin sim`, with no terminal."""

import json
import shutil
import zipfile
from urllib.parse import urlsplit

import openpyxl

from harness.campaign.events import signed
from harness.service import drafts
from harness.service.lab_folder import LabFolder
from harness.service.plans import load_plan
from harness.store.status import read_status
from tests.harness.campaigns import column, query, served_bench, wait_until, write_plan
from tests.harness.dashboard.support import MARKUP, OPERATOR, edit, serving
from tests.harness.processes import kill_run, processes_of

PHONE = 390
ONE_BOARD = "serial,board,site\nA1,A,1\nA2,A,2\n"
HOURS = "#f-schedule-readout_hours"


def campaigns_in(lab):
    return list(lab.glob("*/campaign.db"))


def said_by_operators(db):
    return column(db, "SELECT message FROM events WHERE kind IN ('operator', 'acknowledged')")


def draft_from_files(page, plan):
    page.click("a#new")
    page.type("#plan-file", str(plan))
    page.type("#devices-file", str(plan.with_name("devices.csv")))
    page.wait_for("#device-count", "Read ")
    page.click("#check")
    page.wait_for("#checked", "The plan is valid")


def confirm_start(page):
    page.click("#ask-loaded")
    page.click("#confirm-start")
    page.wait_for("#name")


def test_from_a_template_to_the_report_on_a_phone(page, lab, operators, tmp_path):
    page.resize(PHONE)
    saved = tmp_path / "saved"
    allow = {"behavior": "allow", "downloadPath": str(saved)}
    page.browser.execute_cdp_cmd("Browser.setDownloadBehavior", allow)
    with served_bench(write_plan(tmp_path, ONE_BOARD), speed=1000) as bench:
        options = (lab, "--operators", operators.path, "--station", bench.station)
        with serving(*options) as dashboard:
            page.open(dashboard["url"])
            page.click("a#new")
            page.wait_for("#editor", "This needs an operator")
            page.sign_in()
            page.wait_for("#template-quick")
            page.look("sources")
            page.press("#template-quick")
            page.fill("#f-name", MARKUP)
            page.fill("#f-cells-stress-voltage_v", "3,6")
            page.fill(HOURS, "0, 0.5")
            page.click('[aria-label="Remove test 2"]')
            page.click("#f-analysis > summary")
            page.fill("#f-analysis-allowed_failures_per_lot", "0")
            page.click("#clear")
            page.fill("#scan-lot", "L7")
            page.type("#scan", "007\n007\n")
            page.wait_for(".scanning .error", "007 is already in site 1 of board A")
            page.type("#scan", "=1+1\n")
            page.wait_for("#device-count", "2 devices")

            page.click("#check")
            page.wait_for("#f-cells-stress-voltage_v-error", "decimals with a point")
            assert page.script("return document.activeElement.id") == "f-cells-stress-voltage_v"
            page.browser.refresh()
            page.wait_for("#device-count", "2 devices")
            assert (page.value("#f-name"), page.value(HOURS)) == (MARKUP, "0, 0.5")
            page.fill("#f-cells-stress-voltage_v", "9")
            page.click("#check")
            page.wait_for("#f-cells-stress .error, #f-cells .entry .error", "absolute maximum")
            page.fill("#f-cells-stress-voltage_v", "3.6")
            page.click("#rehearse")
            page.wait_for("#rehearsal", "The rehearsal finished")
            page.click("#check")
            page.wait_for("#checked .calendar", "Stress to 0.5 h")
            page.look("editor")
            assert bench.next_truth()["outputs_on"] == 0

            page.click("#start")
            page.click("#confirm-start")
            page.wait_for("#ask-loaded-error", "Tick this first")
            page.look("start")
            page.press("#ask-loaded", " ")
            page.script("const b = document.querySelector('#confirm-start'); b.click(); b.click()")
            page.wait_for("#name", MARKUP)
            (db,) = campaigns_in(lab)
            supervisor = processes_of(db)[0]
            assert supervisor not in dashboard["process"].children(recursive=True)
        assert supervisor.is_running()
        with serving(*options, "--carry-on", port=urlsplit(dashboard["url"]).port):
            page.wait_for("#state", "Finished")
            page.wait_for("#verdict", "Lot L7 accepted")
            page.wait_for("#fit", "FIT at most")
            page.wait_for("#session", OPERATOR)
            page.look("finished")
            for name, ending in (("report", "html"), ("xlsx", "xlsx"), ("csv", "zip")):
                page.click(f"#download-{name}")
                wait_until(lambda: list(saved.glob(f"SIMULATED-*.{ending}")))  # noqa: B023
        assert bench.next_truth()["outputs_on"] == 0
    assert column(db, "SELECT kind FROM events WHERE kind IN ('started', 'resumed')") == ["started"]
    assert said_by_operators(db) == [f"{OPERATOR} confirmed the boards, and started the campaign."]
    assert query(db, "SELECT device, site FROM exposure") == [("007", 1), ("=1+1", 2)]
    assert "Lot L7 accepted" in next(saved.glob("*.html")).read_text(encoding="utf-8")
    assert "readouts" in openpyxl.load_workbook(next(saved.glob("*.xlsx"))).sheetnames
    assert b'"007"' in zipfile.ZipFile(next(saved.glob("*.zip"))).read("readouts.csv")


def test_a_night_of_trouble_is_dealt_with_by_keyboard(page, lab, operators, tmp_path):
    plan = write_plan(tmp_path, ONE_BOARD, schedule={"readout_hours": [0, 1000]})
    with (
        served_bench(plan, speed=1000) as bench,
        serving(lab, "--operators", operators.path, "--station", bench.station) as dashboard,
    ):
        page.open(dashboard["url"])
        page.sign_in()
        draft_from_files(page, plan)
        page.look("editor")
        page.click("#start")
        confirm_start(page)
        page.wait_for("#activity", "Stressing to 1000 h")
        page.wait_for("#chamber", "Keep closed")
        wait_until(lambda: read_status(campaigns_in(lab)[0]).stress_hours > 0)
        page.click("#calendar summary")
        page.wait_for("#periods", "Readout at 1000 h")
        page.look("running")
        (db,) = campaigns_in(lab)

        kill_run(db)
        page.wait_for("#state", "Interrupted")
        page.press(".alert:last-child .acknowledge")
        page.press("#confirm-acknowledge")
        page.wait_for(".acknowledged", f"{OPERATOR} acknowledged: The run was interrupted")
        page.look("interrupted")
        assert bench.next_truth()["outputs_on"] == 1
        page.press("#stop")
        page.press("#confirm-trip")
        page.wait_for("#alerts", "The chamber may still be hot")
        assert bench.next_truth()["outputs_on"] == 0
        page.wait_for("#alarms", "None")
        page.look("switched-off")

        page.press("#resume")
        page.press("#confirm-resume")
        page.wait_for("#activity", "Stressing to 1000 h")
        page.press("#pause")
        page.press("#confirm-pause")
        page.wait_for("#chamber", "Safe to open")
        kill_run(db)
        page.wait_for("#state", "Paused, not watched")
        page.press("#resume")
        page.press("#confirm-resume")
        page.wait_for("#activity", "Stressing to 1000 h")
        page.wait_for("#earned", "lost to gaps")
    assert f"{OPERATOR} asked for a pause." in said_by_operators(db)
    assert f"{OPERATOR} asked for the bias to be removed at once." in said_by_operators(db)


def test_the_record_is_corrected_and_the_plan_amended_by_keyboard(
    page, lab, db, operators, tmp_path
):
    photograph = tmp_path / "socket.html"
    photograph.write_text(MARKUP, encoding="utf-8")
    shutil.copy(db, lab)
    page.resize(PHONE)
    with serving(lab, "--operators", operators.path) as dashboard:
        page.open(dashboard["url"])
        page.sign_in()
        page.press("a.card")
        page.press('.site[data-key="A2"]')
        for action, reason in (("pull", "for analysis"), ("discount", "bent lead")):
            page.press(f"#device-{action}")
            page.press("#ask-reason")
            page.wait_for("#ask-reason-error", "Fill this in")
            page.press("#ask-reason", f"{reason}\n")
            page.wait_for("#device", reason)
        page.look("device")
        page.press("#device .panel-head button")
        page.press("#note")
        page.press("#ask-text", "Socket 2 is worn.")
        page.type("#ask-file", str(photograph))
        page.press("#confirm-note")
        page.wait_for("#events", "Socket 2 is worn.")

        page.press("#amend")
        page.fill(HOURS, "0, 1, 2, 1200")
        page.click("#preview")
        page.wait_for("#checked", "schedule.readout_hours")
        page.look("amend")
        page.click("#adopt")
        page.press("#ask-reason", "The customer wants more\n")
        page.wait_for("#earned", "of 1,200 h")
    assert query(lab / "campaign.db", "SELECT kind, author, attachments FROM entries") == [
        ("pulled", OPERATOR, None),
        ("discounted", OPERATOR, None),
        ("note", OPERATOR, "socket.html"),
        ("amended", OPERATOR, None),
    ]


def test_corrections_are_undone_and_a_device_is_renamed_and_moved(page, lab, db, operators):
    db = shutil.copy(db, lab / db.name)
    with serving(lab, "--operators", operators.path) as dashboard:
        page.open(dashboard["url"])
        page.sign_in()
        page.press("a.card")
        page.wait_for("#amend")
        page.press('.site[data-key="B2"]')

        def correct(action, **fields):
            wait_until(lambda: not page.texts("#confirm[open]"))
            page.click(f"#device-{action}")
            for name, text in (fields | {"reason": f"Time to {action}"}).items():
                page.fill(f"#ask-{name}", text)
            page.click(f"#confirm-{action}")

        for action in ("pull", "put-back", "discount", "count"):
            correct(action)
        page.wait_for("#device-discount")
        correct("rename", new_serial=" B7 ")
        page.wait_for("#device h2", "B7")
        correct("move", board="B", site="1")
        page.wait_for("#confirm .error", "Site 1 of board B holds B1")
        page.fill("#ask-site", "3")
        page.click("#confirm-move")
        page.wait_for("#device", "site 3")
        page.wait_for("#events", "B7 was moved")
        page.wait_for('.site[data-key="B7"] small', "3")
    found = "SELECT board, site, pulled_reason, discounted_reason FROM exposure WHERE device = 'B7'"
    assert query(db, found) == [("B", 3, None, None)]
    actions = ("pull", "put-back", "discount", "count", "rename", "move")
    assert query(db, "SELECT author, reason FROM entries") == [
        (OPERATOR, f"Time to {action}") for action in actions
    ]


def test_a_form_that_cannot_be_loaded_says_why(page, lab, operators, tmp_path):
    (station := tmp_path / "station.toml").write_text('name = "Oven"')
    with serving(lab, "--operators", operators.path, "--station", station) as dashboard:
        page.open(dashboard["url"])
        page.sign_in()
        station.unlink()
        page.click("a#new")
        page.wait_for("#editor .error", "station.toml does not exist")


def test_the_queue_is_reordered_and_shortened(page, lab, operators, tmp_path):
    plan = write_plan(tmp_path, ONE_BOARD)
    with served_bench(plan, speed=1) as bench:
        folder, draft = LabFolder(lab, [bench.station], list), drafts.from_plan(load_plan(plan))
        for number, name in enumerate(("One", "Two", "Three")):
            named = drafts.Draft(draft.tables | {"name": name}, draft.devices)
            folder.enqueue(named, *folder.stations, f"{number:012}", signed(OPERATOR))
        with serving(lab, "--operators", operators.path, "--station", bench.station) as dashboard:
            page.open(dashboard["url"])
            page.sign_in()
            page.press(".station li:nth-child(3) .first")
            page.click("#confirm-first")
            wait_until(lambda: page.texts(".station li strong") == ["Three", "One", "Two"])
            wait_until(lambda: not page.texts("#confirm[open]"))
            page.wait_for(".station li:nth-child(2)", "Three is ahead of it")
            page.click(".station li:nth-child(2) .remove")
            page.click("#confirm-remove")
            wait_until(lambda: page.texts(".station li strong") == ["Three", "Two"])
            page.look("queued")
    assert [each.entry.name for each in folder.queues.waiting()] == ["Three", "Two"]
    assert (len(list(lab.glob("*/plan.toml"))), campaigns_in(lab)) == (3, [])


def test_a_trip_holds_the_queue_until_its_board_is_reinstated(page, lab, operators, tmp_path):
    page.resize(PHONE)
    plan = write_plan(tmp_path, ONE_BOARD, schedule={"readout_hours": [0, 1000]})
    with (
        served_bench(plan, speed=1000) as bench,
        serving(
            lab,
            "--operators",
            operators.path,
            "--station",
            bench.station,
            "--tls",
            tmp_path / "tls.pem",
        ) as dashboard,
    ):
        assert dashboard["url"].startswith("https://127.0.0.1:")
        page.open(dashboard["url"])
        page.sign_in()
        draft_from_files(page, plan)
        page.click("#queue")
        page.click("#confirm-queue")
        page.wait_for(".needs-person", "Load its boards")
        page.wait_for("#lab-count", "1 needing attention")
        page.click(".station .start")
        confirm_start(page)
        page.wait_for("#activity", "Stressing to 1000 h")
        (db,) = campaigns_in(lab)

        page.click("a#to-lab")
        page.click("a#new")
        page.click("#copy")
        page.fill("#f-name", "Second")
        page.fill("#devices-headings", "serial=Marking")
        page.click("#paste")
        page.type("#ask-list", "Marking;Board;Socket\nC1;A;1\nC2;A;1")
        page.click("#confirm-paste")
        page.wait_for("#device-count", "Read 2 devices")
        page.click("#check")
        page.wait_for("#devices .error", "Line 2: site 1 of board A is already taken")
        page.fill('[aria-label="site of line 2"]', "2")
        page.click("#check")
        page.wait_for("#checked", "The station is in use")
        assert page.texts("#start") == []
        page.click("#queue")
        page.click("#confirm-queue")
        page.wait_for(".station li", "Test has the station")
        assert page.texts(".station .start") == []

        page.click(".station .off")
        page.click("#confirm-off")
        page.wait_for(".said", "confirmed off")
        page.click(".said button")
        page.wait_for(".needs-person", "The queue holds, since Test tripped")
        page.look("queue")
        assert bench.next_truth()["outputs_on"] == 0
        assert [each["name"] for each in json.loads((lab / "queue.json").read_text())] == ["Second"]

        edit(db, "UPDATE boards SET isolated_cause = 'supply', isolated_reason = 'it was shorted'")
        page.click("a.card")
        page.wait_for("#alerts", "Board A is isolated")
        page.look("isolated")
        page.click("#resume")
        page.click("#confirm-resume")
        page.wait_for("#confirm .error", "Tick this first")
        page.click("#ask-board-0")
        page.click("#confirm-resume")
        page.wait_for("#activity", "Stressing to 1000 h")
        assert read_status(db).isolated_boards == {}
        assert query(db, "SELECT kind, author FROM entries") == [("reinstated", OPERATOR)]
