"""Newton's method for a log-likelihood that supplies its own derivatives."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from analysis.arrays import Flags, Floats

Evaluation = tuple[float, Floats, Floats]
Objective = Callable[[Floats], Evaluation]

# The squared distance from the maximum, in standard errors. Unlike a tolerance on the value or
# the gradient, it means the same for ten units as for 1e9 bits, and in any unit of time.
_CLOSE_ENOUGH = 1e-10
_FLAT = 1e-12
# Two climbs whose log-likelihoods differ by less than this have reached one maximum.
SAME_HEIGHT = 1e-3


@dataclass(frozen=True, eq=False)
class Maximum:
    objective: Objective
    parameters: Floats
    value: float
    # The covariance is axes @ axes.T, so each column is one standard error long.
    axes: Floats


def impossible(size: int) -> Evaluation:
    return -math.inf, np.zeros(size), np.zeros((size, size))


def filled(template: Floats, free: Flags, values: Floats) -> Floats:
    parameters = template.copy()
    parameters[free] = values
    return parameters


def holding(objective: Objective, template: Floats, free: Flags) -> Objective:
    """Return `objective` as a function of the free parameters. The rest stay as in `template`."""
    if free.all():
        return objective

    def restricted(values: Floats) -> Evaluation:
        value, gradient, hessian = objective(filled(template, free, values))
        return value, gradient[free], hessian[np.ix_(free, free)]

    return restricted


def maximise(
    objective: Objective, start: Floats, *, longest_step: float = math.inf, iterations: int = 200
) -> Maximum | None:
    """Climb from `start`. Return None unless a strict maximum is reached."""
    with np.errstate(all="ignore"):
        point, here = start, objective(start)
        if not _finite(here):
            return None
        for _ in range(iterations):
            value, gradient, hessian = here
            scale = np.sqrt(np.maximum(np.abs(hessian.diagonal()), 1e-100))
            curvatures, directions = np.linalg.eigh(-hessian / scale / scale[:, None])
            # Taking the size of each curvature turns a saddle's step uphill.
            axes = directions / np.sqrt(np.maximum(np.abs(curvatures), _FLAT)) / scale[:, None]
            pull = gradient @ axes
            if pull @ pull < _CLOSE_ENOUGH:
                return Maximum(objective, point, value, axes) if curvatures[0] > _FLAT else None
            step = axes @ pull
            step *= min(1.0, longest_step / np.abs(step).max())
            rounding = 1e-13 * (abs(value) + 1)
            for _ in range(60):
                here = objective(point + step)
                if _finite(here) and here[0] >= value + 1e-4 * (gradient @ step) - rounding:
                    break
                step /= 2
            else:
                return None
            point = point + step
    return None


def _finite(evaluation: Evaluation) -> bool:
    value, gradient, hessian = evaluation
    return math.isfinite(value + gradient.sum() + hessian.sum())
