"""From a user's table to the result and the plot of each `burnin model` command."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from analysis.degradation import fit_degradation
from analysis.errors import AnalysisError
from analysis.life import (
    Estimate,
    LifeData,
    LifeFit,
    Prediction,
    TemperatureVoltageWeibull,
    bound_without_failures,
    common_shape_test,
    fit_life,
    fit_mixture,
    fit_step_stress,
)
from analysis.life.bounds import BoundsMethod
from analysis.life.compare import rank
from analysis.life.data import STRESS_UNITS
from analysis.life.families import Distribution
from analysis.life.step_stress import equivalent_exposure
from analysis.life.stress import Stress, StressLaw
from analysis.retention import fit_retention
from harness.errors import InputError
from harness.modelling import tables

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_USUAL_FRACTIONS = (0.001, 0.01, 0.1, 0.5)
_USE_OPTIONS = {"temperature_c": "--use-temp", "voltage_v": "--use-voltage"}
# The cures that the analysis names in words, and the options that apply them.
_CURES = {
    "fix the shape": "--shape",
    "limited failing fraction": "--limited",
    "ea_ev": "--ea",
    "voltage_exponent": "--voltage-exponent",
    "gamma_per_v": "--gamma",
    "stress model": "--stress",
}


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


@dataclass(frozen=True)
class Outcome:
    """`draw` is called only for --plot, as matplotlib is slow to import."""

    result: dict[str, Any]
    draw: Callable[[], "Figure"] | None

    def save_plot(self, path: Path) -> None:
        from analysis.plots import style

        if self.draw is None:
            self.result["warnings"].append("There is no fit to draw, so no plot was written.")
            return
        with _blaming(path):
            figure = self.draw()
        if self.result["simulated"]:
            style.stamp_simulated(figure)
        image = style.render(figure, path.suffix[1:].lower())
        try:
            path.write_bytes(image)
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}. Give --plot a writable place.") from error


def _outcome(
    result: dict[str, Any], table: pd.DataFrame, draw: Callable[[], "Figure"] | None
) -> Outcome:
    if "upper" in table and "count" not in table:
        # Counts under another heading would otherwise be ignored without a word.
        result["warnings"].append("The table has no count column, so each row is one unit.")
    return Outcome({"simulated": tables.is_simulated(table), **result}, draw)


@contextmanager
def _blaming(path: Path) -> Iterator[None]:
    try:
        yield
    except AnalysisError as error:
        options = [option for words, option in _CURES.items() if words in str(error).lower()]
        hint = f" See {', '.join(options)}." if options else ""
        raise InputError(f"{path}: {error}{hint}") from error


def life(
    path: Path,
    choice: Choice,
    populations: Populations,
    questions: Questions,
    plot_kind: Literal["probability", "stress", "reliability"],
) -> Outcome:
    mixed = populations.weak or populations.limited
    if mixed and choice.stress != "none":
        raise InputError("--weak and --limited fit one condition at a time. Leave out --stress.")
    if plot_kind == "stress" and choice.stress == "none":
        raise InputError("--plot-kind stress needs a --stress model.")
    if plot_kind == "reliability" and choice.stress != "none" and not questions.use:
        raise InputError("--plot-kind reliability needs --use-temp or --use-voltage.")
    table = tables.read_life(path)
    with _blaming(path):
        law = _checked_law(choice, questions)
        data = LifeData.from_frame(table)
        if not data.failures:
            return _outcome(_without_failures(data, law, choice, questions), table, None)

        def fit_as(distribution: Distribution) -> LifeFit:
            if mixed:
                return fit_mixture(data, distribution, shape=choice.shape, **asdict(populations))
            return fit_life(
                data, distribution, choice.stress, shape=choice.shape, assumed=choice.assumed
            )

        fit = fit_as(choice.distribution)
        result = _describe(fit, questions)
        if choice.shape is None and populations.weak_shape is None:
            _add_ranking(result, fit, fit_as)
        if law.terms:
            with suppress(AnalysisError):
                test = common_shape_test(data, choice.distribution)
                result["common_shape"] = asdict(test)
                result["warnings"] += () if test.shape_is_common else test.warnings[-1:]

    def draw() -> "Figure":
        from analysis.plots import life as plots

        use = _prediction(fit, questions) if questions.use else None
        if plot_kind == "probability":
            return plots.probability_plot(fit, use=use, confidence=questions.confidence)
        if plot_kind == "stress":
            return plots.life_stress_plot(fit, use=use, confidence=questions.confidence)
        return plots.life_functions_plot(_prediction(fit, questions))

    return _outcome(result, table, draw)


def step_stress(path: Path, steps_path: Path, choice: Choice, questions: Questions) -> Outcome:
    table, steps = tables.read_step_readouts(path), tables.read_steps(steps_path)
    with _blaming(steps_path):
        law = _checked_law(choice, questions)
        for term in law.terms:
            term.values({name: steps[name].to_numpy() for name in STRESS_UNITS if name in steps})
    with _blaming(path):
        if not LifeData.from_frame(table).failures:
            data = equivalent_exposure(table, steps, law)
            return _outcome(_without_failures(data, law, choice, questions), table, None)

        def fit_as(distribution: Distribution) -> LifeFit:
            fixed: dict[str, Any] = {"shape": choice.shape, "assumed": choice.assumed}
            return fit_step_stress(table, steps, distribution, choice.stress, **fixed)

        fit = fit_as(choice.distribution)
        result = _describe(fit, questions)
        if choice.shape is None:
            _add_ranking(result, fit, fit_as)

    def draw() -> "Figure":
        from analysis.plots.life import step_stress_plot

        return step_stress_plot(fit, steps, confidence=questions.confidence)

    return _outcome(result, table, draw)


def retention(
    path: Path, limit_s: float | None, fraction: float, confidence: float, method: BoundsMethod
) -> Outcome:
    table = tables.read_retention(path)
    with _blaming(path):
        analysis = fit_retention(
            table,
            refresh_limit_s=limit_s,
            failed_fraction=fraction,
            confidence=confidence,
            method=method,
        )

    def draw() -> "Figure":
        from analysis.plots.life import retention_plot

        return retention_plot(analysis)

    return _outcome(analysis.to_dict(), table, draw)


def degradation(
    path: Path,
    model: str,
    threshold: float,
    fails_when: Literal["above", "below"] | None,
    confidence: float,
) -> Outcome:
    table = tables.read_degradation(path)
    with _blaming(path):
        analysis = fit_degradation(
            table, model, threshold, confidence=confidence, fails_when=fails_when
        )

    def draw() -> "Figure":
        from analysis.plots.degradation import degradation_plot

        return degradation_plot(analysis)

    return _outcome(analysis.to_dict(), table, draw)


def _checked_law(choice: Choice, questions: Questions) -> StressLaw:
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


def _prediction(fit: LifeFit, questions: Questions) -> Prediction:
    return fit.at(**questions.use, confidence=questions.confidence, method=questions.method)


def _describe(fit: LifeFit, questions: Questions) -> dict[str, Any]:
    result = fit.to_dict(questions.confidence, method=questions.method)
    with suppress(AnalysisError):
        result["temperature_voltage"] = asdict(TemperatureVoltageWeibull.from_fit(fit))
    if fit.stress != "none" and not questions.use:
        return result
    life, age = _prediction(fit, questions), questions.age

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
            for fraction in questions.fractions or _USUAL_FRACTIONS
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


def _add_ranking(
    result: dict[str, Any], fit: LifeFit, fit_as: Callable[[Distribution], LifeFit]
) -> None:
    ranking = rank(lambda name: fit if name == fit.distribution else fit_as(name))
    result["ranking"] = [
        {key: getattr(each, key) for key in ("distribution", "log_likelihood", "aic", "fits_data")}
        for each in ranking.fits
    ]
    result["warnings"] += ranking.warnings


def _without_failures(
    data: LifeData, law: StressLaw, choice: Choice, questions: Questions
) -> dict[str, Any]:
    """Bound each test condition alone, or all at the use condition if the law is fully given."""
    for term in law.terms:
        term.values(data.columns)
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
