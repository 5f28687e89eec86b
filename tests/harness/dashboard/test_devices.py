"""Each device's result and bits, as the page is given them."""

import numpy as np
import pytest

from harness.dashboard import devices
from harness.results import analyze
from harness.store.bits import insert_run
from harness.store.database import creating, insert
from harness.store.run_state import RunState
from tests.harness.campaigns import (
    discount,
    pull,
    tampering,
)
from tests.harness.dashboard.support import SERIAL, Client, edit

LAST_RUNS_OF_B1 = "readout_hours = 2 AND device_id = (SELECT id FROM devices WHERE serial = 'B1')"


def b1(db):
    return devices.read_device(db, "B1", None)


@pytest.mark.parametrize(
    ("change", "result"),
    [
        ("failing_bits = 0, passed = 1", "passed"),
        ("failing_bits = 9, passed = 0", "bits"),
        ("failing_bits = 10, passed = 0", "failed"),
        ("failing_bits = NULL, passed = 0", "failed"),
        ("failing_bits = NULL, passed = NULL, status = 'not measured'", "not-measured"),
        ("failing_bits = NULL, passed = NULL, status = 'station error'", "station-error"),
        ("failing_bits = 99, passed = 0, final = 0", "not-measured"),
        ("failing_bits = 99, passed = 0, kind = 'retention'", "not-measured"),
    ],
)
def test_each_result_has_its_own_colour(db, change, result):
    edit(
        db, "UPDATE campaign SET plan_json = json_set(plan_json, '$.analysis.failed_when_bits', 10)"
    )
    edit(db, "UPDATE runs SET failing_bits = 0, passed = 1")
    edit(db, "UPDATE stress SET first_failure_hours = NULL")
    edit(db, f"UPDATE runs SET {change} WHERE {LAST_RUNS_OF_B1}")
    results = {d["device"]: d["result"] for d in Client(db).get("/devices")["devices"]}
    assert results == {SERIAL: "passed", "A2": "passed", "B1": result, "B2": "passed"}


@pytest.mark.parametrize(
    ("change", "text"),
    [
        ("failing_bits = 1234, passed = 0", "1,234"),
        ("failing_bits = NULL, passed = 0", "0, failed"),
        ("failing_bits = NULL, passed = NULL, status = 'not measured'", "0, some not measured"),
        ("failing_bits = NULL, passed = NULL, status = 'station error'", "0, station error"),
    ],
)
def test_one_clean_pattern_does_not_speak_for_the_other(db, change, text):
    edit(db, "UPDATE runs SET failing_bits = 0, passed = 1")
    edit(db, f"UPDATE runs SET {change} WHERE pattern = 'checkerboard' AND {LAST_RUNS_OF_B1}")
    assert [readout["text"] for readout in b1(db)["readouts"]] == ["0", "0", text]


@pytest.mark.parametrize(("alone", "result"), [(True, "failed"), (False, "not-measured")])
def test_an_isolated_board_shows_as_the_report_counts_it(db, alone, result):
    edit(db, "UPDATE runs SET failing_bits = 0, passed = 1")
    edit(db, f"DELETE FROM runs WHERE {LAST_RUNS_OF_B1}")
    edit(db, "UPDATE boards SET isolated_cause = 'supply', isolated_reason = 'a short'")
    if alone:
        edit(db, "UPDATE devices SET board = NULL WHERE serial = 'B2'")
    assert b1(db)["result"] == result
    fates = {fate.device: fate.result for fate in analyze([db]).campaigns[0].devices}
    assert (fates["B1"] == "failed") is alone


@pytest.mark.parametrize(
    ("setting", "confirmed_good", "result"),
    [("false", True, "passed"), ("false", False, "failed"), ("true", True, "failed")],
)
def test_a_stress_loop_error_shows_as_the_report_counts_it(db, setting, confirmed_good, result):
    rules = f'{{"failed_when_bits": 1, "failed_when_stress_errors": {setting}}}'
    change = f"json_set(plan_json, '$.analysis', json('{rules}'))"
    edit(db, f"UPDATE campaign SET plan_json = {change}")
    edit(db, "UPDATE runs SET failing_bits = 0, passed = 1")
    last_interval = "step_id = (SELECT max(step_id) FROM stress)"
    edit(db, f"UPDATE stress SET first_failure_hours = iif({last_interval}, 1.5, NULL)")
    if not confirmed_good:
        edit(db, f"DELETE FROM runs WHERE {LAST_RUNS_OF_B1}")
    fates = {fate.device: fate.result for fate in analyze([db]).campaigns[0].devices}
    assert b1(db)["result"] == fates["B1"] == result


