"""Faults with too many cells to list: dead DQs, and the weakest cells of the whole array."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from instruments.sim.dram.census import ones_by_dq
from instruments.sim.dram.ranking import Ranking
from instruments.sim.dram.words import Masks, Stuck, Words, discharged_words, failing_words, march
from patterns.backgrounds import Background, Source
from patterns.geometry import Geometry
from patterns.march import Element, Operation, Order, Pattern

# Under a background with no short period, this many failed cells are looked at one by one, and
# the rest are taken to be charged in the same proportion.
_MOST_CELLS_LISTED = 1 << 18
_LONGEST_PERIOD_WORDS = 4
_MOST_WORDS_AT_ONCE = 1 << 14
_MOST_WORDS_REMEMBERED = 512


class Limits(NamedTuple):
    """Ranks below which the cells of half an array fail. Each is at least the one before."""

    worn: int = 0
    leak_always: int = 0
    leak_in_pause: int = 0


class _Response(NamedTuple):
    """Wrong reads of one cell in each element."""

    sound: tuple[int, ...]
    by_limit: tuple[tuple[tuple[int, ...], tuple[int, ...]], ...]
    """For each of Limits, when the background leaves the cell discharged, and charged."""
    added: tuple[tuple[int, int], ...]
    """The same over the whole march, less those of the next limit, which the cell is below too."""


@lru_cache(maxsize=256)
def cell_response(elements: tuple[Element, ...]) -> _Response:
    """March over one word that has a cell of each kind, in each state."""
    word = Geometry(banks=1, rows=1, columns=1, width_bits=7)

    def masks(value: int) -> Masks:
        return np.array([value], np.uint64)

    cells = Words(
        np.zeros(1, np.int64),
        discharged=masks(0),
        stuck=Stuck(masks(0b000011), masks(0)),
        leak_always=masks(0b001111),
        leak_in_pause=masks(0b111111),
    )
    counts = [[0] * len(elements) for _ in range(word.width_bits)]
    for reads in march(Pattern("", Background(0b101010), elements), cells, word):
        for dq, row in enumerate(counts):
            row[reads.element] = sum(int(wrong[0]) >> dq & 1 for wrong in reads.wrong)
    by_limit = tuple((tuple(counts[dq]), tuple(counts[dq + 1])) for dq in (0, 2, 4))
    totals = [sum(row) for row in (*counts, counts[6])]
    added = tuple(
        (totals[dq] - totals[dq + 2], totals[dq + 1] - totals[dq + 3]) for dq in (0, 2, 4)
    )
    return _Response(tuple(counts[6]), by_limit, added)


@dataclass(frozen=True)
class Widespread:
    geometry: Geometry
    word_count: int
    halves: tuple[tuple[Ranking, Limits], ...]
    dead_mask: int = 0
    dead_ones: int = 0

    def at(self, addresses: NDArray[np.int64]) -> Words:
        """Return what these faults do to some words."""
        rankings, limits = zip(*self.halves, strict=True)
        remembered = len(addresses) <= _MOST_WORDS_REMEMBERED
        look_up = _remembered_cells if remembered else _cells
        discharged, parities, ranks = look_up(rankings, self.geometry, addresses.tobytes())
        worn, leak_always, leak_in_pause = (
            _packed(ranks < np.array(by_half)[parities]) if any(by_half) else None
            for by_half in zip(*limits, strict=True)
        )
        stuck = None if worn is None else Stuck(worn, worn & discharged)
        cells = Words(addresses, discharged, stuck, None, leak_always, leak_in_pause)
        return self._with_dead_dqs(cells)

    def combined(self, alone: Words, listed: Words) -> Words:
        """Return `alone`, from `at`, with the listed faults of the same words added."""
        stuck = alone.stuck.under(listed.stuck) if alone.stuck and listed.stuck else None
        stuck = stuck or alone.stuck or listed.stuck
        return self._with_dead_dqs(alone._replace(stuck=stuck, bridges=listed.bridges))

    def _with_dead_dqs(self, words: Words) -> Words:
        if not self.dead_mask:
            return words
        dead = Stuck(np.array([self.dead_mask], np.uint64), np.array([self.dead_ones], np.uint64))
        return words._replace(stuck=words.stuck.under(dead) if words.stuck else dead)

    def failing_bits(self, pattern: Pattern) -> int:
        """Count the wrong bits in a part that has no other faults."""
        response = cell_response(pattern.elements)
        total = sum(response.sound) * self.word_count * self._live_mask.bit_count()
        if self.dead_mask:
            total += self._dead_bits(pattern.background, pattern.elements)
        for ranking, limits in self.halves:
            words = ranking.words_below(self.word_count)
            for limit, (if_discharged, if_charged) in zip(limits, response.added, strict=True):
                if limit and if_discharged:
                    total += if_discharged * ranking.count(limit, words, self._live_mask)
                if limit and if_charged != if_discharged:
                    charged = self._charged_cells(ranking, limit, pattern.background)
                    total += (if_charged - if_discharged) * charged
        return total

    def first_failing_words(
        self, pattern: Pattern, number: int, wanted: int, skipped: NDArray[np.int64]
    ) -> Iterator[NDArray[np.void]]:
        """Yield batches of failing reads that include the first `wanted` of one element.

        Words at the `skipped` addresses, which are sorted, are left out.
        """
        order, response = pattern.elements[number].order, cell_response(pattern.elements)
        so_far = Pattern(pattern.name, pattern.background, pattern.elements[: number + 1])
        for ranking, limits in self.halves:
            rank = self._suspect_rank(ranking, limits, pattern, response, number)
            found = 0
            for addresses in self._suspects(ranking, rank, order, wanted):
                if len(skipped):
                    nearest = skipped.take(skipped.searchsorted(addresses), mode="clip")
                    addresses = addresses[nearest != addresses]
                *_, reads = march(so_far, self.at(addresses), self.geometry)
                batch = failing_words(reads, addresses, order)
                yield batch
                found += len(batch)
                if found >= wanted:
                    break

    @property
    def _live_mask(self) -> int:
        return self.geometry.word_mask & ~self.dead_mask

    def _dead_bits(self, background: Background, elements: tuple[Element, ...]) -> int:
        operations = [operation for element in elements for operation in element.operations]
        plain, inverted = operations.count(Operation.R0), operations.count(Operation.R1)
        total = inverted * self.word_count * self.dead_mask.bit_count()
        if plain != inverted:
            for dq, ones in enumerate(ones_by_dq(background, self.geometry, self.word_count)):
                if self.dead_mask >> dq & 1:
                    differing = self.word_count - ones if self.dead_ones >> dq & 1 else ones
                    total += (plain - inverted) * differing
        return total

    def _charged_cells(self, ranking: Ranking, rank: int, background: Background) -> int:
        """Count the live cells below `rank` that the background leaves charged."""
        words, live = ranking.words_below(self.word_count), self._live_mask
        if repeating := _charged_lanes(background, self.geometry, ranking.parity, live):
            return _count_in_lanes(ranking, rank, words, *repeating)
        if not words or not live:
            return 0
        most = _MOST_CELLS_LISTED * ranking.cells // (words * self.geometry.width_bits)
        charged, listed = _list_charged(
            ranking, min(rank, most), words, background, self.geometry, live
        )
        if rank <= most or not listed:
            return charged
        return round(ranking.count(rank, words, live) * charged / listed)

    def _suspect_rank(
        self, ranking: Ranking, limits: Limits, pattern: Pattern, response: _Response, number: int
    ) -> int:
        """Return a rank below which lie all the cells of this half that fail in this element."""
        background, element = pattern.background, pattern.elements[number]
        if response.sound[number]:
            return ranking.cells
        if self.dead_mask and (
            background.source is Source.RANDOM
            or self._dead_bits_in_half(ranking, background, element)
        ):
            return ranking.cells
        live = self._live_mask
        some_discharged = some_charged = True
        if repeating := _charged_lanes(background, self.geometry, ranking.parity, live):
            charged, period = repeating[0].bit_count(), repeating[1]
            some_discharged, some_charged = charged < live.bit_count() * period, charged > 0
        rank = 0
        for limit, (if_discharged, if_charged) in zip(limits, response.by_limit, strict=True):
            if (some_discharged and if_discharged[number]) or (some_charged and if_charged[number]):
                rank = limit
        return rank

    def _dead_bits_in_half(
        self, ranking: Ranking, background: Background, element: Element
    ) -> bool:
        """Whether a dead DQ may fail here. Row stripes can spare one half and not the other."""
        repeating = _charged_lanes(background, self.geometry, ranking.parity, self.dead_mask)
        if not repeating:
            return self._dead_bits(background, (element,)) > 0
        charged, period = repeating
        copies = sum(1 << at * self.geometry.width_bits for at in range(period))
        reads_charged = (self.dead_ones ^ self.dead_mask * ranking.parity) * copies
        differing = charged ^ reads_charged
        return (Operation.R0 in element.operations and differing != 0) or (
            Operation.R1 in element.operations and differing != self.dead_mask * copies
        )

    def _suspects(
        self, ranking: Ranking, rank: int, order: Order, wanted: int
    ) -> Iterator[NDArray[np.int64]]:
        """Yield the addresses of words with a cell below `rank`, in ever larger windows."""
        if not rank:
            return
        width = self.geometry.width_bits
        words = ranking.words_below(self.word_count)
        cells_per_word = rank * width / ranking.cells
        done, batch = 0, min(wanted + wanted // 8 + 4, _MOST_WORDS_AT_ONCE)
        while done < words:
            span = min(int(batch / min(cells_per_word, 1)), words - done)
            start = words - done - span if order is Order.DOWN else done
            if cells_per_word >= 1:
                indices = np.arange(start, start + span, dtype=np.int64)
            else:
                indices = np.sort(ranking.find(rank, start, start + span) // width)
                indices = np.concatenate((indices[:1], indices[1:][indices[1:] != indices[:-1]]))
            if len(indices):
                yield ranking.address(indices)
            done, batch = done + span, min(2 * batch, _MOST_WORDS_AT_ONCE)


# Worn cells change seldom, and counting them lane by lane is slow.
_count_in_lanes = lru_cache(maxsize=1024)(Ranking.count)


def _cells(
    rankings: tuple[Ranking, ...], geometry: Geometry, address_bytes: bytes
) -> tuple[Masks, NDArray[np.intp], NDArray[np.int64]]:
    """Return each word's discharged value, its half, and a row of ranks padded to 64."""
    addresses = np.frombuffer(address_bytes, np.int64)
    discharged = discharged_words(addresses, geometry)
    parities = (discharged != 0).astype(np.intp)
    ranks = np.full((len(addresses), 64), geometry.bits, np.int64)
    for ranking in rankings:
        (inside,) = (parities == ranking.parity).nonzero()
        if len(inside):
            ranks[inside, : geometry.width_bits] = ranking.ranks(ranking.index(addresses[inside]))
    return discharged, parities[:, None], ranks


