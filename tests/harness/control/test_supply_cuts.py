"""A supply that is cut between two polls, and comes back on, wipes the parts and their start-up."""

import json
from itertools import count

import pytest

from instruments.sim.dram import DramModel, SimulatedDram
from instruments.testers.fpga import FpgaTester
from tests.harness.campaigns import at, column, dry_run, query, write_plan

ONE_BOARD = "serial,board,site\nA1,A,1\nA2,A,2\n"
ONE_HOUR = {"readout_hours": [0, 1]}
ZEROS_AND_ONES = [{"kind": "functional", "patterns": ["zeros", "ones"], "retests": 1}]


def cut(world, _=None, *, drops_the_link=True, link_down_s=0):
    world.bench.sync()
    if drops_the_link:
        world.bench.wires["supply1"].drop(link_down_s)
    for on in (False, True):
        for output in world.bench.boards["A"].outputs:
            output.on = on
            output.settle()


def run_on_perfect_parts(folder, prepare, tests=ZEROS_AND_ONES, **changes):
    def perfect(world, orders):
        board = world.bench.boards["A"]
        for site, part in board.parts.items():
            board.parts[site] = SimulatedDram(
                part.geometry, board.surroundings, DramModel.perfect()
            )
        prepare(world, orders)

    small = {"sdram": {"rows": 256}}
    plan = write_plan(folder, ONE_BOARD, schedule=ONE_HOUR, tests=tests, parts=small, **changes)
    ran = dry_run(plan, prepare=perfect)
    assert ran.ending.state == "finished"
    return ran


def cut_as_it_begins(monkeypatch, method, calls=(1,), **how):
    """Cut the supply at these of the times that the tester is asked for this."""
    begin, worlds, counter = getattr(FpgaTester, method), [], count(1)

    def cut_and_begin(*given):
        if next(counter) in calls:
            cut(worlds[0], **how)
        return begin(*given)

    monkeypatch.setattr(FpgaTester, method, cut_and_begin)
    return lambda world, _: worlds.append(world)


@pytest.mark.parametrize("hours", [0.02, 1, 1.6], ids=["soak", "stress", "cooling"])
def test_parts_are_started_up_again_before_anything_is_believed(tmp_path, hours):
    ran = run_on_perfect_parts(tmp_path, at(hours, cut))
    assert len(ran.messages("link lost")) == 1
    assert column(ran.db, "SELECT failing_bits FROM readouts") == [0] * 8
    assert column(ran.db, "SELECT first_failure_hours FROM stress_intervals") == [None, None]
    assert ran.bench.truth()["stress_hours"] >= ran.hours["A"] == pytest.approx(1)


def test_a_cut_between_a_poll_and_the_loops_report_fails_no_device(tmp_path, monkeypatch):
    status, worlds = FpgaTester.stress_status, []

    def cut_and_report(tester):
        if worlds and worlds[0].clock.now_s() > 3600:
            cut(worlds[0])
            worlds.pop().bench.clock.sleep(1)
        return status(tester)

    monkeypatch.setattr(FpgaTester, "stress_status", cut_and_report)
    ran = run_on_perfect_parts(tmp_path, lambda world, _: worlds.append(world))
    assert not worlds
    assert column(ran.db, "SELECT first_failure_hours FROM stress_intervals") == [None, None]


@pytest.mark.parametrize("link_down_s", [0, 60])
@pytest.mark.parametrize(("method", "call"), [("find_read_window", 1), ("self_test", 2)])
def test_a_cut_during_the_self_test_is_not_taken_for_bad_seating(
    tmp_path, monkeypatch, method, call, link_down_s
):
    prepare = cut_as_it_begins(monkeypatch, method, [call], link_down_s=link_down_s)
    assert len(run_on_perfect_parts(tmp_path, prepare).messages("link lost")) == 1


def test_a_supply_that_keeps_dropping_does_not_keep_the_self_test_going(tmp_path, monkeypatch):
    prepare = cut_as_it_begins(monkeypatch, "self_test", range(2, 1000, 2))
    assert len(run_on_perfect_parts(tmp_path, prepare).messages("link lost")) == 1


def test_a_cut_that_leaves_no_sign_spoils_one_hammered_row(tmp_path, monkeypatch):
    prepare = cut_as_it_begins(monkeypatch, "hammer", drops_the_link=False)
    ran = run_on_perfect_parts(tmp_path, prepare, [{"kind": "hammer", "rows": 2, "at_hours": [0]}])
    runs = map(json.loads, column(ran.db, "SELECT parameters FROM runs"))
    spoilt = [search["control_bits"] > 0 for run in runs for search in run["searches"]]
    assert spoilt == [True] + [False] * 7


def test_a_current_is_measured_again_after_a_cut(tmp_path, monkeypatch):
    prepare = cut_as_it_begins(monkeypatch, "start_stress")
    ran = run_on_perfect_parts(tmp_path, prepare, [{"kind": "supply-current"}])
    assert len(ran.messages("repeated")) == 1


def test_a_cut_that_leaves_no_sign_spoils_one_run_and_not_its_retest(tmp_path, monkeypatch):
    prepare = cut_as_it_begins(monkeypatch, "run_pattern", drops_the_link=False)
    ran = run_on_perfect_parts(tmp_path, prepare)
    assert query(ran.db, "SELECT id, final FROM runs WHERE failing_bits") == [(1, 0)]
