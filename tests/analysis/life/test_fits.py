import numpy as np
import pytest
from pytest import approx
from scipy import optimize, stats

from analysis.life import (
    LifeData,
    TemperatureVoltageWeibull,
    common_shape_test,
    fit_life,
    fit_mixture,
)
from analysis.life.families import family_of
from analysis.life.likelihood import LinearLikelihood
from analysis.life.mixture_likelihood import MixtureLikelihood

BITS = 2**29
MAIN = stats.weibull_min(3.7, scale=5.4)
WEAK = stats.weibull_min(1.0, scale=1.5)
FORTY_BINS = np.concatenate([[0], np.geomspace(0.064, 12, 39), [np.inf]])


def binned(cdf, edges, seed, units=BITS):
    count = np.random.default_rng(seed).multinomial(units, np.diff(cdf(edges)))
    return LifeData.of(edges[:-1], edges[1:], count)


def with_weak_bits(time):
    return 0.005 * WEAK.cdf(time) + 0.995 * MAIN.cdf(time)


def tail_maximum(data):
    """Find the maximum with none of our code.

    At any shape, the best scale very nearly reproduces the number of failures.
    """
    failed, stop_s = np.isfinite(data.upper), data.lower.max()
    hazard = -np.log1p(-data.failures / data.units)

    def log_likelihood(shape):
        start, end = hazard * (np.array([data.lower, data.upper])[:, failed] / stop_s) ** shape
        chances = np.log(-np.expm1(start - end)) - start
        return data.count[failed] @ chances - (data.units - data.failures) * hazard

    found = optimize.minimize_scalar(
        lambda shape: -log_likelihood(shape), bounds=(1, 9), options={"xatol": 1e-9}
    )
    return {"shape": found.x, "scale": stop_s * hazard ** (-1 / found.x)}, -found.fun


@pytest.mark.parametrize("stop_s", [0.25, 0.5])
def test_the_early_tail_alone_reaches_the_maximum_on_20_of_20_seeds(stop_s):
    edges = np.concatenate([[0], np.geomspace(0.064, stop_s, 12), [np.inf]])
    for seed in range(20):
        data = binned(MAIN.cdf, edges, seed)
        fit, (parameters, highest) = fit_life(data), tail_maximum(data)
        assert fit.log_likelihood == approx(highest, abs=1e-6)
        assert fit.parameters == approx(parameters, rel=1e-5)
        assert abs(fit.parameters["shape"] - 3.7) < 4 * fit.se["shape"]
        assert fit.fits_data


@pytest.mark.parametrize("seed", range(10))
def test_half_a_percent_of_weak_bits_is_recovered_from_40_bins(seed):
    data = binned(with_weak_bits, FORTY_BINS, seed)
    fit = fit_mixture(data)
    truth = {"shape": 3.7, "scale": 5.4, "weak_shape": 1, "weak_scale": 1.5, "weak_fraction": 0.005}
    assert fit.parameters == approx(truth, rel=0.03)
    assert all(abs(fit.parameters[name] - truth[name]) < 4 * fit.se[name] for name in truth)
    assert (fit.fits_data, fit_life(data).fits_data) == (True, False)


def test_a_weak_population_and_a_limit_are_recovered_together():
    edges = np.concatenate([[0], np.geomspace(0.064, 20, 39), [np.inf]])
    data = binned(lambda t: np.where(np.isinf(t), 1, with_weak_bits(t) / 2), edges, 0)
    found = fit_mixture(data, limited=True, weak_shape=1).parameters
    assert (found["failing_fraction"], found["weak_fraction"]) == approx((0.5, 0.0025), rel=0.02)


def test_a_mixture_of_exact_times_has_the_likelihood_that_scipy_gives_it():
    rng = np.random.default_rng(3)
    lives = np.append(rng.lognormal(2, 0.5, 60), rng.lognormal(5, 0.4, 240))
    seen = lives < 200
    fit = fit_mixture(LifeData.of(lives.clip(max=200), np.where(seen, lives, np.inf)), "lognormal")
    found = fit.parameters
    parts = [
        (found["weak_fraction"], stats.lognorm(found["weak_shape"], scale=found["weak_scale"])),
        (1 - found["weak_fraction"], stats.lognorm(found["shape"], scale=found["scale"])),
    ]
    each = sum(share * np.where(seen, law.pdf(lives), law.sf(200)) for share, law in parts)
    assert fit.log_likelihood == approx(np.log(each).sum())
    assert found["weak_fraction"] == approx(0.2, abs=0.01)


FITS = {
    "weibull": fit_life,
    "lognormal": lambda data: fit_life(data, "lognormal"),
    "exponential": lambda data: fit_life(data, "exponential"),
    "mixture": fit_mixture,
}


@pytest.fixture(scope="module")
def grouped():
    edges = np.concatenate([[0], np.geomspace(0.05, 7, 15), [np.inf]])
    return binned(lambda t: 0.2 * WEAK.cdf(3 * t) + 0.8 * MAIN.cdf(t), edges, 1, units=10_000)


@pytest.mark.parametrize("model", FITS)
def test_grouped_and_expanded_rows_agree(model, grouped):
    times = (np.repeat(end, grouped.count.astype(int)) for end in (grouped.lower, grouped.upper))
    few, many = FITS[model](grouped), FITS[model](LifeData.of(*times))
    assert many.parameters == approx(few.parameters, rel=1e-5)
    assert many.se == approx(few.se, rel=1e-4)
    assert many.log_likelihood == approx(few.log_likelihood)
    assert many.fits_data == few.fits_data


