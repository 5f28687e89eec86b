"""A stop works whatever state the processes and the database are in, and a trip is not lost."""

import json
import shutil
import sqlite3
import sys
import threading
import tomllib
from contextlib import closing, contextmanager
from functools import partial

import pytest
import tomli_w

from harness.campaign.states import Request
from harness.control.connection import build_driver
from harness.control.environment import Environment
from harness.locks import database_claim, file_for
from harness.plan.station_file import load_station
from harness.service import inbox, launch, supervisor
from harness.service.simulation.serving import ServedBench
from harness.service.simulation.suggested import suggest_station
from harness.store.status import read_status
from tests.harness.campaigns import (
    SERVED_POLL_S,
    Served,
    burnin_process,
    column,
    ending_of,
    load_plan,
    merged,
    query,
    wait_until,
    write_plan,
    write_station,
)
from tests.harness.processes import (
    UNDER_WINE,
    kill_run,
    supervisor_of,
    worker_of,
)

ONE_BOARD = "serial,board,site\nA1,A,1\n"
PLAN = {
    "cells": {"stress": {"temperature_c": 70}},
    "parts": {"sdram": {"rows": 256}},
    "schedule": {"readout_hours": [0, 100], "poll_s": SERVED_POLL_S},
}


class Lab(Served):
    """A bench that is served from this process."""

    sim: ServedBench

    @property
    def truth(self):
        return self.sim.truth()

    @property
    def is_off(self):
        return not (self.truth["outputs_on"] or self.truth["chambers_running"])

    @contextmanager
    def stressing(self):
        with self.run() as run:
            self.wait_for(lambda status: status.stress_hours > 0)
            yield run

    def interrupt(self):
        with self.stressing():
            kill_run(self.db)
        assert not self.is_off

    @contextmanager
    def locked(self):
        with closing(sqlite3.connect(self.db, isolation_level=None)) as other:
            other.execute("BEGIN IMMEDIATE")
            yield


@pytest.fixture
def lab(tmp_path):
    plan = load_plan(path := write_plan(tmp_path, ONE_BOARD, **PLAN))
    lab = Lab(path, tmp_path / "served.toml", None, tmp_path / "campaign.db")
    with ServedBench(plan, suggest_station(plan), speed=600) as lab.sim:
        lab.sim.write_station(lab.station)
        yield lab


def test_a_locked_database_neither_delays_a_trip_nor_loses_it(burnin, lab):
    with lab.stressing(), lab.locked():
        assert burnin("stop", lab.db, "--now").status == 0
        wait_until(lambda: lab.is_off)
        kill_run(lab.db)
    assert (read_status(lab.db).state, column(lab.db, "SELECT state FROM campaign")) == (
        "tripped",
        ["running"],
    )
    given_hours = lab.truth["stress_hours"]
    assert json.loads(burnin("resume", lab.db, "--if-interrupted", "--json").out)["state"] == (
        "tripped"
    )
    assert "deviation" in column(lab.db, "SELECT severity FROM events WHERE kind = 'tripped'")
    assert lab.is_off
    assert lab.truth["stress_hours"] == given_hours


def truncated(lab):
    lab.db.write_bytes(lab.db.read_bytes()[:50])
    lab.db.with_name("campaign.db-wal").unlink()
    return lab.db


def deleted(lab):
    for file in lab.db.parent.glob("campaign.db*"):
        file.unlink()
    return lab.db


def copied_without_its_log(lab):
    copy = shutil.copy(lab.db, lab.db.with_name("copy.db"))
    deleted(lab)
    return copy


@pytest.mark.parametrize("mishap", [truncated, copied_without_its_log])
def test_stop_now_needs_no_database(burnin, lab, mishap):
    lab.interrupt()
    stopped = burnin("stop", mishap(lab), "--now", "--json").json
    assert (stopped["state"], stopped["alarm"], lab.is_off) == ("tripped", None, True)


