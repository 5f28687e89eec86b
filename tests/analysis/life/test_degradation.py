import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import optimize, stats

from analysis.degradation import MODELS, fit_degradation
from analysis.errors import AnalysisError

HOURS = np.linspace(50, 1000, 20)
PATHS = {
    "linear": (lambda t, a, b: a + b * t, (8, -1e-3)),
    "exponential": (lambda t, a, b: a * np.exp(-b * t), (7, 1e-3)),
    "power": (lambda t, a, b: a * t**b, (0.3, 0.4)),
    "logarithmic": (lambda t, a, b: a + b * np.log(t), (9, -1.1)),
    "gompertz": (lambda t, a, b, c: a * b ** (c**t), (5, 1.6, 0.998)),
    "lloyd-lipow": (lambda t, a, b: a - b / t, (4, 100)),
}
# a, its standard error, b, and the hours at which that path reaches 64 ms.
WHITE = {
    "90nm-25C-2.5V": (8.5506, 0.0383, 8.331e-5, 58_752),
    "90nm-75C-2.5V": (7.1762, 0.0245, 1.354e-4, 34_866),
    "90nm-125C-2.5V": (6.1696, 0.0349, 1.625e-4, 28_107),
    "90nm-25C-4.05V": (6.8529, 0.0218, 9.116e-5, 51_270),
    "90nm-75C-4.05V": (5.4943, None, 7.289e-5, 61_087),
    "130nm-75C-2.5V": (6.7430, None, 3.071e-4, 15_166),
}


def one_unit(hours, values, model, threshold, **options):
    readings = pd.DataFrame({"hours": hours, "value": values})
    return fit_degradation(readings, model, threshold, **options).units[0]


def said(result, words):
    return any(words in warning for warning in result.warnings)


def test_whites_retention_series(shared, burnin):
    file, options = shared / "published/retention-degradation.csv", ["--threshold", 0.064, "--json"]
    found = burnin("model", "degradation", file, "--model", "exponential", *options).json
    units = {unit["unit"]: unit for unit in found["units"]}
    for name, (a, error, b, hours) in WHITE.items():
        unit = units[name]
        assert unit["parameters"] == approx({"a": a, "b": b}, rel=4e-4)
        assert error is None or unit["se"]["a"] == approx(error, abs=1e-4)
        assert unit["hours_to_threshold"] == approx(hours, rel=1e-4)
        assert 0.8 * hours < unit["hours_lower_bound"] < hours
        assert unit["extrapolation"] == approx(hours / 1000, rel=1e-4)
        assert any("Far extrapolation" in each for each in unit["warnings"])


def test_the_lasers_match_r(shared):
    folder, name = shared / "life-data", "gaas_laser_degradation.csv"
    expected = json.loads((folder / "expected-degradation.json").read_text(encoding="utf-8"))[name]
    found = fit_degradation(pd.read_csv(folder / name), "linear", 10)
    for unit, line in zip(found.units, expected["units"], strict=True):
        assert unit.parameters == approx({"a": line["intercept"], "b": line["slope"]})
        assert unit.hours_to_threshold == approx(line["hours_to_threshold"])
    for fit, entry in zip(found.life_fits, expected["life_fits"], strict=True):
        assert fit.parameters == approx({key: entry[key] for key in fit.se}, rel=1e-5)
        assert fit.se == approx(entry["se"], rel=1e-3)


@pytest.mark.parametrize("model", MODELS)
def test_each_model_matches_curve_fit_and_outranks_the_rest_on_its_own_data(model):
    path, truth = PATHS[model]
    values = np.random.default_rng(1).normal(path(HOURS, *truth), 0.002)
    threshold = path(1500, *truth)
    unit = one_unit(HOURS, values, model, threshold)
    parameters, covariance = optimize.curve_fit(path, HOURS, values, truth)
    assert list(unit.parameters.values()) == approx(parameters, rel=1e-5)
    assert list(unit.se.values()) == approx(np.sqrt(covariance.diagonal()), rel=1e-3)
    assert path(unit.hours_to_threshold, *unit.parameters.values()) == approx(threshold)
    assert unit.hours_lower_bound < unit.hours_to_threshold
    assert (unit.ranking[0].model, unit.fits_data) == (model, True)


def test_a_lines_bound_is_where_its_confidence_band_meets_the_threshold():
    values = np.random.default_rng(0).normal(8 - 1e-3 * HOURS, 0.1)
    bound = one_unit(HOURS, values, "linear", 5).hours_lower_bound
    line, covariance = np.polyfit(HOURS, values, 1, cov=True)
    error = np.sqrt([bound, 1] @ covariance @ [bound, 1])
    assert np.polyval(line, bound) - stats.t.ppf(0.9, 18) * error == approx(5)


def test_seconds_and_hours_agree():
    values = np.random.default_rng(0).normal(7 * np.exp(-3e-4 * HOURS), 0.02)
    hours, seconds = (one_unit(HOURS * k, values, "exponential", 1) for k in (1, 3600))
    assert seconds.hours_lower_bound == approx(3600 * hours.hours_lower_bound)


def test_a_path_that_moves_away_has_no_crossing():
    unit = one_unit(HOURS, 5 + HOURS / 100, "linear", 1)
    assert unit.hours_to_threshold is None
    assert said(unit, "does not reach")


def test_a_flat_path_has_no_crossing():
    unit = one_unit(HOURS, np.full(20, 5.0), "exponential", 1)
    assert unit.hours_to_threshold is None
    assert said(unit, "no drift")


def test_readings_that_follow_no_model_are_flagged():
    unit = one_unit(HOURS, np.random.default_rng(0).normal(5, 1, 20), "exponential", 0.064)
    assert unit.fits_data is False


def test_two_readings_give_a_crossing_and_no_bound():
    unit = one_unit([0, 100], [10, 9], "linear", 5)
    assert (unit.hours_to_threshold, unit.hours_lower_bound) == (approx(500), None)


def test_a_unit_that_starts_past_the_threshold_is_noted():
    unit = one_unit([0, 100, 200], [4, 3.1, 2], "linear", 5, fails_when="below")
    assert unit.hours_to_threshold == 0
    assert said(unit, "already past")


@pytest.mark.filterwarnings("error")
@settings(max_examples=20)
@given(
    st.lists(
        st.tuples(
            st.sampled_from([0, 1, 168, 336, 1008]), st.sampled_from([-3, 0, 1e-9, 2, 5, 1e6])
        ),
        min_size=1,
        max_size=6,
    ),
    st.sampled_from([*MODELS, "best"]),
    st.sampled_from([-1, 0, 3]),
)
def test_any_readings_get_finite_numbers_or_a_reason(rows, model, threshold):
    try:
        found = fit_degradation(pd.DataFrame(rows, columns=["hours", "value"]), model, threshold)
    except AnalysisError as error:
        assert "No unit can be fitted" in str(error)
    else:
        assert json.dumps(found.to_dict(), allow_nan=False)
        (unit,) = found.units
        if unit.hours_to_threshold is not None and unit.hours_lower_bound is not None:
            assert unit.hours_lower_bound <= unit.hours_to_threshold


def test_a_misspelt_side_is_not_taken_for_below():
    with pytest.raises(AnalysisError, match="Choose from above, below"):
        one_unit([0, 100, 200], [1, 2.1, 3], "linear", 5, fails_when="Above")
