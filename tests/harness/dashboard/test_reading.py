"""Finding campaigns, and reading them without getting in a run's way."""

import shutil
import sqlite3
from contextlib import closing

import pytest

from harness.dashboard import lab
from harness.dashboard.cache import Cache
from harness.dashboard.summary import Summaries
from harness.errors import InputError
from harness.store import reading
from harness.store.events import Events
from tests.harness.campaigns import (
    discount,
    tampering,
    wait_until,
)
from tests.harness.dashboard.support import WITH_TOKEN, Client, edit


@pytest.mark.parametrize(
    ("panel", "body", "status"),
    [
        ("/control", {"action": "explode"}, 400),
        ("/control", ["stop"], 400),
        ("/answer", {"prompt": 1, "text": "  "}, 400),
        ("/answer", {"prompt": 1, "text": "yes\nOUTP ON"}, 400),
        ("/answer", {"prompt": 1, "text": "\ud800"}, 400),
        ("/answer", {"prompt": 10**30, "text": "yes"}, 400),
        ("/answer", {"prompt": 1, "text": "y" * 10_000}, 413),
        ("/charts?last=nan", None, 400),
        ("/charts?start=-1", None, 400),
        ("/events?before=x", None, 400),
        ("/device?serial=nobody", None, 409),
        ("0", None, 404),
    ],
)
def test_a_bad_request_gets_a_reason(db, panel, body, status):
    client = Client(db)
    method = "POST" if body else "GET"
    response = client.http.open(client.url(panel), method=method, json=body, headers=WITH_TOKEN)
    assert response.status_code == status
    assert response.json["error"] and "^[" not in response.json["error"]


def test_the_whole_log_can_be_paged_through(db):
    with tampering(db) as connection:
        for number in range(120):
            Events(connection).add("deviation", "note", str(number))
    client, seen = Client(db), []
    page = client.get("/events", problems="true")
    while seen.extend(page["events"]) or page["more"]:
        page = client.get("/events", problems="true", before=seen[-1]["event_id"])
    assert [event["message"] for event in seen] == [str(n) for n in reversed(range(120))]


def test_a_chart_window_follows_the_end_of_the_run(db):
    client = Client(db)
    window = client.get("/charts", last=1)
    assert window["end_hours"] == pytest.approx(client.get()["elapsed_hours"])
    assert window["end_hours"] - window["start_hours"] == pytest.approx(1)


def test_a_folders_campaigns_come_and_go(db, tmp_path):
    folder = tmp_path / "lab"
    (folder / "week 1").mkdir(parents=True)
    client = Client(folder)

    def listed():
        return {
            c["file"].replace("\\", "/"): "error" in c
            for c in client.http.get("/api/campaigns").json
        }

    assert listed() == {}
    shutil.copy(db, folder / "week 1" / "a.db")
    (folder / "Thumbs.db").write_bytes(b"pictures")
    (folder / "cut.db").write_bytes(db.read_bytes()[:9000])
    edit(shutil.copy(db, folder / "edited.db"), "UPDATE campaign SET plan_json = '{'")
    wait_until(lambda: listed() == {"week 1/a.db": False, "cut.db": True, "edited.db": True}, 10)
    (folder / "week 1" / "a.db").unlink()
    wait_until(lambda: "week 1/a.db" not in listed(), 10)


def test_too_many_campaigns_are_refused(db, monkeypatch):
    monkeypatch.setattr(lab, "MAX_CAMPAIGNS", 1)
    shutil.copy(db, db.with_name("another.db"))
    with pytest.raises(InputError, match="There are 2 databases"):
        Client(db.parent)


def test_looking_neither_waits_for_a_writer_nor_holds_its_log(db):
    client = Client(db)
    with closing(sqlite3.connect(db, isolation_level=None, timeout=0)) as writer:
        writer.execute("BEGIN IMMEDIATE")
        writer.execute("UPDATE campaign SET activity = 'busy'")
        for panel in ("", "/charts", "/devices", "/events"):
            assert client.get(panel)
        writer.execute("COMMIT")
        assert writer.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone() == (0, 0, 0)


def test_a_finished_campaign_is_read_again_only_once_it_changes(db):
    summaries = Summaries()
    assert summaries.read(db) is summaries.read(db)
    # With this open, the change stays in the log.
    with reading(db):
        discount(db, "B1", "dropped")
        assert summaries.read(db)["deviations"] == 1
    db.unlink()
    with pytest.raises(InputError, match="does not exist"):
        summaries.read(db)


def test_viewers_share_one_read():
    cache, reads = Cache(), []
    for key in "aab":
        cache.get(reads.append, key)
    assert reads == ["a", "b"]