@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on the size of files")
@pytest.mark.parametrize("command", ["stop", "off"])
def test_a_bench_is_switched_off_when_no_file_can_be_written(lab, command):
    import resource

    lab.interrupt()
    full = partial(resource.setrlimit, resource.RLIMIT_FSIZE, (0, 0))
    arguments = ("stop", lab.db, "--now") if command == "stop" else ("off", lab.station)
    with burnin_process(*arguments, preexec_fn=full) as process:
        _, err = process.communicate()
    assert (process.returncode, lab.is_off) == (0, True), err


def test_without_its_database_a_bench_is_still_cooled_under_bias(burnin, lab):
    lab.interrupt()
    stopped = burnin("stop", deleted(lab))
    assert (stopped.status, lab.is_off) == (0, True), stopped
    assert "could not be used" in stopped.out
    assert "hours" not in stopped.out
    assert lab.sim.bench.boards["A"].history.hot_unbiased_s == 0


def test_a_database_that_takes_no_writes_hears_of_the_stop_later(burnin, lab):
    lab.interrupt()
    assert "may still be hot" in burnin("pull", lab.db, "A1", "--reason", "for analysis").err
    with lab.locked():
        assert burnin("stop", lab.db, "--now", "--json").json["state"] == "tripped"
        assert (lab.is_off, read_status(lab.db).alarm) == (True, None)
    burnin("stop", lab.db)
    assert column(lab.db, "SELECT state FROM campaign WHERE NOT energised") == ["tripped"]


def test_a_backup_stands_for_its_campaign(burnin, lab):
    backup = lab.db.with_name("backup.db")
    with lab.stressing() as run:
        burnin("backup", lab.db, "--out", backup)
        saved = backup.read_bytes()
        assert burnin("stop", backup, "--now", "--wait", "--json").json["state"] == "tripped"
        assert (lab.is_off, ending_of(run)[1]["state"]) == (True, "tripped")
    assert backup.read_bytes() == saved


def test_a_backup_is_neither_resumed_nor_advised_while_its_original_is_ahead(burnin, lab):
    backup = lab.db.with_name("backup.db")
    with lab.stressing():
        burnin("backup", lab.db, "--out", backup)
        kill_run(lab.db)
    refused = burnin("resume", backup)
    assert (refused.status, f"is a copy of {lab.db}" in refused.err) == (2, True)
    assert burnin("stop", backup, "--now").out.endswith(f"burnin resume {lab.db}\n")


@pytest.mark.windows
def test_a_suspended_supervisor_with_a_dead_worker_is_taken_over(burnin, lab):
    with lab.stressing() as run:
        worker = worker_of(lab.db)
        supervisor_of(lab.db).suspend()
        worker.kill()
        if not UNDER_WINE:  # It calls a suspended process running.
            found = lab.wait_for(lambda status: status.alarm)
            assert (found.state, "suspended" in found.alarm) == ("interrupted", True)
        assert burnin("stop", lab.db, "--now", "--json").json["state"] == "tripped"
        assert lab.is_off
        assert run.wait(60) != 0


def test_a_stop_during_the_checks_of_a_resume_is_obeyed(burnin, lab, monkeypatch):
    lab.interrupt()
    check, stops = launch.check_station, []

    def stop():
        stops.append(inbox.deliver(*database_claim(lab.db), Request.TRIP))

    stopping = threading.Thread(target=stop)

    def check_slowly(*arguments, **options):
        stopping.start()
        wait_until(file_for(*database_claim(lab.db), "trip").exists)
        return check(*arguments, **options)

    monkeypatch.setitem(inbox.PATIENCE_S, Request.TRIP, 120.0)
    monkeypatch.setattr(launch, "check_station", check_slowly)
    resumed = burnin("resume", lab.db, "--station", lab.station, "--json")
    stopping.join()
    assert (json.loads(resumed.out)["state"], stops, lab.is_off) == ("tripped", [True], True)