def test_an_error_that_a_readout_cleared_does_not_hide_a_later_one(db):
    edit(db, "UPDATE runs SET failing_bits = 0, passed = 1")
    edit(db, f"DELETE FROM runs WHERE {LAST_RUNS_OF_B1}")
    edit(db, "UPDATE steps SET done_elapsed_s = NULL WHERE readout_hours = 2")
    hours = "(SELECT readout_hours - 0.5 FROM steps WHERE id = step_id)"
    edit(db, f"UPDATE stress SET first_failure_hours = {hours}")
    assert b1(db)["result"] == "bits" and "at 1.5 h" in b1(db)["why"]


def test_an_operators_notes_show_without_hiding_a_failure(db):
    edit(db, "UPDATE runs SET failing_bits = 0, passed = 1")
    pull(db, "B1", "for analysis")
    assert b1(db)["result"] == "pulled"
    edit(db, f"UPDATE runs SET failing_bits = 5, passed = 0 WHERE {LAST_RUNS_OF_B1}")
    assert b1(db)["result"] == "failed"
    discount(db, "B1", "dropped")
    assert b1(db)["result"] == "discounted" and "dropped" in b1(db)["why"]


@pytest.mark.parametrize(("counted", "room", "whole"), [(2, 9, True), (3, 9, False), (2, 1, False)])
def test_imported_bits_are_located_and_say_if_some_are_missing(
    tmp_path, monkeypatch, counted, room, whole
):
    monkeypatch.setattr(devices, "MAX_BITS_SHOWN", room)
    bits = [[1, 20, 300, 4], [3, 8191, 511, 15]]
    packed = np.array([b << 48 | row << 26 | col << 10 | dq << 2 for b, row, col, dq in bits])
    run = {"device_id": 1, "test": "ate", "kind": "functional", "pattern": "march", "utc_s": 0}
    with creating(tmp_path / "ate.db") as db:
        RunState(db).create("From an ATE", "imported", simulated=False)
        insert(db, "devices", {"serial": "007"})
        insert_run(db, run | {"status": "measured", "passed": 0, "failing_bits": counted}, packed)
    client = Client(tmp_path / "ate.db")
    device = client.get("/device", serial="007")
    assert (device["result"], device["bits"], device["all_bits_shown"]) == (
        "failed",
        bits[:room],
        whole,
    )
    assert client.get()["state"] == "imported"
    assert client.get("/charts") is None
    assert client.get("/devices")["readout_hours"] == [None]


@pytest.mark.parametrize(
    ("uncounted", "new", "gone"), [((0, 0), 1, 1), ((5, 0), None, 1), ((0, 5), 1, None)]
)
def test_a_bit_is_new_or_gone_only_against_a_whole_list(db, uncounted, new, gone):
    edit(db, "DELETE FROM runs")
    with tampering(db) as connection:
        (b1_id,) = connection.execute("SELECT id FROM devices WHERE serial = 'B1'").fetchone()
        for hours, rows, more in zip((1, 2), ([10, 20], [20, 20, 30]), uncounted, strict=True):
            run = {"device_id": b1_id, "test": "t", "kind": "functional", "pattern": "march"}
            found = {"status": "measured", "passed": 0, "failing_bits": len(rows) + more}
            packed = np.array([row << 26 | read << 55 for read, row in enumerate(rows)])
            insert_run(connection, run | found | {"readout_hours": hours, "utc_s": 0}, packed)
    device = b1(db)
    assert (device["runs"][0]["located_bits"], device["distinct_bits"]) == (3, 2)
    assert device["bits_first_hours"] == [1, 2]
    assert (device["new_bits"], device["gone_bits"]) == (new, gone)
    assert device["gone"] == [(0, 10, 0, 0)] * bool(gone)
    assert devices.read_device(db, "B1", 2, 1)["bits"] == [(0, 30, 0, 0)]
