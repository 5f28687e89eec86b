"""Degradation paths, fitted by least squares on the values themselves.

Every path is level + rate * basis(time), either as it stands or in an exponent. Time is in
multiples of the last reading. Only the Gompertz basis has a parameter of its own, its bend.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from analysis.arrays import Floats
from analysis.errors import AnalysisError

# A crossing beyond this multiple of the test's length is reported as none.
_HORIZON = 1e6
_BENDS = np.array([-12, -6, -3, -1.5, -0.5, 0.5, 1.5, 3, 6, 12, 25, 50.0])


@dataclass(frozen=True)
class PathModel:
    """`publish` turns (level, rate, bend) and the last reading's hours into (a, b, ...)."""

    formula: str
    basis: Callable[[Floats, float], Floats]
    publish: Callable[[float, float, float, float], tuple[float, ...]]
    in_exponent: bool = False
    defined_at_zero: bool = True
    bends: bool = False

    @property
    def parameter_names(self) -> str:
        return "abc" if self.bends else "ab"


def _gompertz(level: float, rate: float, bend: float, last: float) -> tuple[float, ...]:
    return math.exp(level + rate / bend), math.exp(-rate / bend), math.exp(-bend / last)


PATH_MODELS = {
    "linear": PathModel(
        "a + b t", lambda t, _: t, lambda level, rate, _, last: (level, rate / last)
    ),
    "exponential": PathModel(
        "a exp(-b t)",
        lambda t, _: t,
        lambda level, rate, _, last: (math.exp(level), -rate / last),
        in_exponent=True,
    ),
    "power": PathModel(
        "a t^b",
        lambda t, _: np.log(t),
        lambda level, rate, _, last: (math.exp(level - rate * math.log(last)), rate),
        in_exponent=True,
        defined_at_zero=False,
    ),
    "logarithmic": PathModel(
        "a + b ln(t)",
        lambda t, _: np.log(t),
        lambda level, rate, _, last: (level - rate * math.log(last), rate),
        defined_at_zero=False,
    ),
    "gompertz": PathModel(
        "a b^(c^t)",
        lambda t, bend: t * special.exprel(np.minimum(-bend * t, 200)),
        _gompertz,
        in_exponent=True,
        bends=True,
    ),
    "lloyd-lipow": PathModel(
        "a - b / t",
        lambda t, _: -1 / t,
        lambda level, rate, _, last: (level, rate * last),
        defined_at_zero=False,
    ),
}


