"""A fitted life model, and the quantities derived from it."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from analysis.arrays import Floats
from analysis.errors import AnalysisError
from analysis.life.bounds import LARGEST_LOG, BoundsMethod, Estimate, Link, Quantity
from analysis.life.curve import LifeCurve
from analysis.life.data import STRESS_UNITS, LifeData
from analysis.life.families import Distribution
from analysis.life.goodness import Goodness, UnitGroup, judge
from analysis.life.newton import Maximum
from analysis.life.stress import Stress
from analysis.wording import count_of, figures

# A time more than this factor outside the observed ones is a far extrapolation.
FAR = 3.0
_FEW_FAILURES = 10
# The failed fractions to give a time to, where nobody has asked for others.
USUAL_FRACTIONS = (0.001, 0.01, 0.1, 0.5)


@dataclass(frozen=True, eq=False)
class Model:
    """What a fit's parameter vector means, and the ground that its data covers."""

    maximum: Maximum
    curve: Callable[[Floats, Mapping[str, float]], LifeCurve]
    estimated: Mapping[str, Quantity]
    fixed: Mapping[str, float]
    cells: Sequence[UnitGroup]
    # The first and last ln(time) observed, less the first population's location at that stress.
    log_span: tuple[float, float]
    tested: Mapping[str, tuple[float, float]] = field(default_factory=dict)

    @cached_property
    def spreads(self) -> dict[str, float]:
        """Each estimate's standard error, on its scale without limits."""
        return {name: each.spread(self.maximum) for name, each in self.estimated.items()}

    @cached_property
    def goodness(self) -> Goodness:
        return judge(self.cells, self.maximum.parameters)


def hazard_at(
    curve: Callable[[Floats, Mapping[str, float]], LifeCurve], condition: Mapping[str, float]
) -> Callable[[Floats, Floats], Floats]:
    """Return a `UnitGroup`'s function for a group of units at constant stress."""
    return lambda parameters, times: curve(parameters, condition).log_cumulative_hazard(times)


@dataclass(frozen=True, eq=False)
class LifeFit:
    """A maximum-likelihood fit. `parameters` holds fixed values too, which have no `se`."""

    distribution: Distribution
    stress: Stress
    parameters: Mapping[str, float]
    se: Mapping[str, float]
    log_likelihood: float
    units: float
    failures: float
    goodness: Goodness
    warnings: tuple[str, ...]
    model: Model = field(repr=False)

    @property
    def fits_data(self) -> bool | None:
        return self.goodness.fits_data

    @property
    def aic(self) -> float:
        return 2 * len(self.se) - 2 * self.log_likelihood

    def bounds(
        self, parameter: str, *, confidence: float = 0.9, method: BoundsMethod = "fisher"
    ) -> Estimate:
        """Return an estimated parameter with its two-sided bounds."""
        if parameter not in self.se:
            raise AnalysisError(f"This fit estimates {', '.join(self.se)}, not {parameter}.")
        return self.model.estimated[parameter].estimate(self.model.maximum, confidence, method)

    def at(
        self,
        temperature_c: float | None = None,
        voltage_v: float | None = None,
        *,
        confidence: float = 0.9,
        method: BoundsMethod = "fisher",
    ) -> "Prediction":
        """Return life at one constant stress. Give the stresses that the model includes."""
        given = {"temperature_c": temperature_c, "voltage_v": voltage_v}
        condition = {name: value for name, value in given.items() if value is not None}
        for name in STRESS_UNITS:
            if name in condition and name not in self.model.tested:
                raise AnalysisError(f"This model has no term for {name}, so it cannot vary it.")
            if name not in condition and name in self.model.tested:
                raise AnalysisError(f"Life in this model depends on {name}. Give its value.")
        return Prediction(self, condition, confidence, method)

    def to_dict(
        self, confidence: float = 0.9, *, method: BoundsMethod = "fisher"
    ) -> dict[str, Any]:
        """Return the fit in JSON's types, with each parameter as a key of its own."""
        bounds = {name: self.bounds(name, confidence=confidence, method=method) for name in self.se}
        return {
            "distribution": self.distribution,
            "stress": self.stress,
            **self.parameters,
            "log_likelihood": self.log_likelihood,
            "se": dict(self.se),
            "bounds": {name: [each.lower, each.upper] for name, each in bounds.items()},
            "confidence": confidence,
            "bounds_method": method,
            "aic": self.aic,
            "units": self.units,
            "failures": self.failures,
            "fits_data": self.fits_data,
            "worst_ratio": self.goodness.worst_ratio,
            "warnings": list(self.warnings),
        }


