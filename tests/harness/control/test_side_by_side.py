"""Readouts on all testers at once."""

from itertools import pairwise

import pytest

from harness.service.rehearsal import as_run
from harness.service.runner import Runner
from harness.store import reading
from instruments.sim.dram import SimulatedDram, StuckBit
from instruments.sim.faults import Fault
from instruments.testers.fpga import FpgaTester
from tests.harness.campaigns import carry_on, column, dry_run, query, write_plan, write_station
from tests.harness.control.test_board_testers import plan_for

DEVICES = "serial,board,site\n" + "".join(f"{b}{n},{b},{n}\n" for b in "ABC" for n in (1, 2, 3))
PAUSES = {"kind": "retention", "pauses_s": [20, 100], "max_located_words": 2000}
TESTS = [{"kind": "functional", "patterns": ["march-c-"], "retests": 1}, PAUSES]
TWO_CELLS = {
    "stress": None,
    "hot": {"temperature_c": 125, "voltage_v": 3.6},
    "warm": {"temperature_c": 100, "voltage_v": 3.6},
}
ONE_READOUT = {"readout_hours": [0], "soak_minutes": 1, "poll_s": 10}
RUNS = (
    "SELECT device, pattern, pause_s, attempt, status, failing_bits FROM readouts "
    "ORDER BY device, run_id"
)
BITS = 'SELECT device, pattern, pause_s, bank, "row", "column", dq FROM bit_failures'


def plan_in(folder, devices=DEVICES, **changes):
    small = {"sdram": {"rows": 1024}}
    usual = {"schedule": ONE_READOUT, "tests": TESTS, "parts": small}
    return write_plan(folder, devices, **usual | changes)


def ends_s(db):
    """When each board's first readout was done."""
    done = "SELECT board, max(done_elapsed_s) FROM steps JOIN devices ON devices.id = device_id"
    return dict(query(db, f"{done} WHERE readout_hours = 0 GROUP BY board"))


def when_pausing(monkeypatch, action):
    """Call `action(world, orders)` 50 s into the first long pause."""
    run_together, bound = FpgaTester.run_together, []

    def begin(tester, sites, pattern, settings, *more, **named):
        if bound and settings.pause_s == 100:
            world, orders = bound.pop()
            world.bench.at(world.clock.now_s() + 50, lambda: action(world, orders))
        return run_together(tester, sites, pattern, settings, *more, **named)

    monkeypatch.setattr(FpgaTester, "run_together", begin)
    return lambda *both: bound.append(both)


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    return dry_run(plan_in(tmp_path_factory.mktemp("undisturbed")))


def test_results_are_those_of_one_device_at_a_time_in_a_fraction_of_the_time(
    tmp_path, monkeypatch, undisturbed
):
    monkeypatch.setattr(Runner, "_has_a_lane", lambda *_: False)
    in_turn = dry_run(plan_in(tmp_path))
    assert query(undisturbed.db, RUNS) == query(in_turn.db, RUNS)
    assert sorted(query(undisturbed.db, BITS)) == sorted(query(in_turn.db, BITS)) != []
    assert max(ends_s(in_turn.db).values()) > 9 * 240
    assert max(ends_s(undisturbed.db).values()) < 240 + 150


def test_a_dry_run_repeats_to_the_instant(tmp_path, undisturbed):
    order = "SELECT step_id, done_elapsed_s FROM runs JOIN steps ON steps.id = step_id"
    assert query(dry_run(plan_in(tmp_path)).db, order) == query(undisturbed.db, order)


def test_the_bench_stays_watched_and_the_calendar_is_kept(undisturbed):
    polls_s = column(undisturbed.db, "SELECT elapsed_s FROM polls")
    assert max(later - earlier for earlier, later in pairwise(polls_s)) < 2 * 10
    (planned_s,) = column(undisturbed.db, "SELECT total(estimated_s) FROM steps")
    assert planned_s == pytest.approx(max(ends_s(undisturbed.db).values()), rel=0.05)


def test_check_says_what_retests_can_add_to_a_readout(burnin, tmp_path):
    slow = {"kind": "functional", "patterns": ["zeros"], "read_rate_mhz": 0.02, "retests": 2}
    plan = plan_in(tmp_path, tests=[slow])

    def plant(world, _):
        board, stuck = world.bench.boards["A"], [StuckBit(address=5, dq=1, value=1)]
        for site, part in board.parts.items():
            board.parts[site] = SimulatedDram(part.geometry, board.surroundings, planted=stuck)

    checked, took_s = burnin("check", plan, "--json").json, ends_s(dry_run(plan, prepare=plant).db)
    longest_hours = 24 * checked["calendar_days"] + checked["retest_hours"]
    assert longest_hours == pytest.approx(took_s["A"] / 3600, rel=0.05)
    assert "can add up to 0.2 h to a readout" in burnin("check", plan).out
    assert "Retests" not in burnin("check", plan_in(tmp_path, tests=[slow | {"retests": 0}])).out


