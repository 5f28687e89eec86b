import pandas as pd
import pytest
from pytest import approx

from analysis import acceleration as laws
from analysis.errors import AnalysisError
from analysis.fit_rate import fit_rate
from analysis.mechanisms import Mechanism, compare_models, summed_rate

# White (2009): SRAM under step stress.
STEPS = pd.DataFrame(
    {
        "temperature_c": [125, 140, 140, 155, 155, 165, 165, 165],
        "voltage_v": [4.29, 4.29, 4.62, 4.62, 4.95, 4.95, 5.28, 5.61],
        "device_hours": [576, 384, 384, 384, 384, 384, 335.8, 133.6],
    }
)


def test_arrhenius_matches_micron():
    factor = laws.arrhenius(0.6, stress_c=125, use_c=105)
    assert factor == approx(2.52163, abs=5e-6)
    assert factor == approx(2.524, rel=1e-3)


def test_a_negative_energy_makes_heat_the_milder_stress():
    factor = laws.arrhenius(-0.1, stress_c=125, use_c=25)
    assert factor < 1
    assert "milder than use" in laws.factor_warnings(factor)[0]


def test_voltage_laws():
    assert laws.voltage_exponential(5, stress_v=2.7, use_v=2.3) == approx(7.38906, abs=5e-6)
    assert laws.voltage_power(3, stress_v=4, use_v=2) == approx(8)


def test_black_is_current_times_arrhenius():
    factor = laws.black(0.6, exponent=2, stress_density=3, use_density=1, stress_c=125, use_c=105)
    assert factor == approx(9 * 2.52163, rel=1e-5)


def test_hallberg_peck():
    factor = laws.hallberg_peck(0.9, stress_rh_percent=85, use_rh_percent=60, stress_c=85, use_c=30)
    assert factor == approx(564.30, abs=5e-3)


def test_both_coffin_manson_forms():
    swings = {"stress_swing_k": 165, "use_swing_k": 40}
    assert laws.coffin_manson(2, **swings) == approx(17.016, abs=5e-4)
    modified = laws.modified_coffin_manson(
        **swings, stress_cycles_per_day=48, use_cycles_per_day=1, stress_peak_c=125, use_peak_c=60
    )
    assert modified == approx(7.7836, abs=5e-5)


@pytest.mark.parametrize(("how", "factor"), [("product", 16), ("mean", 5), ("harmonic mean", 3.2)])
def test_combinations(how, factor):
    assert laws.combine([2, 8], how) == approx(factor)


def test_junction_temperature_matches_white():
    power_w = laws.device_power_w(
        capacitance_f=5e-12, voltage_v=2.5, frequency_hz=133e6, static_w=0.0168 * (2.5 - 1.927)
    )
    assert power_w == approx(0.01378, abs=5e-6)
    junction_c = laws.junction_temperature_c(125, theta_ja_k_per_w=48.4, power_w=power_w)
    assert junction_c == approx(125.67, abs=5e-3)


@pytest.mark.parametrize(
    ("energy_ev", "use_c", "cause"),
    [(700, 55, "Check the units"), (0.7, -300, "absolute zero"), (float("nan"), 55, "a number")],
)
def test_impossible_conditions_are_refused(energy_ev, use_c, cause):
    with pytest.raises(AnalysisError, match=cause):
        laws.arrhenius(energy_ev, stress_c=125, use_c=use_c)


def test_a_huge_factor_is_flagged():
    assert "far extrapolation" in laws.factor_warnings(1e5)[0]
    assert not laws.factor_warnings(77.6)


@pytest.mark.parametrize(
    ("name", "published_hours", "hours", "published_fit", "fit"),
    [
        ("product, exponential", 5.71677e11, 5.7255e11, 0.031, 0.03144),
        ("product, power", 3.97817e12, 3.9843e12, 0.004, 0.004518),
        ("mean, exponential", 9.23926e8, 9.2369e8, 19.482, 19.487),
        ("mean, power", 6.44779e9, 6.4462e9, 2.792, 2.7923),
    ],
)
def test_models_side_by_side_match_white(name, published_hours, hours, published_fit, fit):
    comparison = compare_models(
        STEPS,
        18,
        activation_energy_ev=0.7,
        use_c=55,
        use_v=3.3,
        gamma_per_v=7,
        voltage_exponent=34,
        junction_rise_k=15,
    )
    rate = {model.name: model.rate for model in comparison.models}[name]
    assert rate.equivalent_hours == approx(hours, rel=2e-5)
    assert rate.equivalent_hours == approx(published_hours, rel=2e-3)
    assert rate.point_fit == approx(fit, rel=1e-4)
    assert rate.point_fit == approx(published_fit, rel=1e-3, abs=1e-3)
    assert "cannot choose" in comparison.warnings[0]


def test_mechanisms_add_their_rates():
    total = summed_rate(1e6, [Mechanism("oxide", 2, 100), Mechanism("metal", 1, 10)])
    assert total.point_fit == approx(20 + 100)
    bounds = [rate.fit for rate in total.mechanisms.values()]
    assert max(bounds) < total.fit < sum(bounds)


def test_mechanisms_with_one_factor_are_one_poisson_count():
    total = summed_rate(1e6, [Mechanism("oxide", 2, 50), Mechanism("metal", 3, 50)], confidence=0.9)
    assert total.fit == approx(fit_rate(1e6, 5, acceleration_factor=50, confidence=0.9).fit)


def test_a_vanishing_factor_is_refused():
    with pytest.raises(AnalysisError, match="too small"):
        summed_rate(1000, [Mechanism("metal", 0, 1e-300)])
