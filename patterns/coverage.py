"""Grades for a pattern or a set: the fault primitives it catches, and the bridges it can see."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import combinations, pairwise, product
from operator import and_, or_

import numpy as np
from numpy.typing import NDArray

from patterns.backgrounds import Background, Source
from patterns.geometry import Geometry
from patterns.mapping import ArrayMap, Integers
from patterns.march import Pattern
from patterns.primitives import PRIMITIVES, always_caught

_MOST_PLACES = 1 << 16
"""A larger array is sampled at this many words."""
_SAMPLE_RUN = 4

Masks = NDArray[np.uint64]


@dataclass(frozen=True)
class FamilyGrade:
    family: str
    caught: int
    variants: int
    missed: tuple[str, ...]
    """The variants that can escape, in <S/F/R> notation."""


@dataclass(frozen=True)
class BridgeGrade:
    """Shares of the possible bridges between cells of one column on neighbouring rows."""

    one_way: float
    """Young bridges, which show only when one particular cell is charged and the other is not."""
    either_way: float
    """Older bridges, which show whenever the two charges differ."""
    across_dqs: float | None
    """Young bridges between neighbouring DQs of one die. None when a die has a single DQ."""
    coverage_factor: float | None
    """All young bridges over those seen. None when none is seen."""


def grade_faults(patterns: Sequence[Pattern], geometry: Geometry) -> list[FamilyGrade]:
    """Grade by fault simulation. A fault counts only if it is caught wherever its cells lie.

    The two cells are in different words, on any DQs. Backgrounds that vary with the address are
    allowed to fall the worst way, each apart from the others, so a set's grade is a lower bound.
    """
    by_variation: defaultdict[Background, list[Pattern]] = defaultdict(list)
    for pattern in patterns:
        by_variation[replace(pattern.background, word=0)].append(pattern)
    # DQs that have the same bit in every pattern's word are graded once.
    dqs = {
        tuple(pattern.background.word >> dq & 1 for pattern in patterns): dq
        for dq in range(geometry.width_bits)
    }.values()
    groups = [
        _Group(
            variation.source is not Source.NOTHING or bool(variation.invert_mask(geometry)),
            [(member.background.word, _caught_by_placement(member)) for member in members],
        )
        for variation, members in by_variation.items()
    ]
    caught_at_each_place = (
        reduce(or_, (group.caught(*place) for group in groups), 0)
        for place in product(dqs, dqs, (False, True))
    )
    return _by_family(reduce(and_, caught_at_each_place))


@dataclass(frozen=True)
class _Group:
    """Patterns whose backgrounds differ only in their fixed word, and so invert together."""

    varies_with_address: bool
    members: list[tuple[int, dict[tuple[int, int, bool], int]]]
    """Each pattern's word, and what it catches by placement."""

    def caught(self, victim_dq: int, aggressor_dq: int, aggressor_below: bool) -> int:
        """Return the mask of faults that some member catches, however the background falls."""
        flips = (0, 1) if self.varies_with_address else (0,)
        certain = -1
        for victim_flip, aggressor_flip in product(flips, flips):
            caught = 0
            for word, by_placement in self.members:
                victim_zero = word >> victim_dq & 1 ^ victim_flip
                aggressor_zero = word >> aggressor_dq & 1 ^ aggressor_flip
                caught |= by_placement[victim_zero, aggressor_zero, aggressor_below]
            certain &= caught
        return certain


def _caught_by_placement(pattern: Pattern) -> dict[tuple[int, int, bool], int]:
    placements = product((0, 1), (0, 1), (False, True))
    return {placement: always_caught(pattern.elements, *placement) for placement in placements}


def _by_family(caught: int) -> list[FamilyGrade]:
    grades = []
    for family in dict.fromkeys(fault.family for fault in PRIMITIVES):
        members = [number for number, fault in enumerate(PRIMITIVES) if fault.family == family]
        missed = tuple(str(PRIMITIVES[number]) for number in members if not caught >> number & 1)
        grades.append(FamilyGrade(family, len(members) - len(missed), len(members), missed))
    return grades


def grade_bridges(
    patterns: Sequence[Pattern], geometry: Geometry, array_map: ArrayMap | None = None
) -> BridgeGrade:
    """Find the bridges whose cells rest with opposite charges and are then read.

    Charge takes milliseconds to cross a bridge, so only what one element leaves for the next
    counts.
    """
    if geometry.rows < 2:
        raise ValueError("a memory of one row has no neighbouring rows")
    array_map = array_map or ArrayMap()
    neighbours = _dqs_by_distance(geometry, array_map)
    lower_rows, banks, columns = _places(geometry, geometry.rows - 1)
    sides = []
    for physical_rows in (lower_rows, lower_rows + 1):
        rows = array_map.logical_rows(physical_rows)
        discharged = (array_map.charged_values(rows) == 0) * np.uint64(geometry.word_mask)
        sides.append((geometry.address(banks, rows, columns), discharged))

    # By DQ distance, by which row has the lower DQ, and by which of the two cells is charged.
    seen = {distance: np.zeros((2, 2, len(banks)), np.uint64) for distance in neighbours}
    for pattern in patterns:
        charged = [pattern.background.words(at, geometry) ^ empty for at, empty in sides]
        for inverted in _values_read(pattern, after_rest=True):
            held = [~words for words in charged] if inverted else charged
            for (distance, masks), side in product(seen.items(), (0, 1)):
                first, second = held[side], held[1 - side] >> np.uint64(distance)
                masks[side, 0] |= first & ~second
                masks[side, 1] |= second & ~first

    def share(masks: dict[int, Masks]) -> float:
        hits = sum(_ones(masks[each] & np.uint64(neighbours[each])) for each in masks)
        return hits / sum(masks[each].size * neighbours[each].bit_count() for each in masks)

    same_dq = seen.pop(0)[0]
    one_way = share({0: same_dq})
    return BridgeGrade(
        one_way=one_way,
        either_way=share({0: same_dq[0] | same_dq[1]}),
        across_dqs=share(seen) if seen else None,
        coverage_factor=1 / one_way if one_way else None,
    )


