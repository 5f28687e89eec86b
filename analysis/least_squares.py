"""Ordinary least squares with Student's t intervals, for the log-linear fits."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from analysis.arrays import Floats


@dataclass(frozen=True)
class FittedValue:
    """A value with its two-sided interval, which an exact fit does not have."""

    value: float
    lower: float | None
    upper: float | None


@dataclass(frozen=True, eq=False)
class LinearFit:
    coefficients: Floats
    residuals: Floats
    inverse_gram: Floats
    margin: float | None
    """Student's t times the standard deviation of the scatter."""

    def coefficient(self, index: int) -> FittedValue:
        return self._with_interval(float(self.coefficients[index]), self.inverse_gram[index, index])

    def predict(self, row: Floats) -> FittedValue:
        """Return the prediction, with its interval for one new observation."""
        return self._with_interval(
            float(row @ self.coefficients), 1 + float(row @ self.inverse_gram @ row)
        )

    def _with_interval(self, value: float, relative_variance: float) -> FittedValue:
        if self.margin is None:
            return FittedValue(value, None, None)
        half_width = self.margin * float(np.sqrt(relative_variance))
        return FittedValue(value, value - half_width, value + half_width)


def fit_linear(design: Floats, values: Floats, confidence: float) -> LinearFit:
    """Fit a design of full column rank."""
    solver = np.linalg.pinv(design)
    coefficients = solver @ values
    residuals = values - design @ coefficients
    margin = None
    if freedom := len(values) - design.shape[1]:
        quantile = special.stdtrit(freedom, (1 + confidence) / 2)
        margin = float(quantile * np.sqrt(residuals @ residuals / freedom))
    return LinearFit(coefficients, residuals, solver @ solver.T, margin)
