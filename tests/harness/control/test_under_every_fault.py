"""What a run says it did, and the hours that it credits, hold under awkward faults."""

import os
import sqlite3
import sys
from contextlib import closing

import pytest

from harness.control.endings import PauseRequested
from harness.steps import located_bits
from instruments.errors import LinkError
from instruments.sim.dram import DramModel, SimulatedDram, StuckBit
from tests.harness.campaigns import (
    at,
    burnin_process,
    carry_on,
    column,
    create,
    dry_run,
    query,
    write_plan,
    write_station,
)
from tests.tools.fault_campaign import first_to_find, run_one

ONE_BOARD = "serial,board,site,bit_location\nA1,A,1,yes\n"
# Supply cuts just before a test, and a rail raised while its chamber is out of reach.
HARD_SEEDS = (967, 7364, 2513)
ONE_HOUR = {"readout_hours": [0, 1]}


def plan(folder, **changes):
    return write_plan(folder, ONE_BOARD, **{"schedule": ONE_HOUR} | changes)


def output_of(world):
    return world.bench.boards["A"].outputs[0]


def test_removal_of_bias_is_not_claimed_while_the_supply_is_out_of_reach(tmp_path):
    ran = dry_run(plan(tmp_path), faults=["link-drop@1,supply1,600"])
    assert ran.bench.truth()["outputs_on"] == 1 or output_of(ran.world).trip == "watchdog"
    assert "Bias is not confirmed off" in ran.ending.message
    assert not any("removed" in message for message in column(ran.db, "SELECT message FROM events"))


@pytest.mark.parametrize("how", ["deleted", "renamed"])
def test_a_database_that_vanishes_ends_the_run_and_is_rescued(tmp_path, how):
    db, moved = create(plan(tmp_path)), tmp_path / "moved.db"
    ran = carry_on(db, at(1, lambda *_: db.unlink() if how == "deleted" else db.rename(moved)))
    rescued = tmp_path / "campaign.rescued-1.db"
    assert (ran.ending.state, str(rescued) in ran.ending.message) == ("failed", True)
    assert ran.bench.truth()["outputs_on"] == 0
    for copy in (rescued, moved) if how == "renamed" else (rescued,):
        assert len(query(copy, "SELECT * FROM readouts WHERE readout_hours = 0")) == 2


def test_supply_cuts_between_polls_earn_nothing_under_static_bias(tmp_path):
    def cut_eight_times(world, _):
        def put(on):
            output_of(world).on = on
            output_of(world).settle()

        def cut():
            world.bench.wires["supply1"].drop(0)
            put(False)
            world.bench.at(world.bench.time_s + 10, lambda: put(True))

        for number in range(8):
            world.bench.at(3605 + 240 * number, cut)

    cells, schedule = {"stress": {"pattern": "none"}}, {"readout_hours": [0, 4]}
    ran = dry_run(plan(tmp_path, cells=cells, schedule=schedule), prepare=cut_eight_times)
    assert ran.hours["A"] == pytest.approx(4)
    assert ran.bench.truth()["stress_hours"] >= 4
    assert len(query(ran.db, "SELECT * FROM stress_gaps")) == 8


def test_a_soak_after_a_chamber_blip_breaks_the_final_hours(tmp_path):
    changes = {
        "standard": {"unbroken_final_hours": 0.75},
        "schedule": {**ONE_HOUR, "soak_minutes": 15},
    }
    ran = dry_run(plan(tmp_path, **changes), faults=["power-cycle@1.6,chamber1,0.05"])
    assert ran.hours["A"] > 1.3


def test_a_chamber_that_takes_setpoints_and_gives_no_reading_is_not_ramped(tmp_path):
    setpoints_c = []

    def refuse_reads(world, _):
        def built(listed, driver):
            if listed.role == "chamber":
                read = driver.read

                def read_while_cool():
                    setpoints_c.append(world.bench.ovens["chamber1"].setpoint_c)
                    if setpoints_c[-1] > 30:
                        raise LinkError("no reading")
                    return read()

                driver.read = read_while_cool

        world.driver_built = built

    ran = dry_run(plan(tmp_path), prepare=refuse_reads)
    assert (ran.ending.state, "has not answered" in ran.ending.message) == ("tripped", True)
    assert max(setpoints_c) < 36


def test_a_chamber_started_while_a_person_is_told_that_it_is_off_trips(tmp_path):
    def start_it_during_the_question(world, _):
        def answer():
            world.bench.sync()
            world.bench.ovens["chamber1"].running = True
            return "yes", 300.0

        world.stand_in_answer = answer

    devices = "serial,board,site,until_hours\nA1,A,1,\nA2,A,2,1\n"
    ran = dry_run(write_plan(tmp_path, devices), prepare=start_it_during_the_question)
    assert "Someone else started chamber1" in ran.ending.message
    assert ran.bench.truth()["chambers_running"] == 0


@pytest.mark.parametrize(("breakdown_v", "highest_v"), [(5, 5.25), (4.1, 4.25)])
def test_a_supply_ramp_stops_at_a_breakdown_that_trips_nothing(tmp_path, breakdown_v, highest_v):
    def leak(world, _):
        part = world.bench.boards["A"].parts[1]
        part.current_a = lambda voltage_v, _: 0.01 * voltage_v + 0.05 * (voltage_v > breakdown_v)

    ramp = {"kind": "supply-ramp", "at_hours": [1], "start_v": 4.0, "stop_v": 6.0, "step_v": 0.25}
    path = plan(tmp_path, tests=[ramp], safety={"destructive_test": True})
    ran = dry_run(path, prepare=leak)
    assert (ran.ending.state, ran.bench.boards["A"].history.highest_v) == ("finished", highest_v)