# Each pause of a retention sweep asks about the same few words.
_remembered_cells = lru_cache(maxsize=32)(_cells)


def _packed(flags: NDArray[np.bool_]) -> Masks:
    return np.packbits(flags.ravel(), bitorder="little").view("<u8")


@lru_cache(maxsize=1024)
def _charged_lanes(
    background: Background, geometry: Geometry, parity: int, dq_mask: int
) -> tuple[int, int] | None:
    """Return the charged cells over one period of a half, and the period, if that is short."""
    row_words = geometry.banks * geometry.columns
    period = 1 << (background.invert_mask(geometry) & ~row_words).bit_length()
    if background.source is not Source.NOTHING or period > min(_LONGEST_PERIOD_WORDS, row_words):
        return None
    addresses = np.arange(period, dtype=np.int64) + parity * row_words
    charged = background.words(addresses, geometry) ^ discharged_words(addresses, geometry)
    lanes = sum(
        (word & dq_mask) << at * geometry.width_bits for at, word in enumerate(charged.tolist())
    )
    return lanes, period


@lru_cache(maxsize=1024)
def _list_charged(
    ranking: Ranking, rank: int, words: int, background: Background, geometry: Geometry, live: int
) -> tuple[int, int]:
    """Return how many live cells below `rank` are charged, and how many there are."""
    indices, dqs = np.divmod(ranking.find(rank, 0, words), geometry.width_bits)
    addresses = ranking.address(indices)
    cells = np.uint64(1) << dqs.astype(np.uint64) & np.uint64(live)
    charged = background.words(addresses, geometry) ^ discharged_words(addresses, geometry)
    return int(np.count_nonzero(charged & cells)), int(np.count_nonzero(cells))