@pytest.mark.parametrize(
    ("kind", "target", "isolated"),
    [("link-drop", "tester1", "A"), ("garbage", "tester1", None), ("shorted-device", "A", "A")],
)
def test_a_fault_on_one_board_holds_up_no_other(
    tmp_path, monkeypatch, undisturbed, kind, target, isolated
):
    def strike(world, _):
        hours = (world.bench.time_s + 1) / 3600
        world.bench.schedule(Fault(kind=kind, target=target, at_hours=hours, minutes=60))

    ran = dry_run(plan_in(tmp_path), prepare=when_pausing(monkeypatch, strike))
    before_s, after_s = ends_s(undisturbed.db), ends_s(ran.db)
    assert [after_s[b] for b in "BC"] == pytest.approx([before_s[b] for b in "BC"], abs=2)
    assert column(ran.db, "SELECT name FROM boards WHERE isolated_reason NOT NULL") == (
        [isolated] if isolated else []
    )
    kept = [
        [run for run in query(each.db, RUNS) if run[0][0] != isolated]
        for each in (ran, undisturbed)
    ]
    assert (ran.ending.state, kept[0]) == ("finished", kept[1])


def warm(world, _):
    world.bench.boards["A"].surroundings.temperature_c += 9


def test_a_board_that_leaves_its_tolerance_soaks_again_alone(tmp_path, monkeypatch, undisturbed):
    ran = dry_run(plan_in(tmp_path), prepare=when_pausing(monkeypatch, warm))
    before_s, after_s = ends_s(undisturbed.db), ends_s(ran.db)
    assert ran.messages("repeated") and after_s["A"] > before_s["A"] + 100 + 60
    assert [after_s[b] for b in "BC"] == pytest.approx([before_s[b] for b in "BC"], abs=2)
    assert set(column(ran.db, "SELECT status FROM readouts")) == {"measured"}


def test_a_resume_repeats_only_the_pause_that_was_cut_off(tmp_path, monkeypatch, undisturbed):
    stop = when_pausing(monkeypatch, lambda _, orders: orders.stop("Asked."))
    stopped = dry_run(plan_in(tmp_path), prepare=stop)
    made = query(stopped.db, "SELECT * FROM runs")
    assert len(made) >= 9 * 3 and not stopped.messages("link lost")
    ran = carry_on(stopped.db)
    assert query(ran.db, "SELECT * FROM runs")[: len(made)] == made
    assert [run[:5] for run in query(ran.db, RUNS)] == [r[:5] for r in query(undisturbed.db, RUNS)]


def test_a_trip_waits_for_no_tester_that_is_slow_to_reply(tmp_path):
    off_s, others = [], ("tester2", "tester3")

    def prepare(world, orders):
        wire, supply = world.bench.wires["tester1"], world.bench.wires["supply1"]
        deliver, output = wire.deliver, world.bench.boards["A"].outputs[0]
        for other in others:
            world.bench.wires[other].reply_s = 0.02

        def slowly(*given):
            if world.clock.now_s() > 150 and not off_s:
                off_s.append(world.clock.now_s())
                wire.delay_next_reply(1.9)
                orders.trip("Asked.")
            return deliver(*given)

        def noting(*given, deliver=supply.deliver):
            reply = deliver(*given)
            if len(off_s) == 1 and not output.on:
                assert not any(world.bench.wires[n].simulator._idle_activity for n in others)
                off_s.append(world.clock.now_s())
            return reply

        wire.deliver, supply.deliver = slowly, noting

    ran = dry_run(plan_in(tmp_path), prepare=prepare)
    assert (ran.ending.state, ran.ending.alarm) == ("tripped", None)
    assert off_s[1] - off_s[0] < 0.7
    assert not any(ran.bench.wires[f"tester{n}"].simulator._idle_activity for n in (1, 2, 3))


def test_each_chamber_goes_on_to_its_next_temperature_when_its_own_boards_are_done(tmp_path):
    devices = "serial,board,site,cell\nA1,A,1,hot\n" + "".join(f"B{n},B,{n},warm\n" for n in (1, 2))
    slow = {"kind": "functional", "patterns": ["ones"], "read_rate_mhz": 0.01}
    tests, schedule = [slow | {"temperatures_c": [25, 35]}], {"readout_hours": [0, 0.01]}
    done_s = ends_s(
        dry_run(plan_in(tmp_path, devices, cells=TWO_CELLS, tests=tests, schedule=schedule)).db
    )
    # Board B has one device more, which takes 210 s at each temperature.
    assert done_s["B"] - done_s["A"] == pytest.approx(2 * 210, abs=15)


@pytest.mark.parametrize(("limit_a", "at_once"), [(None, 3), (0.4, 1)])
def test_sites_are_written_together_only_if_the_rail_may_feed_them_all(
    tmp_path, monkeypatch, limit_a, at_once
):
    asked, run_together = set(), FpgaTester.run_together

    def note(*given, sites_written_at_once):
        asked.add(sites_written_at_once)
        return run_together(*given, sites_written_at_once=sites_written_at_once)

    monkeypatch.setattr(FpgaTester, "run_together", note)
    plan = plan_in(tmp_path, "serial,board,site\nX,A,1\nY,A,2\nZ,A,3\n", tests=[PAUSES])
    rail = {"supply": "supply1", "channel": 1} | ({"current_limit_a": limit_a} if limit_a else {})
    ran = dry_run(plan, station=write_station(plan, boards={"A": {"rails": [rail]}}))
    assert (ran.ending.state, asked) == ("finished", {at_once})