def _dqs_by_distance(geometry: Geometry, array_map: ArrayMap) -> dict[int, int]:
    """Return, for each distance, a mask of the DQs whose die has its next DQ that far above.

    Distance 0 has every DQ, for a bridge within one.
    """
    dies = array_map.dies(geometry)
    masks: defaultdict[int, int] = defaultdict(int)
    for die in range(geometry.dies):
        for low, high in pairwise(np.flatnonzero(dies == die).tolist()):
            masks[high - low] |= 1 << low
    return {**masks, 0: geometry.word_mask}


def both_values_share(patterns: Sequence[Pattern], geometry: Geometry) -> float:
    """Return the share of the bits that are read both as 0 and as 1."""
    words = _words_read(patterns, geometry)
    if not len(words):
        return 0.0
    varying = np.bitwise_or.reduce(words ^ words[0])
    return _ones(varying) / (len(varying) * geometry.width_bits)


def dq_pairs_share(patterns: Sequence[Pattern], geometry: Geometry) -> float | None:
    """Return the share of the pairs of bits in one word that are read as 00, 01, 10 and 11."""
    words = _words_read(patterns, geometry, most_places=1 << 10)
    # A row for each DQ: which of the words read had a 1 there, packed to make the pairs quick.
    ones = [
        np.packbits(words >> np.uint64(dq) & np.uint64(1) != 0, 0)
        for dq in range(geometry.width_bits)
    ]
    every_read = np.packbits(np.ones(words.shape, np.bool_), 0)
    states = [(one, every_read & ~one) for one in ones]
    shares = [
        np.all([(a & b).any(0) for a, b in product(first, second)], 0).mean()
        for first, second in combinations(states, 2)
    ]
    return float(np.mean(shares)) if shares else None


def _words_read(
    patterns: Sequence[Pattern], geometry: Geometry, most_places: int = _MOST_PLACES
) -> Masks:
    """Return a row for each value that a pattern reads, and a column for each sampled word."""
    rows, banks, columns = _places(geometry, geometry.rows, most_places)
    addresses = geometry.address(banks, rows, columns)
    words = [
        pattern.background.words(addresses, geometry) ^ np.uint64(geometry.word_mask * inverted)
        for pattern in patterns
        for inverted in _values_read(pattern, after_rest=False)
    ]
    return np.array(words, np.uint64).reshape(-1, len(addresses))


def _values_read(pattern: Pattern, after_rest: bool) -> set[bool]:
    """Return whether the background, its inverse or both are read."""
    return {
        operation.inverted
        for element in pattern.elements
        for operation in element.operations[: 1 if after_rest else None]
        if not operation.writes
    }


def _places(
    geometry: Geometry, rows: int, most: int = _MOST_PLACES
) -> tuple[Integers, Integers, Integers]:
    """Return rows, banks and columns: all of them, or a fixed sample of a large array.

    The sample is made of short runs in each direction, which keeps stripes in balance.
    """
    sizes = (rows, geometry.banks, geometry.columns)
    if rows * geometry.banks * geometry.columns <= most:
        row, bank, column = np.indices(sizes, np.int64).reshape(3, -1)
        return row, bank, column
    runs = [min(size, _SAMPLE_RUN) for size in sizes]
    if rows <= most // _SAMPLE_RUN**3:
        runs[0] = rows
    offsets = np.indices(runs, np.int64).reshape(3, -1)
    random = np.random.default_rng(0)
    blocks = most // offsets.shape[1]
    row, bank, column = (
        _run_starts(size // run, blocks, random)[:, None] * run + offset
        for size, run, offset in zip(sizes, runs, offsets, strict=True)
    )
    return row.ravel(), bank.ravel(), column.ravel()


def _run_starts(choices: int, count: int, random: np.random.Generator) -> Integers:
    """Draw `count` numbers below `choices` with each value of the low bits equally common."""
    period = 1 << min(choices, count).bit_length() - 1
    low = random.permutation(count) % period
    return low + period * random.integers((choices - 1 - low) // period + 1)


def _ones(masks: Masks) -> int:
    return int(np.bitwise_count(masks).sum())