@pytest.mark.parametrize("model", FITS)
def test_seconds_and_hours_agree(model, grouped):
    in_hours = LifeData.of(grouped.lower / 3600, grouped.upper / 3600, grouped.count)
    seconds, hours = FITS[model](grouped), FITS[model](in_hours)
    for name in seconds.se:
        factor = 3600 if name.endswith("scale") else 1
        assert hours.parameters[name] * factor == approx(seconds.parameters[name], rel=1e-6)
        assert hours.se[name] * factor == approx(seconds.se[name], rel=1e-5)
    assert hours.log_likelihood == approx(seconds.log_likelihood)


def test_a_long_list_is_fitted_on_its_own_times_and_not_on_the_first_guess_grid():
    lives = 50 * np.random.default_rng(0).weibull(2, 30_000)

    def score(shape):
        return (
            lives**shape @ np.log(lives) / (lives**shape).sum() - 1 / shape - np.log(lives).mean()
        )

    fit = fit_life(LifeData.of(lives, lives))
    assert fit.parameters["shape"] == approx(optimize.brentq(score, 1, 3), rel=1e-7)
    assert fit.fits_data


def test_a_fixed_shape_gives_the_closed_form():
    times = np.array([10.0, 25, 40, 60, 60])
    fit = fit_life(LifeData.of(times, [10, 25, 40, np.inf, np.inf]), shape=2.5)
    scale = ((times**2.5).sum() / 3) ** 0.4
    assert fit.parameters == approx({"shape": 2.5, "scale": scale})
    assert fit.se == approx({"scale": scale / 2.5 / np.sqrt(3)}, rel=1e-5)


def test_the_temperature_voltage_weibull_is_recovered_from_two_billion_bits():
    truth = TemperatureVoltageWeibull(3.7014, 375.6892, 4.0526, 0.4736)
    edges = np.concatenate([[0], np.geomspace(0.25, 16, 39), [np.inf]])
    cells = [(celsius, volts) for celsius in (-55, 25, 75, 125) for volts in (2.5, 4.05)]
    rng, blocks = np.random.default_rng(0), []
    for celsius, volts in cells:
        scale = 4.0526 * volts**-0.4736 * np.exp(375.6892 / (celsius + 273.15))
        count = rng.multinomial(2**28, np.diff(stats.weibull_min.cdf(edges, 3.7014, scale=scale)))
        blocks.append(np.broadcast_arrays(edges[:-1], edges[1:], count, celsius, volts))
    *rows, celsius, volts = np.hstack(blocks)
    data = LifeData.of(*rows, temperature_c=celsius, voltage_v=volts)
    fit = fit_life(data, "weibull", "arrhenius-power")
    assert vars(TemperatureVoltageWeibull.from_fit(fit)) == approx(vars(truth), rel=3e-4)
    assert fit.at(125, 4.05).mean().value == approx(4.8448, rel=2e-4)
    assert fit.fits_data


@pytest.mark.parametrize(("second_shape", "common"), [(2.0, True), (0.8, False)])
def test_the_shape_test_finds_a_second_mechanism(second_shape, common):
    rng = np.random.default_rng(2)
    lives = np.append(500 * rng.weibull(2, 40), 90 * rng.weibull(second_shape, 40))
    data = LifeData.of(lives, lives, temperature_c=np.repeat([100, 140], 40))
    test = common_shape_test(data)
    apart = sum(fit_life(LifeData.of(part, part)).log_likelihood for part in np.split(lives, 2))
    together = fit_life(data, stress="arrhenius").log_likelihood
    assert test.p_value == approx(stats.chi2.sf(2 * (apart - together), 1), rel=1e-4)
    assert test.shape_is_common is common


def test_a_poor_fit_names_the_condition_at_fault():
    edges = np.array([0, 2, 3, 4, 5, 6, 8, np.inf])
    good, bad = binned(MAIN.cdf, edges, 0, 10**6), binned(WEAK.cdf, edges, 0, 1000)
    rows = [np.append(getattr(good, key), getattr(bad, key)) for key in ("lower", "upper", "count")]
    celsius = np.repeat([25, 125], [len(good.count), len(bad.count)])
    fit = fit_life(LifeData.of(*rows, temperature_c=celsius), stress="arrhenius")
    assert fit.fits_data is False
    assert "(125 °C)" in fit.warnings[0]


EVERY_KIND = LifeData.of([0, 1, 2, 3.5, 4, 6], [1, 3, 2, 3.5, np.inf, np.inf], [2, 5, 1, 3, 4, 2])


@pytest.mark.parametrize("distribution", ["weibull", "lognormal"])
@pytest.mark.parametrize(
    "point", [[1.3, 0.4, 0.2], [0.8, -0.5, 2.0, 1.0, -1.0], [0.8, -0.5, 2.0, 1.0, -1.0, 0.7]]
)
def test_derivatives_match_differences(distribution, point):
    family, point = family_of(distribution), np.array(point)
    if len(point) == 3:
        likelihood = LinearLikelihood(family, EVERY_KIND, np.linspace(-1, 1, 6)[None], 0.5)
    else:
        likelihood = MixtureLikelihood(family, EVERY_KIND, 0.5, 2, limited=len(point) == 6)
        assert likelihood.values(point[None]) == approx([likelihood(point)[0]])
    _, gradient, hessian = likelihood(point)
    for place, step in enumerate(1e-6 * np.eye(len(point))):
        after, before = likelihood(point + step), likelihood(point - step)
        assert gradient[place] == approx((after[0] - before[0]) / 2e-6, abs=1e-6)
        assert hessian[place] == approx((after[1] - before[1]) / 2e-6, abs=1e-6)