def test_a_board_that_soaks_alone_gets_its_bias_back_after_a_power_cut(tmp_path, monkeypatch):
    def warm_and_cut(world, orders):
        warm(world, orders)
        hours = (world.bench.time_s + 120) / 3600
        world.bench.schedule(
            Fault(kind="power-cycle", target="supply1", at_hours=hours, minutes=0.2)
        )

    hot = [PAUSES | {"temperatures_c": [100], "pauses_s": [100], "max_located_words": 0}]
    plan = plan_in(tmp_path, tests=hot, schedule=ONE_READOUT | {"soak_minutes": 15})
    ran = dry_run(plan, prepare=when_pausing(monkeypatch, warm_and_cut))
    assert ran.ending.state == "finished"
    assert 0 < ran.bench.boards["A"].history.hot_unbiased_s < 60


def test_a_supply_cut_between_two_polls_of_a_pause_is_not_taken_for_failing_bits(
    tmp_path, monkeypatch, undisturbed
):
    def cut(world, _):
        world.bench.wires["supply1"].drop(0)
        for on in (False, True):
            for output in world.bench.boards["A"].outputs:
                output.on = on
                output.settle()

    ran = dry_run(plan_in(tmp_path), prepare=when_pausing(monkeypatch, cut))
    assert ran.messages("repeated")
    found, clean = ([run[5] for run in query(each.db, RUNS)] for each in (ran, undisturbed))
    assert found == pytest.approx(clean, rel=0.2)


def test_a_stop_lets_a_change_of_voltage_finish_and_cools_in_order(tmp_path):
    def prepare(world, orders):
        wire, output = world.bench.wires["supply1"], world.bench.boards["A"].outputs[0]
        deliver = wire.deliver

        def drop_once_lowered(*given):
            reply = deliver(*given)
            if output.set_voltage_v == 3.0:
                wire.deliver = deliver
                wire.drop(8)
                world.bench.at(world.clock.now_s() + 2, lambda: orders.stop("Asked."))
            return reply

        wire.deliver = drop_once_lowered

    both = {"kind": "functional", "patterns": ["zeros"], "voltages_v": [3.6, 3.0]}
    assert dry_run(plan_in(tmp_path, tests=[both]), prepare=prepare).ending.state == "stopped"


@pytest.mark.parametrize("board", "AC")
def test_losing_a_board_does_not_start_its_chambers_soak_again(tmp_path, board):
    plan = plan_in(tmp_path, tests=TESTS[:1], schedule=ONE_READOUT | {"soak_minutes": 30})
    ran = dry_run(plan, faults=[f"shorted-device@0.45,{board}"])
    assert 1800 < max(ends_s(ran.db).values()) < 1900


def test_a_question_about_one_chamber_does_not_disturb_the_ramp_of_another(tmp_path):
    plan = plan_in(
        tmp_path,
        "serial,board,site,cell\nA1,A,1,hot\nB1,B,1,warm\n",
        cells=TWO_CELLS,
        tests=TESTS[:1],
        schedule={"readout_hours": [0, 0.1], "ramp_c_per_min": 2},
    )
    by_hand = {"driver": "operator-oven", "settings": {"min_c": 0, "max_c": 200}}
    ran = dry_run(plan, station=write_station(plan, chambers={"chamber2": by_hand}))
    setpoints_c = column(ran.db, "SELECT setpoint FROM readings WHERE source_id = 1 AND setpoint")
    assert ran.ending.state == "finished"
    assert max(abs(later - earlier) for earlier, later in pairwise(setpoints_c)) < 3.5


def test_a_board_boots_while_a_person_is_asked_to_switch_on_another(tmp_path):
    plan = plan_for(tmp_path, "u-boot", schedule={"readout_hours": [0]})
    ratings = {str(channel): {"max_voltage_v": 6, "max_current_a": 5} for channel in (1, 2, 3)}
    by_hand = {"driver": "operator-supply", "settings": {"ratings": ratings}}
    ran = dry_run(plan, station=write_station(plan, supplies={"supply1": by_hand}))
    assert (ran.ending.state, ran.messages("isolated")) == ("finished", [])


def test_a_readout_lasts_until_its_slowest_board_is_done(tmp_path):
    slow = {"kind": "functional", "patterns": ["ones"], "read_rate_mhz": 0.01}
    devices, schedule = "serial,board,site\nA1,A,1\nA2,A,2\nB1,B,1\n", {"readout_hours": [0, 0.1]}
    ran = dry_run(plan_in(tmp_path, devices, tests=[slow], schedule=schedule))
    stress = next(each for each in as_run(ran.db).timeline if each.what.startswith("Stress"))
    with reading(ran.db) as store:
        ((start_s, _),) = store.telemetry.stress_times_s()
    assert start_s == pytest.approx(stress.start_hours * 3600) == ends_s(ran.db)["A"]
