"""The cells of half an array, ranked from weakest to strongest without being listed.

Cell i has rank (step * i + offset) mod n. The cells below a rank are then the points of a lattice
inside a box, so they can be counted in logarithmic time and listed in time proportional to their
number, in any range of addresses.
"""

import math
from functools import cached_property
from random import Random

import numpy as np
from numpy.typing import NDArray

from instruments.sim.dram.retention import QuantileSample
from patterns.geometry import Addresses, Geometry


class Ranking:
    """The true rows (even, `parity` 0) or the complement rows (odd, `parity` 1) of one part.

    An index numbers this half's words in address order.
    """

    def __init__(self, geometry: Geometry, parity: int, seed: int) -> None:
        self.geometry = geometry
        self.parity = parity
        self._width = geometry.width_bits
        self._row_words = geometry.banks * geometry.columns
        self.cells = self.words_below(geometry.words) * self._width
        self._modulus = max(self.cells, 1)
        random = Random(f"ranking {parity} {seed}")
        self._offset = random.randrange(self._modulus)
        self._sample_seed = random.getrandbits(64)
        self._step = random.randrange(self._modulus)
        while math.gcd(self._step, self._modulus) != 1:
            self._step += 1
        self._word_0_ranks = (np.arange(self._width) * self._step + self._offset) % self._modulus

    @cached_property
    def _sample(self) -> QuantileSample:
        return QuantileSample(self.cells, self._sample_seed)

    def lost_cells(self, chance: float) -> int:
        """Return how many of these cells are lost, if each has this chance of it."""
        return self._sample.count_below(chance) if chance else 0

    def words_below(self, address: int) -> int:
        pairs, rest = divmod(address, 2 * self._row_words)
        partial = min(max(rest - self.parity * self._row_words, 0), self._row_words)
        return pairs * self._row_words + partial

    def address(self, index: Addresses) -> Addresses:
        return index + (index // self._row_words + self.parity) * self._row_words

    def index(self, address: Addresses) -> Addresses:
        return address // (2 * self._row_words) * self._row_words + address % self._row_words

    def ranks(self, indices: NDArray[np.int64]) -> NDArray[np.int64]:
        """Return the rank of each DQ of each word."""
        modulus = self._modulus
        word_step = self._step * self._width % modulus
        # Two half-width products, because the whole one can overflow 64 bits.
        first = (indices >> 16) * ((word_step << 16) % modulus) + (indices & 0xFFFF) * word_step
        ranks: NDArray[np.int64] = (first % modulus - modulus)[:, None] + self._word_0_ranks
        ranks += (ranks >> 63) & modulus  # Adds the modulus to the negative ones.
        return ranks

    def count(self, rank: int, words: int, lanes: int, period: int = 1) -> int:
        """Count the cells below `rank` in the first `words` words.

        Only cells in `lanes` count: a bit mask over `period` words, which repeats.
        """
        if not rank or not lanes:
            return 0
        cells, stride = words * self._width, period * self._width
        if lanes == (1 << stride) - 1:
            return rank if cells == self.cells else self._count_every(rank, 0, cells, 1)
        return sum(
            self._count_every(rank, lane, cells, stride)
            for lane in range(min(stride, cells))
            if lanes >> lane & 1
        )

    def _count_every(self, rank: int, start: int, stop: int, stride: int) -> int:
        modulus, terms = self._modulus, len(range(start, stop, stride))
        step, first = self._step * stride, self._step * start + self._offset
        # x mod n < rank exactly when x // n and (x - rank) // n differ.
        return _floor_sum(terms, modulus, step, first) - _floor_sum(
            terms, modulus, step, first - rank
        )

    def find(self, rank: int, start: int, stop: int) -> NDArray[np.int64]:
        """Return index * width + dq, unsorted, for cells below `rank` in words start..stop-1."""
        first_cell, length = start * self._width, (stop - start) * self._width
        if not rank or length <= 0:
            return np.empty(0, np.int64)
        first_rank = (self._step * first_cell + self._offset) % self._modulus
        return first_cell + _points_in_box(self._step, first_rank, self._modulus, length, rank)


def _floor_sum(terms: int, modulus: int, step: int, first: int) -> int:
    """Return the sum of (first + step * i) // modulus over i below `terms`, as Euclid would."""
    total = 0
    while terms:
        whole_steps, step = divmod(step, modulus)
        whole_first, first = divmod(first, modulus)
        total += whole_steps * (terms * (terms - 1) // 2) + whole_first * terms
        terms, first = divmod(step * terms + first, modulus)
        modulus, step = step, modulus
    return total


def _points_in_box(
    step: int, first: int, modulus: int, width: int, height: int
) -> NDArray[np.int64]:
    """Return each x below `width` for which (first + step * x) mod modulus is below `height`."""

    def dot(a: tuple[int, int], b: tuple[int, int]) -> int:
        return a[0] * b[0] * height * height + a[1] * b[1] * width * width

    # Lagrange's reduction finds a basis that is nearly square when the box is drawn as a square.
    u, v = (1, step), (0, modulus)
    while True:
        norm = dot(u, u)
        multiple = (2 * dot(u, v) + norm) // (2 * norm)
        v = (v[0] - multiple * u[0], v[1] - multiple * u[1])
        if dot(v, v) >= norm:
            break
        u, v = v, u
    area = u[0] * v[1] - u[1] * v[0]
    corners = [(x, y - first) for x in (0, width) for y in (0, height)]
    along_u = [(x * v[1] - y * v[0]) // area for x, y in corners]
    along_v = [(y * u[0] - x * u[1]) // area for x, y in corners]
    low_u, low_v = min(along_u), min(along_v)
    i = np.arange(max(along_u) - low_u + 1, dtype=np.int64)[:, None]
    j = np.arange(max(along_v) - low_v + 1, dtype=np.int64)
    xs = (i * u[0] + (low_u * u[0] + low_v * v[0])) + j * v[0]
    ys = (i * u[1] + (low_u * u[1] + low_v * v[1] + first)) + j * v[1]
    points: NDArray[np.int64] = xs[(xs >= 0) & (xs < width) & (ys >= 0) & (ys < height)]
    return points