def test_behind_a_link_that_closes_when_idle_a_stopped_chamber_is_not_restarted(tmp_path):
    def close_after_every_poll(world, _):
        for number in range(300):
            world.bench.at(15 * number + 7, lambda: world.bench.wires["chamber1"].drop(0))
        world.bench.at(3600, lambda: setattr(world.bench.ovens["chamber1"], "running", False))

    ran = dry_run(plan(tmp_path), prepare=close_after_every_poll)
    assert "chamber1 was stopped by someone" in ran.ending.message


def test_a_raised_over_voltage_trip_is_noticed(tmp_path):
    def raise_it(world, _):
        output_of(world).over_voltage_v = 6.0

    ran = dry_run(plan(tmp_path), prepare=at(1, raise_it))
    assert "raised the over-voltage trip of supply1 channel 1 from 3.96 to 6" in ran.ending.message
    assert ran.bench.truth()["elapsed_hours"] < 1.1


def test_many_bits_are_written_in_pieces_and_an_interruption_leaves_none(tmp_path, monkeypatch):
    stuck = [StuckBit(address=7 * number, dq=number % 16, value=1) for number in range(50)]

    def plant(world, _):
        board = world.bench.boards["A"]
        board.parts[1] = SimulatedDram(
            board.parts[1].geometry, board.surroundings, DramModel.perfect(), planted=stuck
        )

    def trip_after_one_piece(world, orders):
        plant(world, orders)
        write = located_bits._Stream.write
        monkeypatch.setattr(
            located_bits._Stream, "write", lambda *a: (write(*a), orders.trip("Asked."))
        )

    tests = [{"kind": "bit-location", "patterns": ["zeros"]}]
    whole = dry_run(plan(tmp_path / "whole", tests=tests), prepare=plant)
    monkeypatch.setattr(located_bits, "_WORDS_AT_ONCE", 8)
    cut = dry_run(plan(tmp_path / "cut", tests=tests), prepare=trip_after_one_piece)
    assert (cut.ending.state, query(cut.db, "SELECT * FROM bit_failures")) == ("tripped", [])
    ran = carry_on(cut.db, plant)
    bits = "SELECT readout_hours, bank, row_addr, col_addr, dq FROM bit_failures"
    assert query(ran.db, bits) == query(whole.db, bits)
    assert column(ran.db, "SELECT count(*) FROM bits") == [100]


class ByHand:
    """A campaign in an oven that a person works, who gives these answers first."""

    def __init__(self, folder, *answers):
        oven = {"driver": "operator-oven", "settings": {"min_c": 0, "max_c": 200}}
        path = plan(folder)
        self.db = create(path, station=write_station(path, chambers={"chamber1": oven}))
        self._answers = list(answers)

    def run(self):
        def answering(world, orders):
            def answer():
                given = self._answers.pop(0) if self._answers else "yes"
                if given is PauseRequested:
                    orders.take("pause")
                    world.wait_for_people = lambda: orders.stop("Enough.")
                return str(given), 900.0

            world.stand_in_answer = answer

        self.ran = carry_on(self.db, answering)
        self.questions = self.ran.messages("operator needed")
        return self.ran


def test_a_person_may_say_not_yet_and_correct_a_slip(tmp_path):
    lab = ByHand(tmp_path, "yes", *["no"] * 4, "not yet", *["115"] * 4, "125")
    assert lab.run().ending.state == "finished"
    assert sum("115 °C is not from" in question for question in lab.questions) == 3
    assert lab.ran.messages("link lost") == []


def test_a_pause_while_a_person_heats_the_oven_asks_them_to_cool_it(tmp_path):
    lab = ByHand(tmp_path, "yes", PauseRequested)
    lab.run()
    assert [question.split(".")[0] for question in lab.questions[1:4]] == [
        "Set chamber1 to 125 °C",
        "Set chamber1 to 25 °C",
        "Switch chamber1 off, then answer yes",
    ]


def test_a_backup_of_damaged_pages_is_refused(burnin, tmp_path):
    db = dry_run(plan(tmp_path)).db
    with closing(sqlite3.connect(db)) as connection:
        (page,) = connection.execute(
            "SELECT rootpage FROM sqlite_schema WHERE name = 'runs'"
        ).fetchone()
    with db.open("r+b") as file:
        file.seek((page - 1) * 4096)
        file.write(b"\xff" * 4096)
    for command in (("backup", db, "--out", tmp_path / "copy.db"), ("analyze", db)):
        refused = burnin(*command)
        assert (refused.status, len(refused.err) < 400) == (2, True)
    assert not (tmp_path / "copy.db").exists()


@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on the size of files")
def test_a_full_disk_at_creation_is_named_and_leaves_nothing(tmp_path):
    import resource

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))

    arguments = ("run", plan(tmp_path), "--db", tmp_path / "out" / "full.db", "--dry-run")
    quiet = os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}
    with burnin_process(*arguments, preexec_fn=limit, env=quiet) as run:
        _, err = run.communicate()
    assert (run.returncode, "full.db cannot be written" in err, len(err) < 400) == (2, True, True)
    assert not list((tmp_path / "out").iterdir())


@pytest.mark.parametrize("seed", [*range(12), *HARD_SEEDS])
def test_a_sample_of_the_fault_campaign(seed):
    assert run_one(seed).violations == []


@pytest.mark.parametrize(
    "fault", ["hours are credited twice", "rails fall before the tester parks"]
)
def test_the_fault_campaign_finds_a_fault_that_is_put_back(fault):
    assert first_to_find(fault, range(20))
