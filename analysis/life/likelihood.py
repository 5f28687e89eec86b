"""The censored log-likelihood, with its exact gradient and Hessian.

Parameters are (slope, offsets...), with z = slope * ln(time) - offsets . (1, stresses). In these
the log-likelihood is concave under every kind of censoring, so a maximum is the only maximum.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from analysis.arrays import Flags, Floats
from analysis.life.data import LifeData
from analysis.life.families import Family
from analysis.life.newton import Evaluation, impossible

Kind = Literal["exact", "survivor", "early", "interval"]

# Temporaries of this length stay in the processor's cache.
_BLOCK_ROWS = 8192
# Across a narrower interval, the difference of two probabilities loses too many digits.
_NARROWEST_INTERVAL = 1e-6


@dataclass(frozen=True, eq=False)
class Rows:
    """Rows censored in one way. `times` has a line for each finite end: one, or two."""

    kind: Kind
    index: NDArray[np.intp]
    times: Floats
    count: Floats


def split_by_censoring(data: LifeData) -> tuple[list[Rows], float]:
    """Return blocks of like rows, and the log-likelihood's share from nearly exact intervals."""
    failed = data.failed
    exact = data.upper <= data.lower * (1 + _NARROWEST_INTERVAL)
    early = data.lower == 0
    kinds: tuple[tuple[Kind, Flags, tuple[Floats, ...]], ...] = (
        ("exact", exact, (data.upper,)),
        ("survivor", ~failed, (data.lower,)),
        ("early", early, (data.upper,)),
        ("interval", failed & ~exact & ~early, (data.lower, data.upper)),
    )
    blocks = [
        Rows(kind, index, np.array([end[index] for end in ends]), data.count[index])
        for kind, chosen, ends in kinds
        for index in in_blocks(np.flatnonzero(chosen))
    ]
    narrow = np.flatnonzero(exact & (data.upper > data.lower))
    return blocks, float(data.count[narrow] @ np.log(data.upper[narrow] - data.lower[narrow]))


def in_blocks(index: NDArray[np.intp]) -> Iterator[NDArray[np.intp]]:
    return (index[start : start + _BLOCK_ROWS] for start in range(0, len(index), _BLOCK_ROWS))


@dataclass(frozen=True, eq=False)
class Terms:
    """Each row's log-probability, and its derivatives by z at the row's ends."""

    value: Floats
    first: Floats  # (end, row)
    second: Floats  # (end, end, row)

    def gradient(self, design: Floats, weight: Floats) -> Floats:
        """`design` is dz / d(parameters), indexed (end, parameter, row)."""
        total: Floats = (design @ (self.first * weight)[:, :, None]).sum(axis=(0, 2))
        return total

    def hessian(self, design: Floats, weight: Floats) -> Floats:
        weighted = design[:, None] * (self.second * weight)[:, :, None]
        total: Floats = (weighted @ design.transpose(0, 2, 1)).sum(axis=(0, 1))
        return total


def terms_at(family: Family, kind: Kind, z: Floats) -> Terms:
    """Evaluate one block. An exact row's value is the density of z, not yet of time."""
    if kind in ("exact", "survivor"):
        evaluate = family.log_pdf if kind == "exact" else family.survival_terms
        value, first, second = evaluate(z[0])
        return Terms(value, first[None], second[None, None])
    value = family.log_cdf(z[0]) if kind == "early" else family.log_between(z[0], z[1])
    density, slope, _ = family.log_pdf(z)
    first = np.exp(density - value)
    if kind == "interval":
        first[0] *= -1
    second = -first[:, None] * first
    for end in range(len(z)):
        second[end, end] += first[end] * slope[end]
    return Terms(value, first, second)


class LinearLikelihood:
    """The log-likelihood of one population whose log life is linear in `stresses`.

    `stresses` is indexed (stress, row). `origin` is subtracted from each row's ln(time).
    """

    def __init__(
        self, family: Family, data: LifeData, stresses: Floats, origin: Floats | float
    ) -> None:
        self.family = family
        self.blocks: list[tuple[Rows, Floats]] = []
        self.exact_failures = 0.0
        blocks, self.constant = split_by_censoring(data)
        for rows in blocks:
            log_times = np.log(rows.times)
            design = np.empty((len(log_times), 2 + len(stresses), len(rows.index)))
            design[:, 0] = log_times - (origin if isinstance(origin, float) else origin[rows.index])
            design[:, 1] = -1
            design[:, 2:] = -stresses[:, rows.index]
            self.blocks.append((rows, design))
            if rows.kind == "exact":
                self.exact_failures += float(rows.count.sum())
                self.constant -= float(rows.count @ log_times[0])

    def __call__(self, parameters: Floats) -> Evaluation:
        size, slope = len(parameters), parameters[0]
        if not slope > 0:
            return impossible(size)
        value = self.constant + self.exact_failures * math.log(slope)
        gradient, hessian = np.zeros(size), np.zeros((size, size))
        gradient[0] = self.exact_failures / slope
        hessian[0, 0] = -self.exact_failures / slope**2
        for rows, design in self.blocks:
            terms = terms_at(self.family, rows.kind, parameters @ design)
            value += float(rows.count @ terms.value)
            gradient += terms.gradient(design, rows.count)
            hessian += terms.hessian(design, rows.count)
        return value, gradient, hessian
