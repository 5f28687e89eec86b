from collections import defaultdict
from dataclasses import replace
from itertools import groupby
from random import Random

import numpy as np
import pytest

from instruments.sim.dram import MODELS, DramModel, FaultKind, SimulatedDram, StuckBit
from instruments.sim.sockets import Surroundings
from patterns.library import resolve
from tests.instruments.sim.dram.parts import AGING_ONLY, MODULE, located, lot, run

READOUT_HOURS = range(0, 1009, 168)


def of_kind(part, kind):
    return [fault for fault in part.true_faults() if fault.kind is kind]


def test_about_28_of_45_parts_fail_before_stress():
    now = Surroundings(voltage_v=3.3)
    failed = set()
    parts = lot(now, 900)
    for now.temperature_c in (-40, 25, 105):
        failed |= {part for part in parts if run(part, "march-c-").failing_bits}
    assert len(failed) / 20 == pytest.approx(28, abs=2)


@pytest.mark.parametrize("temperature_c", [-40, 25, 105])
def test_the_bit_location_set_finds_exactly_the_active_faults(temperature_c):
    names = [pattern.name for pattern in resolve("bit-location", MODULE)]
    cells = 0
    for part in lot(Surroundings(temperature_c, 3.3, 700), 8):
        found = {bit[:2] for name in names for bit in located(part, name)}
        assert found == {cell for fault in part.true_faults() for cell in fault.cells}
        cells += len(found)
    assert cells > 10


def test_each_stage_of_a_bridge_fails_in_its_own_way():
    stages = set()
    for part in lot(Surroundings(105, 3.3, 500), 20):
        expected = set()
        for fault in part.true_faults():
            stages.add(fault.stage)
            rows = [MODULE.locate(cell.address)[1] for cell in fault.cells]
            if fault.stage == 2:
                assert sorted(row % 4 for row in rows) in ([0, 1], [2, 3])
                assert abs(fault.cells[0].address - fault.cells[1].address) == 4 * 2048
            for cell, row in zip(fault.cells, rows, strict=True):
                values = (0, 1) if fault.stage == 3 else (1 - row % 2,)
                expected |= {(*cell, value) for value in values}
        assert located(part, "zeros") | located(part, "ones") == expected
        # Stripes give both cells the same charge, so none crosses the bridge.
        assert not located(part, "row-stripes") | located(part, "inverse-row-stripes")
    assert stages == {1, 2, 3}


def test_bridges_progress_in_order_and_come_and_go():
    now = Surroundings(105, 3.3)
    parts, history = lot(now, 10), defaultdict(dict)
    for step in range(40):
        now.age_hours = 50 * step
        for part in parts:
            for fault in part.true_faults():
                history[part, fault.cells[0]][step] = fault.stage
    courses = [[stage for stage, _ in groupby(seen.values())] for seen in history.values()]
    assert all(course == sorted(course) for course in courses)
    assert [1, 2, 3] in courses
    assert any(len(seen) <= max(seen) - min(seen) for seen in history.values())


def test_cold_rows_fail_in_many_columns_only_when_cold_and_not_always():
    now = Surroundings(-40, 3.3)
    parts, showings = lot(now, 45), defaultdict(int)
    for now.age_hours in READOUT_HOURS:
        for part in parts:
            now.temperature_c = -40
            for fault in of_kind(part, FaultKind.COLD_ROW):
                showings[part] += 1
                assert len(fault.cells) >= 12
                assert len({MODULE.locate(cell.address)[:2] for cell in fault.cells}) == 1
            now.temperature_c = 25
            assert not of_kind(part, FaultKind.COLD_ROW)
    assert 0 < min(showings.values()) < len(READOUT_HOURS)


def test_70_percent_of_failing_bits_are_in_rows_0_and_1():
    parts = lot(Surroundings(105, 3.3, 1008), 200)
    rows = [MODULE.locate(bit[0])[1] for part in parts for bit in located(part, "dynamic-stress")]
    assert np.mean(np.array(rows) < 2) == pytest.approx(0.7, abs=0.04)


@pytest.mark.parametrize(("temperature_c", "worst"), [(105, 0.021), (25, 0.0124), (-40, 0.0044)])
def test_failing_bits_grow_in_a_line_at_the_planted_slope(temperature_c, worst):
    now = Surroundings(temperature_c, 3.3)
    parts = lot(now, 300, replace(AGING_ONLY, cold_row_share=0))
    totals = []
    for now.age_hours in READOUT_HOURS:
        totals.append(sum(fault.bits for part in parts for fault in part.true_faults()))
    slopes = [part.true_growth_bits_per_hour(temperature_c) for part in parts]
    line = np.polyfit(READOUT_HOURS, totals, 1)
    assert line[0] == pytest.approx(sum(slopes), rel=0.06)
    assert np.abs(np.polyval(line, READOUT_HOURS) - totals).max() < 0.03 * totals[-1]
    assert max(slopes) == pytest.approx(worst, rel=0.03)


def test_answers_do_not_depend_on_what_was_asked_before():
    model = replace(MODELS["aging"], hard_failures_per_million_hours=300, wear_out_hours=1000)
    (loop,) = resolve("dynamic-stress", MODULE)
    random, now, answers = Random(0), Surroundings(voltage_v=3.3), set()
    for seed, used in enumerate(lot(now, 12, model)):
        now.age_hours = now.overstress_hours = 0
        for _ in range(60):
            now.age_hours = max(0, now.age_hours + random.uniform(-40, 80))
            if random.random() < 0.2:
                now.temperature_c = random.choice((-40, 0, 25, 65, 125))
                now.overstress_hours = random.choice((0, 0, 0, 300, 330, 1e5))
            fresh = SimulatedDram(MODULE, now, model, seed)
            assert used.true_faults() == fresh.true_faults()
            assert used.fails(loop) == (run(fresh, "dynamic-stress").failing_bits > 0)
            answers.add(used.fails(loop))
    assert answers == {False, True}


def test_a_stuck_bit_shows_only_under_data_that_opposes_it():
    bit = StuckBit(address=MODULE.words - 1, dq=47, value=1)
    part = SimulatedDram(MODULE, Surroundings(), DramModel.perfect(), planted=[bit])
    assert located(part, "zeros") == {(bit.address, 47, 0)}
    assert not located(part, "ones")
    assert not located(part, "zeros", word_count=MODULE.words - 1)
    assert part.read_back(bit.address, 0) == 1 << 47
    assert [part.fails(resolve(name, MODULE)[0]) for name in ("zeros", "ones")] == [True, False]


def test_a_perfect_part_never_fails():
    for part in lot(Surroundings(150, 0, 1e6, 1e9), 20, DramModel.perfect()):
        assert not run(part, "retention-ones", pause_s=1e6, refresh_period_s=100).failing_bits


@pytest.mark.parametrize("bit", [(MODULE.words, 0, 0), (-1, 0, 0), (0, 48, 0), (0, 0, 2)])
def test_an_impossible_planted_bit_is_refused(bit):
    with pytest.raises(ValueError, match="StuckBit"):
        SimulatedDram(MODULE, Surroundings(), planted=[StuckBit(*bit)])
