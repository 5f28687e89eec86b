import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from instruments.sim.dram import MODELS, SimulatedDram
from instruments.sim.sockets import Surroundings
from patterns.geometry import Geometry
from tests.instruments.sim.dram.parts import located, lot, run

DDR = Geometry(4, 8192, 2048, 8)


def ddr(temperature_c=125, voltage_v=4.05, age_hours=0, node="90nm", seed=0):
    return SimulatedDram(DDR, Surroundings(temperature_c, voltage_v, age_hours), MODELS[node], seed)


def lost(part, pause_s):
    names = ("retention-zeros", "retention-ones")
    return sum(run(part, name, pause_s=pause_s).failing_bits for name in names)


@pytest.mark.parametrize(
    ("node", "age_hours", "mean_s"),
    [
        ("90nm", 0, 4.9764),
        ("90nm", 1000, 4.2056),
        ("110nm", 0, 4.8408),
        ("110nm", 1000, 4.0881),
        ("130nm", 0, 4.7961),
        ("130nm", 1000, 3.1024),
    ],
)
def test_the_main_population_has_the_published_mean(node, age_hours, mean_s):
    truth = ddr(node=node, age_hours=age_hours).true_retention()
    assert truth.scale_s * math.gamma(1 + 1 / truth.shape) == pytest.approx(mean_s, rel=0.0015)


@pytest.mark.parametrize(
    "pauses_s", [[0.1, 0.2, 0.5, 1, 2, 3, 4, 5, 6, 8, 10], np.arange(1, 81) / 8]
)
def test_counts_scatter_about_the_two_weibulls_as_a_sample_would(pauses_s):
    truth = ddr(age_hours=1000).true_retention()
    main = stats.weibull_min(truth.shape, scale=truth.scale_s).cdf(pauses_s)
    weak = stats.weibull_min(1, scale=truth.weak_scale_s).cdf(pauses_s)
    expected = np.diff([0, *(0.9968 * main + 0.0032 * weak), 1]) * DDR.bits
    chances = []
    for seed in range(20):
        part = ddr(age_hours=1000, seed=seed)
        counts = np.diff([0, *(lost(part, pause_s) for pause_s in pauses_s), DDR.bits])
        chances.append(stats.chisquare(counts, expected).pvalue)
    assert stats.kstest(chances, "uniform").pvalue > 0.001


def test_each_polarity_loses_half_of_the_bits_and_nothing_fails_inside_the_limit():
    (part,) = lot(Surroundings(125, 2.5, 1000), 1, MODELS["130nm"])
    assert lost(part, 0.064) == 0
    for name in ("retention-zeros", "retention-ones", "checkerboard: up(w0); pause; up(r0)"):
        result = run(part, name, pause_s=60, max_located_words=100)
        assert result.failing_bits == 3_221_225_472 // 2
        assert len(result.words) == 100


def test_a_longer_pause_fails_a_superset_of_charged_cells():
    part = ddr()
    sets = [located(part, "retention-ones", pause_s=pause_s) for pause_s in (0.085, 0.09, 0.1)]
    assert set() < sets[0] < sets[1] < sets[2]
    assert len(sets[0]) < 100 < 10_000 < len(sets[2])
    rows = np.array([DDR.locate(address)[1] for address, _, _ in sets[2]])
    assert not (rows % 2).any()
    assert stats.kstest(rows / DDR.rows, "uniform").pvalue > 0.001
    part.surroundings.temperature_c = 25
    assert set() < located(part, "retention-ones", pause_s=0.1) < sets[2]


def test_the_cap_keeps_the_first_words_and_leaves_the_count_alone():
    part = ddr()
    whole = run(part, "retention-zeros", pause_s=0.2, max_located_words=10**6)
    for cap in (0, 1, 500):
        capped = run(part, "retention-zeros", pause_s=0.2, max_located_words=cap)
        assert capped.failing_bits == whole.failing_bits
        assert capped.words.tolist() == whole.words[:cap].tolist()


def test_part_of_the_array_fails_the_cells_that_lie_in_it():
    part, words = ddr(), 12_345_678
    inside = {bit for bit in located(part, "retention-ones", pause_s=0.1) if bit[0] < words}
    assert located(part, "retention-ones", pause_s=0.1, word_count=words) == inside != set()


def test_random_data_and_its_inverse_share_the_lost_cells():
    part, march = ddr(), ": up(w0); pause; up(r0)"
    assert located(part, "random" + march, pause_s=0.1)
    for pause_s in (0.1, 3, 100):
        plain = run(part, "random" + march, pause_s=pause_s).failing_bits
        inverse = run(part, "inverse-random" + march, pause_s=pause_s).failing_bits
        assert plain + inverse == pytest.approx(lost(part, pause_s), abs=2)
        assert plain == pytest.approx(inverse, rel=0.03)


def test_slow_refresh_fails_the_same_cells_as_a_pause():
    part = ddr()
    paused = located(part, "retention-ones", pause_s=0.1)
    assert located(part, "ones", refresh_period_s=0.1) == paused != set()
    assert not located(part, "ones", pause_s=0.1)


def test_one_sweep_sees_one_distribution_despite_drifting_conditions():
    steady = lost(ddr(125, 4.05, 500), 3)
    assert lost(ddr(126.9, 4.04, 530), 3) == steady
    assert lost(ddr(120, 4.05, 500), 3) < steady < lost(ddr(125, 4.05, 600), 3)
    assert lost(ddr(125, 2.5, 500), 3) < steady


def test_the_weak_population_can_be_removed():
    model = replace(MODELS["90nm"], weak_cell_share=0)
    part = SimulatedDram(DDR, Surroundings(125, 4.05), model)
    assert lost(part, 0.1) < 200 < 50_000 < lost(ddr(), 0.1)