def assemble(
    distribution: Distribution, stress: Stress, data: LifeData, model: Model, notes: Iterable[str]
) -> LifeFit:
    """Turn a maximum into a result, with every reason to doubt it."""
    maximum, failures = model.maximum, data.failures
    try:
        values = {name: each.value(maximum) for name, each in model.estimated.items()}
    except AnalysisError:
        raise AnalysisError(
            "The likelihood peaks at a life beyond 1e100, which means that failures had all but "
            "stopped. Fit a limited failing fraction, or fix the shape."
        ) from None
    errors = {
        name: each.standard_error(maximum, model.spreads[name])
        for name, each in model.estimated.items()
    }
    if not all(map(math.isfinite, errors.values())):
        raise AnalysisError(
            "The data does not determine this model. Fix the shape, or simplify it."
        )
    goodness = model.goodness
    warnings = [*goodness.warnings, *data.warnings, *notes]
    if failures < _FEW_FAILURES:
        warnings.append(
            f"With only {count_of(failures, 'failure')}, standard errors and Fisher bounds are "
            "rough. Prefer likelihood-ratio bounds."
        )
    if model.log_span[1] < -math.log(FAR):
        warnings.append(
            f"Far extrapolation: the fitted scale is {_factor(-model.log_span[1])} times the "
            "longest time on test. Only the early tail was seen."
        )
    return LifeFit(
        distribution=distribution,
        stress=stress,
        parameters={**model.fixed, **values},
        se=errors,
        log_likelihood=float(maximum.value),
        units=data.units,
        failures=failures,
        goodness=goodness,
        warnings=tuple(warnings),
        model=model,
    )


def _factor(log_factor: float) -> str:
    return figures(math.exp(log_factor)) if log_factor < LARGEST_LOG else "over 1e100"


@dataclass(frozen=True, eq=False)
class Prediction:
    """Life at one stress. Each answer has bounds, and says if it should not be trusted."""

    fit: LifeFit
    condition: Mapping[str, float]
    confidence: float
    method: BoundsMethod

    @property
    def curve(self) -> LifeCurve:
        model = self.fit.model
        return model.curve(model.maximum.parameters, self.condition)

    def time_to_fraction(self, fraction: float) -> Estimate:
        log_time = self.curve.log_time_to_fraction(fraction)
        return self._estimate(lambda curve: curve.log_time_to_fraction(fraction), "log", log_time)

    def mean(self) -> Estimate:
        return self._estimate(lambda curve: curve.log_moment(1), "log", self.curve.log_moment(1))

    def standard_deviation(self) -> Estimate:
        return self._estimate(LifeCurve.log_standard_deviation, "log", self.curve.log_moment(1))

    def failed_fraction(self, time: float) -> Estimate:
        return self._estimate(lambda c: float(c.log_cumulative_hazard(time)), "failed", _log(time))

    def reliability(self, time: float) -> Estimate:
        return self._estimate(
            lambda curve: float(curve.log_cumulative_hazard(time)), "surviving", _log(time)
        )

    def conditional_reliability(self, time: float, *, age: float) -> Estimate:
        """The chance of lasting a further `time`, for a unit that has reached `age`."""
        _log(time)  # Refuses an impossible time.
        if not 0 <= age < math.inf:
            raise AnalysisError(f"An age must be 0 or more, not {age:g}.")

        def log_added_hazard(curve: LifeCurve) -> float:
            before, after = curve.log_cumulative_hazard([age, age + time])
            if before == after and after > 0:
                # Both are so large that they round alike, and the hazard is as good as constant.
                return curve.log_hazard(age) + math.log(time)
            return float(after + np.log(max(-np.expm1(before - after), 1e-300)))

        return self._estimate(log_added_hazard, "surviving", _log(age + time))

    def hazard(self, time: float) -> Estimate:
        return self._estimate(lambda curve: curve.log_hazard(time), "log", _log(time))

    def _estimate(self, of: Callable[[LifeCurve], float], link: Link, log_time: float) -> Estimate:
        model = self.fit.model
        quantity = Quantity(lambda parameters: of(model.curve(parameters, self.condition)), link)
        return quantity.estimate(
            model.maximum, self.confidence, self.method, self._doubts(log_time)
        )

    def _doubts(self, log_time: float) -> tuple[str, ...]:
        model, doubts = self.fit.model, []
        if self.fit.fits_data is False:
            doubts.append("This comes from a model that does not fit the data.")
        for name, (low, high) in model.tested.items():
            if not low <= self.condition[name] <= high:
                doubts.append(
                    f"Extrapolation: {self.condition[name]:g} {STRESS_UNITS[name]} is outside the "
                    f"tested {low:g} to {high:g} {STRESS_UNITS[name]}."
                )
        position = log_time - self.curve.populations[0].location
        first, last = model.log_span
        if position > last + math.log(FAR):
            doubts.append(
                f"Far extrapolation: {_factor(position - last)} times the longest exposure on test."
            )
        if position < first - math.log(FAR):
            doubts.append(
                f"Far extrapolation: {_factor(first - position)} times shorter than the first "
                "observation."
            )
        return tuple(doubts)


def _log(time: float) -> float:
    if not 0 < time < math.inf:
        raise AnalysisError(f"A time must be above 0, not {time:g}.")
    return math.log(time)