def test_off_trips_a_running_campaign(burnin, lab):
    with lab.stressing() as run:
        done = burnin("off", lab.station, "--json").json
        assert (done["rails"], done["alarm"], lab.is_off) == (["supply1 channel 1"], None, True)
        assert ending_of(run)[1]["state"] == "tripped"


def test_after_off_an_interrupted_campaign_does_not_start_on_boot(burnin, lab):
    lab.interrupt()
    assert "Confirmed off" in burnin("off", lab.station).out
    assert (lab.is_off, read_status(lab.db).alarm) == (True, None)
    burnin("resume", lab.db, "--if-interrupted")
    assert (lab.is_off, read_status(lab.db).state) == (True, "tripped")


def test_off_also_follows_the_wiring_of_the_campaign_that_it_trips(burnin, lab):
    lab.interrupt()
    moved = lab.station.with_name("moved.toml")
    moved.write_text(lab.station.read_text().replace("channel = 1 }", "channel = 2 }"))
    assert (burnin("off", moved).status, lab.is_off) == (0, True)
    assert read_status(lab.db).alarm is None


def test_off_touches_no_instrument_that_its_file_does_not_name(burnin, lab):
    lab.interrupt()
    tables = tomllib.loads(lab.station.read_text())
    plan = load_plan(lab.plan)
    with ServedBench(plan, suggest_station(plan), speed=600) as other:
        other.write_station(path := lab.station.with_name("other.toml"))
        sharing = tomllib.loads(path.read_text()) | {"thermometers": tables["thermometers"]}
        path.write_text(tomli_w.dumps(sharing))
        assert burnin("off", path).status == 0
    assert (lab.truth["outputs_on"], bool(read_status(lab.db).alarm)) == (1, True)


@pytest.mark.parametrize("later_v", [3.6, 3.9])
def test_a_rail_raised_while_no_process_ran_trips_even_if_a_later_step_asks_for_it(
    burnin, lab, later_v
):
    steps = [{"temperature_c": 70, "voltage_v": voltage_v} for voltage_v in (3.6, later_v)]
    cells = {"stress": {"temperature_c": None, "voltage_v": None, "steps": steps}}
    changes = {"cells": cells, "schedule": PLAN["schedule"] | {"readout_hours": [0, 100, 200]}}
    write_plan(lab.plan.parent, ONE_BOARD, **PLAN | changes)
    lab.interrupt()
    with lab.sim.lock:
        (output,) = lab.sim.bench.boards["A"].outputs
        output.set_voltage_v = 3.9
    resumed = burnin("resume", lab.db)
    assert "Someone else set supply1 channel 1 to 3.9 V" in resumed.out
    assert lab.is_off


def test_the_time_after_a_kill_is_a_gap_with_its_cause(burnin, lab):
    write_plan(lab.plan.parent, ONE_BOARD, **merged(PLAN, {"schedule": {"readout_hours": [0, 1]}}))
    lab.interrupt()
    assert burnin("resume", lab.db).status == 0
    gaps = query(lab.db, "SELECT cause, length_s FROM stress_gaps")
    assert "no process was running" in dict(gaps)
    total_hours = sum(length_s for _, length_s in gaps) / 3600
    assert lab.truth["stress_hours"] > 1
    assert burnin("analyze", lab.db, "--json").json["stress_gaps_hours"] == {
        "A": pytest.approx(total_hours)
    }
    burnin("report", lab.db, "--out", page := lab.db.with_name("report.html"))
    assert "no process was running" in page.read_text(encoding="utf-8").lower()


def test_off_names_what_it_could_not_reach_and_does_the_rest(burnin, lab):
    with lab.sim.lock:
        lab.sim.bench.ovens["chamber1"].running = True
        lab.sim.bench.wires["supply1"].drop(1e9)
    done = burnin("off", lab.station)
    assert (done.status, "OFF NOT CONFIRMED: supply1" in done.err) == (1, True)
    assert lab.truth["chambers_running"] == 0


