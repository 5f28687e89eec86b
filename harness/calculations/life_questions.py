"""What a user can ask of a life fit, and the answers in JSON's types."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from analysis.errors import AnalysisError
from analysis.life import Estimate, LifeData, LifeFit, Prediction, bound_without_failures
from analysis.life.bounds import BoundsMethod
from analysis.life.compare import rank
from analysis.life.data import STRESS_UNITS
from analysis.life.families import Distribution
from analysis.life.result import USUAL_FRACTIONS
from analysis.life.stress import Stress, StressLaw
from analysis.life.temperature_voltage import published_form
from harness.errors import InputError

_USE_OPTIONS = {"temperature_c": "--use-temp", "voltage_v": "--use-voltage"}


@dataclass(frozen=True)
class Choice:
    distribution: Distribution
    stress: Stress
    shape: float | None
    assumed: Mapping[str, float]


@dataclass(frozen=True)
class Populations:
    weak: bool
    weak_shape: float | None
    limited: bool


@dataclass(frozen=True)
class Questions:
    """What to derive from a fit, at the `use` condition."""

    use: Mapping[str, float]
    fractions: Sequence[float]
    times: Sequence[float]
    age: float | None
    confidence: float
    method: BoundsMethod


def checked_law(choice: Choice, questions: Questions) -> StressLaw:
    law = StressLaw.named(choice.stress, choice.assumed)
    asked = bool(questions.use or questions.times or questions.fractions)
    for column, option in _USE_OPTIONS.items():
        if column in questions.use and column not in law.columns:
            raise InputError(f"{option} needs a --stress model that includes {column}.")
        if asked and column in law.columns and column not in questions.use:
            raise InputError(f"Life under --stress {law.name} depends on {column}. Add {option}.")
    if not all(0 < time < math.inf for time in questions.times):
        raise InputError("Each --time must be above 0, in the unit of the table.")
    if questions.age is not None and not 0 <= questions.age < math.inf:
        raise InputError("--age must be 0 or more, in the unit of the table.")
    if questions.age is not None and not questions.times:
        raise InputError("--age needs a --time, the further time that a unit is to last.")
    return law


def prediction(fit: LifeFit, questions: Questions) -> Prediction:
    return fit.at(**questions.use, confidence=questions.confidence, method=questions.method)


def describe(fit: LifeFit, questions: Questions) -> dict[str, Any]:
    result = fit.to_dict(questions.confidence, method=questions.method) | published_form(fit)
    if fit.stress != "none" and not questions.use:
        return result
    life, age = prediction(fit, questions), questions.age

    def at_time(time: float) -> dict[str, Any]:
        answers = {
            "time": time,
            "reliability": asdict(life.reliability(time)),
            "failed_fraction": asdict(life.failed_fraction(time)),
            "hazard": _answer(life.hazard, time),
        }
        if age is not None:
            answers["conditional_reliability"] = asdict(life.conditional_reliability(time, age=age))
        return answers

    result["life"] = {
        **questions.use,
        "mean": _answer(life.mean),
        "standard_deviation": _answer(life.standard_deviation),
        "time_to_fraction": [
            {"fraction": fraction, **_answer(life.time_to_fraction, fraction)}
            for fraction in questions.fractions or USUAL_FRACTIONS
        ],
        "age": age,
        "at_times": [at_time(time) for time in questions.times],
    }
    return result


def _answer(question: Callable[..., Estimate], *arguments: float) -> dict[str, Any]:
    """A quantity that does not exist gets its reason, and does not cost the user the others."""
    try:
        return asdict(question(*arguments))
    except AnalysisError as error:
        return {"value": None, "lower": None, "upper": None, "warnings": [str(error)]}


def add_ranking(
    result: dict[str, Any], fit: LifeFit, fit_as: Callable[[Distribution], LifeFit]
) -> None:
    ranking = rank(lambda name: fit if name == fit.distribution else fit_as(name))
    result["ranking"] = [
        {key: getattr(each, key) for key in ("distribution", "log_likelihood", "aic", "fits_data")}
        for each in ranking.fits
    ]
    result["warnings"] += ranking.warnings


def without_failures(
    data: LifeData, law: StressLaw, choice: Choice, questions: Questions
) -> dict[str, Any]:
    """Bound each test condition alone, or all at the use condition if the law is fully given."""
    law.require_levels(data.columns)
    notes = []
    if questions.use and not law.free:
        factor = np.exp(law.assumed_shift(questions.use) - law.assumed_shift(data.columns))
        cells = [(dict(questions.use), data.rescaled(np.asarray(factor)))]
        notes = law.doubts([])
    else:
        cells = data.cells([name for name in STRESS_UNITS if name in data.columns])
        if law.free:
            names = " and ".join(term.parameter for term in law.free)
            notes = [f"{names} cannot be estimated. Fix it to get a bound at a use condition."]
    bounds = [
        bound_without_failures(
            rows, choice.distribution, shape=choice.shape, confidence=questions.confidence
        )
        for _, rows in cells
    ]
    return {
        "distribution": bounds[0].distribution,
        "stress": choice.stress,
        "shape": bounds[0].shape,
        "intercept" if law.terms else "scale": None,
        "log_likelihood": None,
        "se": {},
        "units": data.units,
        "failures": 0,
        "confidence": questions.confidence,
        "no_failure_bounds": [
            {
                **condition,
                "scale_lower_bound": bound.scale_lower_bound,
                "time": bound.time,
                "failed_fraction_upper_bound": bound.failed_fraction_upper_bound,
            }
            for (condition, _), bound in zip(cells, bounds, strict=True)
        ],
        "warnings": [*bounds[0].warnings, *notes],
    }
