import pandas as pd
import pytest
from pytest import approx

from analysis.derating import derate, mission_life, temperature_grades
from analysis.errors import AnalysisError


def held_at(ambient_c, **options):
    profile = pd.DataFrame({"ambient_c": [ambient_c], "hours": [1000]})
    return mission_life(profile, activation_energy_ev=0.7, **options)


@pytest.mark.parametrize(
    ("rated_c", "energy_ev", "published"),
    [
        (125, 0.3, {15: 107, 20: 96}),
        (125, 0.5, {15: 114, 20: 107}),
        (125, 0.6, {20: 110}),
        (125, 0.7, {15: 117, 20: 112}),
        (150, 0.3, {15: 130, 20: 117}),
        (150, 0.5, {15: 138, 20: 130}),
        (150, 0.7, {15: 141, 20: 135}),
    ],
)
def test_derating_matches_jpl(rated_c, energy_ev, published):
    found = {
        years: round(
            derate(rated_c=rated_c, years=years, activation_energy_ev=energy_ev).junction_c
        )
        for years in published
    }
    assert found == published


def test_a_short_life_does_not_lift_the_rating():
    assert derate(rated_c=125, years=2, activation_energy_ev=0.7).junction_c == 125


def test_cooling_cannot_derate_hot_carriers():
    with pytest.raises(AnalysisError, match="hot-carrier"):
        derate(rated_c=125, years=15, activation_energy_ev=-0.1)


def test_grades():
    covering = [grade.name for grade in temperature_grades(-40, 125).grades if grade.covers]
    assert covering == ["automotive 1", "automotive 0", "military"]
    assert "No grade" in temperature_grades(-55, 150).warnings[0]


def test_mission_profile_matches_ti():
    profile = pd.DataFrame(
        {"days_per_year": [15, 25, 90, 185, 35, 15], "ambient_c": [30, 45, 55, 60, 70, 80]}
    )
    options = {"activation_energy_ev": 0.7, "years": 15, "junction_rise_k": 20}
    life = mission_life(profile, **options)
    assert life.equivalent_hours == approx(29_731.5, abs=0.05)
    assert life.equivalent_hours == approx(29_712, rel=1e-3)
    assert (round(life.equivalent_years, 1), round(life.life_used, 2)) == (3.4, 0.34)
    half = mission_life(profile, powered_share=0.5, **options)
    assert half.equivalent_hours == approx(life.equivalent_hours / 2)


@pytest.mark.parametrize(
    ("junction_c", "factor"), [(105, 1), (110, 0.5), (111, 0.4), (115, 0.4), (120, 0.3), (125, 0.2)]
)
def test_the_guard_band(junction_c, factor):
    assert held_at(junction_c).equivalent_hours == approx(1000 / factor)


def test_above_the_guard_band_takes_a_choice():
    with pytest.raises(AnalysisError, match="guard band ends at 125"):
        held_at(126)
    assert "no guard band" in held_at(126, guard_band=False).warnings[0]


def test_a_year_has_only_so_many_days():
    profile = pd.DataFrame({"days_per_year": [300, 100], "ambient_c": [30, 45]})
    with pytest.raises(AnalysisError, match="400 days"):
        mission_life(profile, activation_energy_ev=0.7, years=1)
