"""A march, run on a few chosen words whose faults are given as bit masks."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from instruments.sim.dram.defects import Fault, FaultKind
from patterns.failures import FAILING_WORD
from patterns.geometry import Geometry
from patterns.march import Element, Operation, Order

Masks = NDArray[np.uint64]

# Asking a set is several times faster than asking the operation.
WRITES = frozenset(operation for operation in Operation if operation.writes)
_INVERTED = frozenset(operation for operation in Operation if operation.inverted)


class Bridges(NamedTuple):
    partner: NDArray[np.intp]
    """For each word, the position of the word in the paired row."""
    drains: Masks
    """Cells that lose their charge to a discharged partner."""
    fills: Masks
    """Cells that also gain charge from a charged partner."""


class Stuck(NamedTuple):
    cells: Masks
    ones: Masks
    """Those of them that read 1."""

    def under(self, stronger: "Stuck") -> "Stuck":
        return Stuck(self.cells | stronger.cells, stronger.read(self.ones))

    def read(self, stored: Masks) -> Masks:
        return stored & ~self.cells | self.ones


class Words(NamedTuple):
    """Words in address order. None stands for masks that would all be empty."""

    addresses: NDArray[np.int64]
    discharged: Masks
    """What each word reads with no charge: zeros in a true row, ones in a complement row."""
    stuck: Stuck | None = None
    bridges: Bridges | None = None
    leak_always: Masks | None = None
    """Cells that do not last from one refresh to the next."""
    leak_in_pause: Masks | None = None


class Reads(NamedTuple):
    """What one element read: a row for each read operation, a column for each word."""

    element: int
    expected: list[Masks]
    wrong: list[Masks]


def discharged_words(addresses: NDArray[np.int64], geometry: Geometry) -> Masks:
    odd_row = (addresses & geometry.banks * geometry.columns) != 0
    words: Masks = odd_row * np.uint64(geometry.word_mask)
    return words


def faulty_words(faults: Iterable[Fault], geometry: Geometry, word_count: int) -> Words:
    """Gather the words that these faults list. Of two stuck faults in a cell, the later wins."""
    row_words = geometry.banks * geometry.columns
    stuck, ones, drains, fills = range(4)
    masks: defaultdict[int, list[int]] = defaultdict(lambda: [0, 0, 0, 0])
    for fault in faults:
        for address, dq in fault.cells:
            if address >= word_count:
                continue
            if fault.kind is not FaultKind.BRIDGE:
                value = bool(address & row_words) if fault.value is None else fault.value
                word = masks[address]
                word[stuck] |= 1 << dq
                word[ones] = word[ones] & ~(1 << dq) | value << dq
            elif address ^ row_words < word_count:
                masks[address][drains] |= 1 << dq
                masks[address][fills] |= (fault.stage == 3) << dq
                masks.setdefault(address ^ row_words, [0, 0, 0, 0])
    order = sorted(masks)
    addresses = np.array(order, np.int64)
    table = np.array([masks[address] for address in order], np.uint64).reshape(-1, 4).T.copy()
    bridges = None
    if table[drains].any():
        partner = np.searchsorted(addresses, addresses ^ row_words).clip(max=len(order) - 1)
        bridges = Bridges(partner, table[drains], table[fills])
    any_stuck = Stuck(table[stuck], table[ones]) if table[stuck].any() else None
    return Words(addresses, discharged_words(addresses, geometry), any_stuck, bridges)


def march(elements: tuple[Element, ...], zero: Masks, words: Words, word_mask: int) -> list[Reads]:
    """Run a march over the background `zero`, and return each element that reads.

    Charge takes milliseconds to move, so bridges and leaks act between elements and not between
    the operations on one word. Before its first write a word holds the background.
    """
    one = None
    stored, found = zero, []
    for number, element in enumerate(elements):
        if number and element.operations[0] not in WRITES:
            stored = _after_rest(stored, words, element.after_pause)
        expected, wrong = [], []
        for operation in element.operations:
            data = zero
            if operation in _INVERTED:
                data = one = zero ^ np.uint64(word_mask) if one is None else one
            if operation in WRITES:
                stored = data
            else:
                expected.append(data)
                wrong.append((words.stuck.read(stored) if words.stuck else stored) ^ data)
        if wrong:
            found.append(Reads(number, expected, wrong))
    return found


def _after_rest(stored: Masks, words: Words, paused: bool) -> Masks:
    leaks = words.leak_in_pause if paused else words.leak_always
    if words.bridges is None and leaks is None:
        return stored
    charge = stored ^ words.discharged
    if words.bridges is not None:
        beside = charge[words.bridges.partner]
        charge = charge ^ (charge ^ beside) & (words.bridges.drains & charge | words.bridges.fills)
    if leaks is not None:
        charge &= ~leaks
    return charge ^ words.discharged


def wrong_bits(elements: list[Reads]) -> int:
    # Python's integers count a few words' bits several times faster than numpy does.
    wrong = b"".join([masks.tobytes() for reads in elements for masks in reads.wrong])
    return int.from_bytes(wrong).bit_count()


def failing_words(reads: Reads, addresses: NDArray[np.int64], order: Order) -> NDArray[np.void]:
    """Return one element's failing reads in the order they happened."""
    if len(reads.wrong) == 1:
        wrong, expected = reads.wrong[0], reads.expected[0]
        at = word = wrong.nonzero()[0][:: -1 if order is Order.DOWN else 1]
    else:
        wrong, expected = np.stack(reads.wrong, 1).ravel(), np.stack(reads.expected, 1).ravel()
        at = wrong.nonzero()[0]
        word = at // len(reads.wrong)
        if order is Order.DOWN:
            downwards = np.argsort(-word, kind="stable")
            at, word = at[downwards], word[downwards]
    records = np.empty(len(at), FAILING_WORD)
    records["address"] = addresses[word]
    records["element"] = reads.element
    records["expected"] = expected = expected[at]
    records["read"] = expected ^ wrong[at]
    return records