@pytest.mark.parametrize(
    ("right", "wrong"), [("run_control", "run_controll"), ('driver = "watlow', 'driver = "whatlow')]
)
def test_a_mistake_in_one_entry_of_the_station_keeps_nothing_else_on(burnin, lab, right, wrong):
    lab.interrupt()
    lab.station.write_text(lab.station.read_text().replace(right, wrong))
    done = burnin("off", lab.station)
    assert (done.status, "OFF NOT CONFIRMED: chamber1" in done.err) == (1, True)
    assert lab.truth["outputs_on"] == 0


def test_a_live_rail_cannot_be_abandoned_by_calling_its_supply_replaced(burnin, lab):
    lab.interrupt()
    moved = lab.station.with_name("moved.toml")
    moved.write_text(lab.station.read_text().replace("channel = 1 }", "channel = 2 }"))
    refused = burnin("resume", lab.db, "--station", moved, "--replaced", "supply1")
    assert (refused.status, "may still be live" in refused.err) == (2, True)


def test_a_run_shows_life_between_replies_so_slow_ones_do_not_look_hung(tmp_path):
    plan = load_plan(write_plan(tmp_path, ONE_BOARD, **PLAN))
    with ServedBench(plan, suggest_station(plan)) as sim:
        sim.write_station(station := tmp_path / "served.toml")
        beaten_after = []
        environment = Environment(beat=lambda: beaten_after.append(exchanges[0]))
        wire, exchanges = sim.bench.wires["supply1"], [0]
        receive = wire.simulator.receive

        def counting(data):
            exchanges[0] += bool(reply := receive(data))
            return reply

        wire.simulator.receive = counting
        listed = next(i for i in load_station(station).instruments() if i.name == "supply1")
        with closing(build_driver(listed, environment, input)) as supply:
            supply.connect()
            supply.arm(1, 3.9, 0.5)
    assert exchanges[0] > 5
    assert set(beaten_after) >= set(range(exchanges[0]))


def test_a_bench_that_is_worked_by_hand_can_be_rehearsed(burnin, tmp_path):
    path = write_plan(tmp_path, ONE_BOARD, **PLAN)
    oven = {"driver": "operator-oven", "settings": {"min_c": 0, "max_c": 200}}
    ratings = {"1": {"max_voltage_v": 6, "max_current_a": 3}}
    supply = {"driver": "operator-supply", "settings": {"ratings": ratings}}
    wired = write_station(path, chambers={"chamber1": oven}, supplies={"supply1": supply})
    lab = Lab(path, tmp_path / "served.toml", None, tmp_path / "campaign.db")
    with ServedBench(load_plan(path), load_station(wired, for_simulation=True), 600) as lab.sim:
        lab.sim.write_station(lab.station)
        with lab.run():
            while lab.wait_for(lambda status: status.prompts or status.stress_hours).prompts:
                burnin("answer", lab.db)
            assert read_status(lab.db).simulated
            assert (lab.truth["outputs_on"], round(lab.truth["chamber_c"])) == (1, 70)


@pytest.mark.windows
@pytest.mark.parametrize(
    ("start_up", "verdict"),
    [("while time.process_time() < 2.5: pass", "died (status 0)"), ("time.sleep(600)", "hung")],
)
def test_a_silent_worker_is_hung_only_if_it_is_idle(tmp_path, monkeypatch, start_up, verdict):
    monkeypatch.setattr(supervisor, "_START_UP_S", 2.0)
    monkeypatch.setattr(supervisor, "_LOOK_GAP_S", 0.2)
    start = partial(supervisor.start_apart, [sys.executable, "-c", f"import time\n{start_up}"])
    monkeypatch.setattr(supervisor, "start_apart", lambda _, **options: start(**options))
    assert supervisor._attend(supervisor._Worker(tmp_path), []) == verdict
