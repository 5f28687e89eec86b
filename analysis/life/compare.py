"""Comparing distributions, and testing whether one shape serves every test condition."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from scipy import special

from analysis.errors import AnalysisError
from analysis.life.data import STRESS_UNITS, LifeData, describe_condition
from analysis.life.families import DISTRIBUTIONS, Distribution, family_of
from analysis.life.fit import fit_life
from analysis.life.likelihood import LinearLikelihood
from analysis.life.newton import maximise
from analysis.life.result import LifeFit
from analysis.life.stress import Stress

_SIGNIFICANT = 0.05
# Shapes closer than this give much the same predictions, however many bits tell them apart.
_SAME_SHAPE_RATIO = 1.05
_MOST_CELLS = 60


@dataclass(frozen=True)
class Ranking:
    """Fits in order of AIC, best first. AIC is the likelihood less a charge per parameter."""

    fits: tuple[LifeFit, ...]
    warnings: tuple[str, ...]


def rank_distributions(
    data: LifeData, stress: Stress = "none", *, assumed: Mapping[str, float] | None = None
) -> Ranking:
    """Fit the Weibull, lognormal and exponential, and rank those that have an answer."""
    return rank(lambda distribution: fit_life(data, distribution, stress, assumed=assumed))


def rank(fit: Callable[[Distribution], LifeFit]) -> Ranking:
    fits, errors = [], {}
    for distribution in DISTRIBUTIONS:
        try:
            fits.append(fit(distribution))
        except AnalysisError as error:
            errors[distribution] = error
    if not fits:
        raise errors["weibull"]
    fits.sort(key=lambda each: each.aic)
    warnings = [f"No {name} fit. {error}" for name, error in errors.items()]
    if len(fits) > 1 and fits[1].aic - fits[0].aic < 2:
        warnings.append(
            f"The data cannot tell the {fits[0].distribution} from the {fits[1].distribution}, "
            "and they can differ widely outside it."
        )
    return Ranking(tuple(fits), tuple(warnings))


@dataclass(frozen=True)
class CommonShapeTest:
    """A likelihood-ratio test of one shape against one per condition, each with its own scale."""

    shapes: Mapping[str, float]
    common_shape: float
    statistic: float
    degrees_of_freedom: int
    p_value: float
    shape_is_common: bool
    warnings: tuple[str, ...]


def common_shape_test(data: LifeData, distribution: Distribution = "weibull") -> CommonShapeTest:
    """Test what every stress model assumes: that stress only rescales time."""
    if distribution == "exponential":
        raise AnalysisError("The exponential has no shape to compare.")
    names = [name for name in STRESS_UNITS if name in data.columns]
    cells, index = data.cell_index(names)
    if len(cells) > _MOST_CELLS:
        raise AnalysisError("There are too many distinct conditions to compare their shapes.")
    fits, labels, warnings = {}, [], []
    for number, (condition, rows) in enumerate(data.cells(names)):
        labels.append(describe_condition(condition))
        try:
            fits[number] = fit_life(rows, distribution)
        except AnalysisError:
            warnings.append(f"{labels[-1]} has too few failures for a shape, and is left out.")
    if len(fits) < 2:
        raise AnalysisError("Comparing shapes needs two conditions that can each be fitted alone.")

    used = np.isin(index, list(fits))
    index, family = index[used], family_of(distribution)
    origins = np.zeros(len(cells))
    origins[list(fits)] = [np.log(fit.parameters["scale"]) for fit in fits.values()]
    indicators = np.array([index == number for number in list(fits)[1:]], dtype=np.float64)
    likelihood = LinearLikelihood(family, data.rows(used), indicators, origins[index])
    shapes = {labels[number]: fit.parameters["shape"] for number, fit in fits.items()}
    start = np.zeros(len(fits) + 1)
    start[0] = min(1 / family.shape(shape) for shape in shapes.values())
    common = maximise(likelihood, start)
    if common is None:
        raise AnalysisError("The likelihood with one shape has no finite maximum.")

    statistic = max(2 * (sum(fit.log_likelihood for fit in fits.values()) - common.value), 0.0)
    p_value = float(special.chdtrc(len(fits) - 1, statistic))
    alike = max(shapes.values()) / min(shapes.values()) < _SAME_SHAPE_RATIO
    is_common = p_value >= _SIGNIFICANT or alike
    if not is_common:
        warnings.append(
            f"The shape differs between conditions (p = {p_value:.2g}), which suggests more than "
            "one failure mechanism. A stress model with one shape may mislead."
        )
    return CommonShapeTest(
        shapes=shapes,
        common_shape=family.shape(1 / float(common.parameters[0])),
        statistic=float(statistic),
        degrees_of_freedom=len(fits) - 1,
        p_value=p_value,
        shape_is_common=is_common,
        warnings=tuple(warnings),
    )
