"""Our fits against answers that others computed or published."""

import json

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

from analysis.life import (
    LifeCurve,
    LifeData,
    TemperatureVoltageWeibull,
    common_shape_test,
    fit_life,
    fit_mixture,
    rank_distributions,
)


def read(shared, name):
    return LifeData.from_frame(pd.read_csv(shared / "life-data" / name))


def test_the_command_gives_every_fit_of_r_survreg(shared, burnin):
    folder = shared / "life-data"
    expected = json.loads((folder / "expected.json").read_text(encoding="utf-8"))
    entries = [(name, entry) for name, each in expected.items() for entry in each]
    assert len(entries) >= 14
    for name, entry in entries:
        options = ["--dist", entry.pop("distribution"), "--stress", entry.pop("stress"), "--json"]
        found = burnin("model", "life", folder / name, *options).json
        assert found["se"] == approx(entry.pop("se"), rel=0.01), name
        assert {key: found[key] for key in entry} == approx(entry, rel=1e-3), name
        assert found["log_likelihood"] == approx(entry["log_likelihood"], abs=1e-5), name


def test_a_limited_fraction_explains_infant_mortality_far_better_than_one_population(shared):
    data = read(shared, "ic_lfp1370.csv")
    fit = fit_mixture(data, weak=False, limited=True)
    assert fit.parameters["failing_fraction"] == approx(28 / 4156, rel=0.01)
    assert fit.log_likelihood > fit_life(data).log_likelihood + 9
    assert any("Far extrapolation" in each for each in fit_life(data).warnings)


def test_distributions_are_ranked(shared):
    ranking = rank_distributions(read(shared, "device_a.csv"), "arrhenius")
    assert [fit.distribution for fit in ranking.fits] == ["lognormal", "weibull", "exponential"]


def test_a_cell_without_failures_is_left_out_of_the_shape_test(shared):
    test = common_shape_test(read(shared, "device_a.csv"))
    assert (test.degrees_of_freedom, test.shape_is_common) == (2, True)
    assert "10 °C" in test.warnings[0]


@pytest.mark.parametrize(
    ("form", "published_s", "computed_s"),
    [
        ((3.9654, 390.4031, 3.9247, 0.4607), 4.9764, 4.9763),
        ((2.7609, 481.3743, 2.7830, 0.4859), 4.2056, 4.2054),
        ((3.7014, 375.6892, 4.0526, 0.4736), 4.8408, 4.8448),
        ((2.5998, 463.7186, 2.9125, 0.5048), 4.0881, 4.0922),
        ((3.6716, 367.7282, 4.1288, 0.4795), 4.7961, 4.7962),
        ((2.4152, 610.6267, 1.7314, 0.5934), 3.1024, 3.1025),
    ],
)
def test_mean_retention_of_whites_six_models(form, published_s, computed_s):
    mean_s = TemperatureVoltageWeibull(*form).at(125, 4.05).mean()
    assert mean_s == approx(computed_s, abs=1e-4)
    assert mean_s == approx(published_s, rel=1.1e-3)


LAWS = {"weibull": stats.weibull_min, "lognormal": stats.lognorm}


@pytest.mark.parametrize("distribution", LAWS)
def test_derived_quantities_match_scipy(distribution):
    curve, law = LifeCurve.of(distribution, 1.7, 300), LAWS[distribution](1.7, scale=300)
    assert (curve.mean(), curve.standard_deviation()) == approx((law.mean(), law.std()))
    for time in (1e-4, 100, 2000):
        assert curve.failed_fraction(time) == approx(law.cdf(time), rel=1e-9, abs=0)
        assert curve.hazard(time) == approx(law.pdf(time) / law.sf(time), rel=1e-9, abs=0)
        assert curve.log_cumulative_hazard(time) == approx(np.log(-law.logsf(time)))
    assert curve.conditional_reliability(50, age=200) == approx(law.sf(250) / law.sf(200))
    assert curve.time_to_fraction(1e-9) == approx(law.ppf(1e-9))


@pytest.mark.parametrize("distribution", LAWS)
def test_all_four_kinds_of_censoring_match_scipy(distribution):
    exact, left, right = [12, 30, 41, 55, 80, 140], [10, 25], [60, 100, 100, 150]
    intervals = [(20, 40), (40, 90), (90, 200)]
    data = stats.CensoredData(exact, left=left, right=right, interval=intervals)
    shape, _, scale = LAWS[distribution].fit(data, floc=0)
    rows = [(t, t) for t in exact] + [(0, t) for t in left] + [(t, np.inf) for t in right]
    fit = fit_life(LifeData.of(*np.transpose(rows + intervals)), distribution)
    assert fit.parameters == approx({"shape": shape, "scale": scale}, rel=1e-4)
