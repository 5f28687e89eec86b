"""What needs a person's attention, and the requests and answers that a person sends."""

import shutil

import pytest

from harness.dashboard.summary import read_summary
from tests.harness.campaigns import (
    column,
    dry_run,
    write_plan,
)
from tests.harness.dashboard.support import Client, edit, seeming_live


def titles(db):
    return [(alert["level"], alert["title"]) for alert in read_summary(db)["alerts"]]


def log(db, severity, kind, subject=None):
    statement = "INSERT INTO event_log VALUES (NULL, 0, 0, ?, ?, ?, 'text')"
    edit(db, statement, severity, kind, subject)


def test_a_finished_campaign_has_no_alerts_and_no_present_readings(db):
    summary = Client(db).get()
    assert (summary["state"], summary["simulated"]) == ("finished", True)
    assert summary["stress_hours"] == pytest.approx(2, abs=0.01)
    assert summary["alerts"] == summary["readings"] == []


def test_a_run_whose_process_has_gone_is_an_alarm(db):
    with seeming_live(db):
        assert titles(db) == []
        assert len(read_summary(db)["readings"]) == 5
    assert titles(db) == [("alarm", "Check the bench now"), ("alarm", "The run was interrupted")]
    assert read_summary(db)["readings"] == []


@pytest.mark.parametrize(
    ("state", "silent_s", "stale"),
    [("running", 40, False), ("running", 100, True), ("paused", 9e4, False)],
)
def test_a_run_that_records_nothing_is_an_alarm(db, state, silent_s, stale):
    with seeming_live(db, state, silent_s):
        assert titles(db) == [("alarm", "No fresh readings")] * stale


def test_a_trip_and_an_isolated_board_say_why(db):
    edit(db, "UPDATE campaign SET state = 'tripped', activity = 'Too hot.'")
    edit(
        db,
        "UPDATE boards SET isolated_cause = 'supply', isolated_reason = 'a short' WHERE name = 'B'",
    )
    trip, board = read_summary(db)["alerts"]
    assert trip["level"] == "alarm" and "Too hot." in trip["message"]
    assert board["title"] == "Board B is isolated" and "a short" in board["message"]


def test_warnings_stand_until_their_cause_ends(db):
    with seeming_live(db):
        log(db, "warning", "stress gap", "B")
        log(db, "warning", "link lost", "supply1")
        assert [t for _, t in titles(db)] == ["Stress is not counting", "supply1 is not answering"]
        log(db, "info", "link healed", "supply1")
        assert [t for _, t in titles(db)] == ["Stress is not counting"]
        log(db, "deviation", "stress gap", "B")
        assert titles(db) == []


def test_requests_show_until_they_are_met(db):
    client = Client(db)
    with seeming_live(db):
        assert client.post("/control", action="pause").status_code == 200
        assert client.get()["pending"] == "pausing"
        assert client.post("/control", action="resume").status_code == 409
        edit(db, "UPDATE campaign SET state = 'paused'")
        assert read_summary(db)["pending"] is None
        for action, pending in (("resume", "resuming"), ("trip", "stopping")):
            client.post("/control", action=action)
            assert client.get()["pending"] == pending
    assert column(db, "SELECT action FROM requests") == ["pause", "resume", "trip"]
    logged = column(db, "SELECT message FROM events WHERE kind = 'operator'")
    assert logged[0] == "Someone with the dashboard's link asked for a pause." and len(logged) == 3


def test_nothing_is_sent_to_a_run_that_has_ended(db):
    edit(db, "INSERT INTO prompts (id, question, asked_utc_s) VALUES (1, 'Ready?', 0)")
    assert "not running" in Client(db).post("/control", action="stop").json["error"]
    assert "has ended" in Client(db).post("/answer", prompt=1, text="yes").json["error"]


