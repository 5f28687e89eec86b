"""Ordinary least squares with Student's t intervals, for the log-linear fits."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import special


@dataclass(frozen=True)
class Estimate:
    """A value with its two-sided interval, which an exact fit does not have."""

    value: float
    lower: float | None
    upper: float | None


@dataclass(frozen=True, eq=False)
class LinearFit:
    coefficients: NDArray[np.float64]
    residuals: NDArray[np.float64]
    inverse_gram: NDArray[np.float64]
    margin: float | None
    """Student's t times the standard deviation of the scatter."""

    def coefficient(self, index: int) -> Estimate:
        return self._estimate(float(self.coefficients[index]), self.inverse_gram[index, index])

    def predict(self, row: NDArray[np.float64]) -> Estimate:
        """Return the prediction, with its interval for one new observation."""
        return self._estimate(
            float(row @ self.coefficients), 1 + float(row @ self.inverse_gram @ row)
        )

    def _estimate(self, value: float, relative_variance: float) -> Estimate:
        if self.margin is None:
            return Estimate(value, None, None)
        half_width = self.margin * float(np.sqrt(relative_variance))
        return Estimate(value, value - half_width, value + half_width)


def fit_linear(
    design: NDArray[np.float64], values: NDArray[np.float64], confidence: float
) -> LinearFit:
    """Fit a design of full column rank."""
    solver = np.linalg.pinv(design)
    coefficients = solver @ values
    residuals = values - design @ coefficients
    margin = None
    if freedom := len(values) - design.shape[1]:
        quantile = special.stdtrit(freedom, (1 + confidence) / 2)
        margin = float(quantile * np.sqrt(residuals @ residuals / freedom))
    return LinearFit(coefficients, residuals, solver @ solver.T, margin)
