"""Drift, soft errors and scaling."""

import pandas as pd
import pytest
from pytest import approx

from analysis.drift import parametric_drift
from analysis.errors import AnalysisError
from analysis.scaling import density, forecast_scaling
from analysis.soft_errors import soft_error_matrix

# White (2009): FIT of a 512 Mb part, at 2.5 V and then 4.0 V.
FITS = {
    130: [289.5, 686.5, 962.5, 1240, 429, 1017, 1426, 1837],
    110: [302.5, 621.5, 824.5, 1018.5, 420, 863, 1144.5, 1414],
    90: [287, 606.5, 813.5, 1013, 386.5, 817.5, 1096, 1364.5],
}


def cells(node):
    return pd.DataFrame(
        {
            "temperature_c": [-55, 25, 75, 125] * 2,
            "voltage_v": [2.5] * 4 + [4.0] * 4,
            "fit": FITS[node],
        }
    )


def readings(*rows):
    return pd.DataFrame(rows, columns=["device", "readout_hours", "value"])


@pytest.mark.parametrize(
    ("node", "computed", "published"),
    [
        (130, (0.0605, 0.836, 0.262), (0.06, 0.84, 0.263)),
        (110, (0.0505, 0.698, 0.219), (0.05, 0.693, 0.216)),
        (90, (0.0525, 0.634, 0.1987), (0.052, 0.637, 0.1997)),
    ],
)
def test_soft_error_fits_match_white(node, computed, published):
    power, exponential, *means = soft_error_matrix(cells(node)).models
    found = (power.activation_energy_ev, power.voltage_constant, exponential.voltage_constant)
    assert [each.value for each in found] == approx(computed, rel=1.2e-3)
    assert [each.value for each in found] == approx(published, rel=0.015)
    assert [model.fits_data for model in (power, exponential, *means)] == [True, True, False, False]


def test_two_voltages_cannot_tell_the_laws_apart():
    matrix = soft_error_matrix(cells(130))
    assert matrix.cells[-1].acceleration_factor == approx(2.68, abs=5e-3)
    assert matrix.models[0].factors == approx(matrix.models[1].factors)
    assert "cannot be told apart" in matrix.warnings[0]


@pytest.mark.parametrize(
    ("level", "missing"),
    [("voltage_v == 2.5", "voltage_constant"), ("temperature_c == 25", "activation_energy_ev")],
)
def test_one_stress_level_gives_no_parameter(level, missing):
    matrix = soft_error_matrix(cells(130).query(level))
    assert getattr(matrix.models[0], missing) is None
    assert "cannot be estimated" in matrix.warnings[0]


def test_stresses_that_move_together_are_refused():
    with pytest.raises(AnalysisError, match="cannot be separated"):
        soft_error_matrix(cells(130).iloc[[1, 7]])


def test_a_poor_fit_is_flagged():
    matrix = soft_error_matrix(cells(130).assign(fit=[900, 100, 800, 90, 50, 700, 60, 1000]))
    assert "fits poorly" in matrix.warnings[-1]


@pytest.mark.parametrize(
    ("weak", "gb_per_cm2", "per_cm2"),
    [(0.0058, 0.55, 3.19e6), (0.005, 0.9, 4.5e6), (0.0032, 1.49, 4.768e6)],
)
def test_defect_density_matches_white(weak, gb_per_cm2, per_cm2):
    assert density(weak_fraction=weak, gb_per_cm2=gb_per_cm2).weak_bits_per_cm2 == approx(per_cm2)


def test_normalised_rates_match_white():
    rates = density(fit=289.5, megabits=512, gb_per_cm2=0.55)
    assert (rates.fit_per_gb, round(rates.fit_per_cm2)) == (579, 318)


def test_the_scaling_forecast_matches_white():
    forecast = forecast_scaling([1925, 1649, 1627], generation=5)
    assert forecast.coefficient == approx(1902.6, abs=0.05)
    assert forecast.exponent.value == approx(-0.1606, abs=5e-5)
    assert forecast.forecasts[5].value == approx(1469, abs=0.5)
    assert forecast.forecasts[5].value == approx(1470, rel=1e-3)


def test_two_generations_give_no_interval():
    assert forecast_scaling([1925, 1649], generation=3).forecasts[3].upper is None


def test_drift_counts_from_each_devices_own_start():
    table = readings(("a", 0, 100), ("a", 500, 105), ("b", 0, -10), ("b", 500, -11))
    drift = parametric_drift(table, limit_percent=5).parameters[0]
    assert (drift.final.mean_percent, drift.percent_per_1000_hours) == approx((-2.5, -5))
    assert (drift.worst_device, drift.worst_percent) == ("b", approx(-10))
    assert drift.devices_beyond_limit == ("b",)


def test_drift_refuses_readings_whose_change_would_overflow():
    table = pd.DataFrame({"device": "a", "readout_hours": [0, 1], "value": [1e-300, 1.0]})
    with pytest.raises(AnalysisError, match="device a differ too much"):
        parametric_drift(table)


def test_drift_refuses_readouts_too_close_for_a_slope():
    with pytest.raises(AnalysisError, match="the readouts span"):
        parametric_drift(readings(("a", 0, 1), ("a", 1e-300, 2)))


def test_drift_says_which_devices_it_cannot_follow():
    table = readings(("a", 0, 1), ("a", 9, 2), ("zero", 0, 0), ("zero", 9, 1), ("gone", 0, 1))
    drift = parametric_drift(table)
    assert (drift.mean_percent, drift.parameters[0].final.mean_upper) == (100, None)
    assert "device zero has a first reading" in drift.warnings[0]
    assert "device gone misses" in drift.warnings[1]


def test_one_readout_has_no_drift():
    with pytest.raises(AnalysisError, match="a later reading"):
        parametric_drift(readings(("a", 0, 1)))