def test_a_question_takes_only_its_first_answer(db):
    edit(db, "INSERT INTO prompts (id, question, asked_utc_s) VALUES (1, 'How hot?', 0)")
    with seeming_live(db):
        sent = [Client(db).post("/answer", prompt=1, text=text) for text in (" 124,5 °C ", "yes")]
    assert [response.status_code for response in sent] == [200, 409]
    assert "answered “124,5 °C” first" in sent[1].json["error"]
    assert column(db, "SELECT answer FROM prompts") == ["124,5 °C"]


def test_with_no_board_left_the_advice_is_to_reinstate_one(tmp_path):
    plan = write_plan(tmp_path, "serial,board,site\nA1,A,1\n")
    summary = read_summary(dry_run(plan, faults=["shorted-device@1"]).db)
    trip, board = summary["alerts"]
    assert summary["resume_command"].endswith("--reinstate A")
    assert "--reinstate A`" in trip["message"] and "--reinstate A`" in board["message"]
    assert f"after {summary['board_hours']['A']:.1f} of 2 stress hours" in board["message"]
    assert 0.3 < summary["board_hours"]["A"] < 0.8 and board["since_utc"]


def test_the_chamber_is_safe_to_open_only_when_off_and_cool(db):
    def chamber_after(temperature_c):
        last = "poll_id = (SELECT max(poll_id) FROM readings) AND source_id = 1"
        edit(db, "UPDATE readings SET value = 30 WHERE current_a IS NULL")
        edit(db, f"UPDATE readings SET value = ? WHERE {last}", temperature_c)
        return read_summary(db)["chamber"]["state"]

    assert [chamber_after(c) for c in (120, 41, 39, -20)] == ["hot", "hot", "safe", "cold"]
    with seeming_live(db):
        assert chamber_after(25) == "live"
    assert chamber_after(25) == "live"


def test_a_chamber_that_a_later_campaign_has_used_is_not_called_safe(db):
    edit(db, "UPDATE campaign SET dry_run_seed = NULL")
    later = shutil.copy(db, db.with_name("later.db"))
    edit(later, "UPDATE campaign SET updated_utc_s = updated_utc_s + 60")
    client = Client(db, later)
    first, second = (client.http.get(f"/api/campaigns/{at}").json for at in client.lab.paths())
    assert first["chamber"] == {"state": "taken", "campaign": second["id"]}
    assert second["chamber"]["state"] != "taken"


def test_what_needs_attention(db):
    def needs_attention():
        return read_summary(db)["needs_attention"]

    edit(db, "UPDATE campaign SET state = 'tripped', activity = 'Too hot.'")
    assert needs_attention()
    edit(db, "UPDATE campaign SET activity = 'The operator asked for an immediate stop.'")
    assert not needs_attention()
    edit(db, "UPDATE campaign SET state = 'paused'")
    assert titles(db) == [("warning", "The paused run's process has gone")] and needs_attention()
    with seeming_live(db):
        assert not needs_attention()
        log(db, "warning", "stress gap", "B")
        assert needs_attention()


def test_an_alarm_is_acknowledged_once_by_name_and_comes_back_afresh(db):
    edit(db, "UPDATE campaign SET state = 'tripped', activity = 'Too hot.'")
    client = Client(db)
    (alert,) = client.get()["alerts"]
    assert client.post("/acknowledge", alert=alert["id"]).json["fields"][0]["path"] == ["by"]
    assert client.post("/acknowledge", alert=alert["id"], by="Ana").status_code == 200
    assert (
        "Ana acknowledged" in client.post("/acknowledge", alert=alert["id"], by="Bo").json["error"]
    )
    assert not client.get()["needs_attention"]
    log(db, "deviation", "tripped")
    assert read_summary(db)["needs_attention"]

    edit(db, "UPDATE campaign SET state = 'stopped', alarm = 'Off is not confirmed.'")
    client.post("/acknowledge", alert=read_summary(db)["alerts"][0]["id"], by="Ana")
    assert client.get()["alerts"][0]["acknowledged"] and client.get()["needs_attention"]
