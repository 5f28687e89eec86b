"""The failed fraction that the data shows by itself, without a model."""

from dataclasses import dataclass

import numpy as np

from analysis.arrays import Flags, Floats
from analysis.life.data import LifeData


@dataclass(frozen=True, eq=False)
class Observed:
    """The Kaplan-Meier estimate, or Turnbull's where intervals overlap.

    `fraction_before` differs from `fraction` only at an exact failure. `sample_size` is that of
    an uncensored sample with the same variance, and is None for Turnbull's estimate.
    """

    time: Floats
    fraction: Floats
    fraction_before: Floats
    sample_size: Floats | None

    @property
    def rises(self) -> Flags:
        """Whether anything failed at each time."""
        return self.fraction > np.concatenate([[0.0], self.fraction[:-1]])

    @property
    def plotting_position(self) -> Floats:
        return (self.fraction + self.fraction_before) / 2


def observe(data: LifeData) -> Observed:
    failed = data.failed
    exact = data.lower == data.upper
    times = np.unique(np.concatenate([[0.0], data.lower, data.upper[failed]]))
    # Slot 2i is the instant times[i], and slot 2i + 1 is the gap that follows it.
    first = 2 * np.searchsorted(times, data.lower) + ~exact
    last = np.where(failed, 2 * np.searchsorted(times, data.upper), 2 * len(times) - 1)
    if (last - first)[failed].max(initial=0) > 1:
        return _turnbull(times, first, last, data.count)

    def total(slots: np.ndarray, chosen: np.ndarray) -> Floats:
        sums = np.bincount(slots[chosen] // 2, data.count[chosen], len(times))
        return sums[1:].astype(np.float64)

    failures, at_the_instant = total(last, failed), total(last, exact)
    leaving = failures + total(first, ~failed)
    at_risk = np.cumsum(leaving[::-1])[::-1]
    survivors = np.maximum(at_risk - failures, 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        log_surviving = np.cumsum(np.log1p(-np.minimum(failures / at_risk, 1)))
        surviving, fraction = np.exp(log_surviving), -np.expm1(log_surviving)
        greenwood = np.cumsum(failures / (at_risk * survivors))
        size = fraction / (surviving * greenwood)
    previously = np.concatenate([[1.0], surviving[:-1]])
    # Peto's size is the smaller where units have left since the last failure.
    size = np.fmin(size, at_risk / previously)
    before = np.maximum(fraction - previously * at_the_instant / at_risk, 0)
    return Observed(times[1:], fraction, before, size)


def _turnbull(times: Floats, first: np.ndarray, last: np.ndarray, count: Floats) -> Observed:
    slots = 2 * len(times)
    mass = np.full(slots, 1 / slots)
    for _ in range(2000):
        below = np.concatenate([[0.0], np.cumsum(mass)])
        share = count / np.maximum(below[last + 1] - below[first], 1e-300)
        claims = np.bincount(first, share, slots + 1) - np.bincount(last + 1, share, slots + 1)
        previous, mass = mass, np.maximum(mass * np.cumsum(claims)[:-1] / count.sum(), 0)
        if np.abs(mass - previous).max() < 1e-8:
            break
    below = np.minimum(np.cumsum(mass), 1)
    # Within a readout interval the estimate is arbitrary, so keep the ends of failures only.
    ends = np.unique(last[last < slots - 1])
    instants = np.isin(ends, first[first == last])
    return Observed(times[ends // 2], below[ends], below[ends - instants], None)
