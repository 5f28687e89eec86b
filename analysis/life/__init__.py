"""Life distributions fitted to censored, grouped data."""

from analysis.life.bounds import Estimate
from analysis.life.compare import CommonShapeTest, Ranking, common_shape_test, rank_distributions
from analysis.life.curve import LifeCurve
from analysis.life.data import LifeData
from analysis.life.existence import NoFailuresError
from analysis.life.fit import fit_life
from analysis.life.mixture import fit_mixture
from analysis.life.no_failures import NoFailureBound, bound_without_failures
from analysis.life.result import LifeFit, Prediction
from analysis.life.step_stress import fit_step_stress
from analysis.life.temperature_voltage import TemperatureVoltageWeibull

__all__ = [
    "CommonShapeTest",
    "Estimate",
    "LifeCurve",
    "LifeData",
    "LifeFit",
    "NoFailureBound",
    "NoFailuresError",
    "Prediction",
    "Ranking",
    "TemperatureVoltageWeibull",
    "bound_without_failures",
    "common_shape_test",
    "fit_life",
    "fit_mixture",
    "fit_step_stress",
    "rank_distributions",
]