class Path:
    """One model fitted to one unit's readings."""

    def __init__(self, model: PathModel, hours: Floats, values: Floats) -> None:
        if not model.defined_at_zero:
            hours, values = hours[hours > 0], values[hours > 0]
        size = len(model.parameter_names)
        if len(np.unique(hours)) < size:
            raise AnalysisError(f"The path {model.formula} needs readings at {size} times or more.")
        self.model, self.hours, self.values = model, hours, values
        self.last = float(hours.max())
        self.freedom = len(hours) - size
        self._time = hours / self.last
        self._sign = -1.0 if model.in_exponent and values.mean() < 0 else 1.0

        bend = self._best_bend(lambda bend: self._solve(self._design(bend))[1])
        coefficients, self.squared_error = self._solve(self._design(bend))
        if model.bends and not _BENDS[0] + 0.01 < bend < _BENDS[-1] - 0.01:
            raise AnalysisError(f"The readings do not determine the path {model.formula}.")
        self._vector = np.array([*coefficients, bend][:size])
        try:
            published = self._publish(self._vector)
        except ArithmeticError:
            published = np.array([np.inf])
        if not (np.abs(published) < 1e100).all() or (model.in_exponent and published[0] == 0):
            raise AnalysisError(f"The readings do not determine the path {model.formula}.")
        self.parameters = dict(zip(model.parameter_names, published.tolist(), strict=True))

    @property
    def mean_square_error(self) -> float | None:
        return self.squared_error / self.freedom if self.freedom else None

    def value_at(self, hours: Floats) -> Floats:
        return self._predict(self._vector, hours / self.last)

    def sensitivities(self) -> Floats:
        """The change in each fitted reading with each parameter, indexed (reading, parameter)."""
        return self._derivatives(lambda vector: self._predict(vector, self._time))

    def standard_errors(self) -> dict[str, float] | None:
        if self.mean_square_error is None:
            return None
        axes = self._derivatives(self._publish) @ np.linalg.pinv(self.sensitivities())
        errors = np.linalg.norm(axes, axis=1) * math.sqrt(self.mean_square_error)
        return dict(zip(self.parameters, errors.tolist(), strict=True))

    def crossing(self, threshold: float, rising: bool) -> float | None:
        """The first time, from the first reading on, at which the path is past `threshold`."""

        def excess(log_hours: float) -> float:
            return float(self.value_at(np.exp(log_hours)) - threshold) * (1 if rising else -1)

        first, horizon = self._log_range()
        if excess(first) >= 0:
            return float(self.hours.min())
        # An exponential that underflows to a threshold of zero has not reached it.
        if excess(horizon) <= 0 or (self.model.in_exponent and threshold * self._sign <= 0):
            return None
        return math.exp(optimize.brentq(excess, first, horizon, xtol=1e-13, maxiter=500))

    def earliest_crossing(
        self, threshold: float, crossing: float | None, confidence: float
    ) -> float | None:
        """The first time at which a path forced through `threshold` still suits the readings.

        This is the profile-t bound, which for the paths without an exponent is Fieller's.
        """
        if not self.freedom or (self.model.in_exponent and threshold * self._sign <= 0):
            return None
        reach = float(special.stdtrit(self.freedom, confidence))
        allowed = self.squared_error * (1 + reach**2 / self.freedom)

        def excess(log_hours: float) -> float:
            return self._error_through(math.exp(log_hours) / self.last, threshold) - allowed

        first, horizon = self._log_range()
        if crossing == self.hours.min() or excess(first) <= 0:
            return float(self.hours.min())
        if crossing is None:
            trials = np.linspace(math.log(self.last), horizon, 20).tolist()
        else:
            trials = [math.log(crossing)]
        for trial in trials:
            if excess(trial) < 0:
                return math.exp(optimize.brentq(excess, first, trial, xtol=1e-8))
            first = trial
        return crossing

    def _log_range(self) -> tuple[float, float]:
        return math.log(max(self.hours.min(), self.last * 1e-12)), math.log(self.last * _HORIZON)

    def _error_through(self, time: float, threshold: float) -> float:
        level = math.log(threshold * self._sign) if self.model.in_exponent else threshold

        def error(bend: float) -> float:
            column = self.model.basis(self._time, bend) - self.model.basis(np.asarray(time), bend)
            return self._solve((column / np.abs(column).max())[:, None], level)[1]

        # The error is flat at its least, so a rough bend gives it closely.
        return error(self._best_bend(error, tolerance=1e-4))

    def _design(self, bend: float) -> Floats:
        return np.column_stack([np.ones(len(self._time)), self.model.basis(self._time, bend)])

    def _best_bend(self, error: Callable[[float], float], tolerance: float = 1e-7) -> float:
        if not self.model.bends:
            return 0.0
        best = int(np.argmin([error(bend) for bend in _BENDS]))
        around = _BENDS[max(best - 1, 0)], _BENDS[min(best + 1, len(_BENDS) - 1)]
        found = optimize.minimize_scalar(error, bounds=around, options={"xatol": tolerance})
        return float(found.x)

    def _solve(self, design: Floats, level: float = 0.0) -> tuple[Floats, float]:
        """Return the best coefficients of level + design @ coefficients, and the squared error."""
        values = self.values * self._sign
        if not self.model.in_exponent:
            coefficients = np.asarray(np.linalg.lstsq(design, values - level)[0], dtype=np.float64)
            return coefficients, float(np.sum((level + design @ coefficients - values) ** 2))
        size = float(np.abs(values).max())
        if not size:
            raise AnalysisError(f"The path {self.model.formula} cannot be zero throughout.")
        values, level = values / size, level - math.log(size)

        def fitted(coefficients: Floats) -> Floats:
            return np.exp(np.minimum(level + design @ coefficients, 100))

        def residuals(coefficients: Floats) -> Floats:
            return fitted(coefficients) - values

        def slopes(coefficients: Floats) -> Floats:
            return design * fitted(coefficients)[:, None]

        # Weighted by the values, a fit to the logarithms is already close to the answer.
        weights = np.maximum(values, 1e-3)
        start = np.linalg.lstsq(design * weights[:, None], (np.log(weights) - level) * weights)[0]
        # The full output silences leastsq's warnings, but adds a covariance that may overflow.
        with np.errstate(over="ignore", invalid="ignore"):
            coefficients, *_ = optimize.leastsq(
                residuals, start, Dfun=slopes, full_output=True, ftol=1e-13, xtol=1e-13
            )
        return coefficients, float(np.sum(residuals(coefficients) ** 2)) * size**2

    def _predict(self, vector: Floats, time: Floats) -> Floats:
        line: Floats = vector[0] + vector[1] * self.model.basis(time, vector[-1])
        return self._sign * np.exp(np.minimum(line, 600)) if self.model.in_exponent else line

    def _publish(self, vector: Floats) -> Floats:
        level, rate, bend = (float(vector[place]) for place in (0, 1, -1))
        published = np.array(self.model.publish(level, rate, bend, self.last))
        published[0] *= self._sign
        return published

    def _derivatives(self, function: Callable[[Floats], Floats]) -> Floats:
        step = 1e-6 if self.model.in_exponent else float(np.abs(self.values).max()) or 1.0
        moves = step * np.eye(len(self._vector))
        rises = [function(self._vector + move) - function(self._vector - move) for move in moves]
        return np.array(rises).T / (2 * step)
