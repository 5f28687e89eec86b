import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

from analysis.errors import AnalysisError
from analysis.life import LifeData, fit_life, fit_step_stress

# White's SRAM schedule, on a 3.3 V part.
STEPS = pd.DataFrame(
    {
        "hours": 96.0,
        "temperature_c": [125, 140, 140, 155, 155, 165, 165, 165],
        "voltage_v": 3.3 * np.array([1.3, 1.3, 1.4, 1.4, 1.5, 1.5, 1.6, 1.7]),
    }
)
HEAT = 1 / (8.617333262e-5 * (STEPS["temperature_c"].to_numpy() + 273.15))
NAMES = ("shape", "intercept", "ea_ev", "voltage_exponent")
TRUTH = (1.6, -2.0, 0.5, 4.0)


def rates(intercept, ea_ev, exponent):
    return STEPS["voltage_v"].to_numpy() ** exponent * np.exp(-intercept - ea_ev * HEAT)


def lives_used(hours, *law):
    used = np.append(0, np.cumsum(96 * rates(*law)))
    return np.interp(hours, 96 * np.arange(9), used, right=np.inf)


def readouts(units, every_hours=64):
    edges = np.append(np.arange(0, 769, every_hours), np.inf)
    chances = np.diff(stats.weibull_min.cdf(lives_used(edges, *TRUTH[1:]), TRUTH[0]))
    count = np.random.default_rng(0).multinomial(units, chances)
    return pd.DataFrame({"lower": edges[:-1], "upper": edges[1:], "count": count})


def test_readouts_that_span_steps_recover_the_planted_model():
    fit = fit_step_stress(readouts(10**8), STEPS, stress="arrhenius-power")
    assert fit.parameters == approx(dict(zip(NAMES, TRUTH, strict=True)), rel=0.02)
    assert fit.fits_data


@pytest.mark.parametrize(
    ("name", "law"), [("weibull", stats.weibull_min), ("lognormal", stats.lognorm)]
)
def test_the_maximum_and_its_errors_match_a_plain_likelihood(name, law):
    exact = np.array([50.0, 150, 200, 288, 300, 420, 500])
    table = readouts(400)

    def log_likelihood(point):
        ends = (law.cdf(lives_used(table[end], *point[1:]), point[0]) for end in ("upper", "lower"))
        rate = rates(*point[1:])[np.ceil(exact / 96).astype(int) - 1]
        density = law.pdf(lives_used(exact, *point[1:]), point[0]) * rate
        seen = table["count"].to_numpy() > 0
        return table["count"][seen] @ np.log(np.subtract(*ends)[seen]) + np.log(density).sum()

    both = pd.concat([table, pd.DataFrame({"lower": exact, "upper": exact, "count": 1})])
    fit = fit_step_stress(both, STEPS, name, "arrhenius-power")
    point, errors = (np.array([each[key] for key in NAMES]) for each in (fit.parameters, fit.se))
    assert fit.log_likelihood == approx(log_likelihood(point))

    def slopes(at):
        steps = np.diag(1e-5 * errors)
        return np.array([log_likelihood(at + s) - log_likelihood(at - s) for s in steps]) / 2e-5

    assert slopes(point) == approx(0, abs=1e-2)
    curvature = [slopes(point - s) - slopes(point + s) for s in np.diag(2e-4 * errors)]
    assert np.linalg.inv(np.array(curvature) / 4e-4).diagonal() == approx(1, rel=0.02)


def test_profiles_of_one_step_are_a_constant_stress_test():
    table = pd.DataFrame(
        {
            "lower": [0, 100, 250, 500] * 2,
            "upper": [100, 250, 250, None] * 2,
            "count": [1, 3, 1, 25, 8, 14, 2, 6],
            "temperature_c": [105] * 4 + [140] * 4,
            "profile": ["warm"] * 4 + ["hot"] * 4,
        }
    )
    steps = pd.DataFrame({"profile": ["warm", "hot"], "hours": 500, "temperature_c": [105, 140]})
    stepped = fit_step_stress(table, steps)
    constant = fit_life(LifeData.from_frame(table), stress="arrhenius")
    assert stepped.parameters == approx(constant.parameters, rel=1e-4)
    assert stepped.se == approx(constant.se, rel=1e-4)


def test_failures_in_the_last_step_alone_have_no_maximum():
    table = pd.DataFrame({"lower": [672, 768], "upper": [768, None], "count": [6, 12]})
    with pytest.raises(AnalysisError, match="no finite maximum"):
        fit_step_stress(table, STEPS, stress="arrhenius-power")


def test_a_readout_after_the_last_step_is_refused():
    with pytest.raises(AnalysisError, match="Add the missing steps"):
        fit_step_stress(readouts(100), STEPS[:2])
