"""Deciding, before any climbing, whether a likelihood has a finite maximum.

An optimiser on an endless slope stops somewhere and reports a wild number. A concave likelihood
has such a slope exactly when some direction lowers no row's probability, which is a linear test.
"""

import numpy as np
from scipy import optimize

from analysis.arrays import Floats
from analysis.errors import AnalysisError
from analysis.life.data import LifeData
from analysis.life.stress import StressLaw


class NoFailuresError(AnalysisError):
    """Nothing failed, so life has only a lower bound. See `bound_without_failures`."""


def require_failures(data: LifeData) -> None:
    if not data.failed.any():
        raise NoFailuresError(
            "No unit failed, so no distribution can be fitted. Life has only a lower bound."
        )


def require_finite_maximum(data: LifeData, law: StressLaw, shape_is_free: bool) -> None:
    require_failures(data)
    if not (data.lower > 0).any():
        raise AnalysisError(
            "Every unit had failed by its first readout, so the likelihood has no finite maximum "
            "and life has only an upper bound. Read out earlier."
        )
    cells, index = data.cell_index(law.columns)
    columns = dict(zip(law.columns, cells.T, strict=True))
    last_working, first_failed = np.zeros(len(cells)), np.full(len(cells), np.inf)
    np.maximum.at(last_working, index, data.lower)
    np.minimum.at(first_failed, index, data.upper)
    worked, failed = last_working > 0, first_failed < np.inf
    stresses = law.free_values(columns, len(cells)).T
    design = np.column_stack(
        [np.ones(len(cells)), (stresses - stresses.mean(axis=0)) / stresses.std(axis=0)]
    )
    sides = np.vstack([-design[worked], design[failed]])

    if law.free and _can_drift(sides, design[worked & failed]):
        names = " and ".join(term.parameter for term in law.free)
        raise AnalysisError(
            f"Too few stress levels have both failures and running time, so {names} cannot be "
            "estimated: the likelihood has no finite maximum. Test longer at the milder levels, "
            "or fix the value."
        )
    if shape_is_free and (last_working <= first_failed).all():
        shift = np.broadcast_to(law.assumed_shift(columns), len(cells))
        after = np.log(last_working[worked]) - shift[worked]
        before = np.log(first_failed[failed]) - shift[failed]
        if _solve(np.zeros(design.shape[1]), sides, np.concatenate([-after, before])) is not None:
            raise AnalysisError(
                "The likelihood has no finite maximum: the data agrees with every unit failing at "
                "one instant, as when the only failure comes at the last time. Fix the shape at a "
                "value known from similar parts."
            )


def _can_drift(sides: Floats, pinned: Floats) -> bool:
    """Whether life can move without end in some cells, against no evidence."""
    if len(pinned) and np.linalg.matrix_rank(pinned) == pinned.shape[1]:
        return False
    lowest = _solve(sides.sum(axis=0), sides, np.zeros(len(sides)), limit=1.0)
    return lowest is not None and lowest < -1e-7


def _solve(cost: Floats, sides: Floats, tops: Floats, limit: float | None = None) -> float | None:
    """Return the least cost with `sides @ x <= tops`, or None if no x meets that."""
    bounds = (None, None) if limit is None else (-limit, limit)
    solution = optimize.linprog(cost, A_ub=sides, b_ub=tops, bounds=bounds)
    return solution.fun if solution.success else None
