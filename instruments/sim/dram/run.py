"""One pattern run: the listed faulty words and the widespread faults, in one result."""

import numpy as np
from numpy.typing import NDArray

from instruments.sim.dram.widespread import Widespread
from instruments.sim.dram.words import Reads, Words, failing_words, march, wrong_bits
from patterns.failures import FAILING_WORD, PatternResult
from patterns.geometry import Geometry
from patterns.march import Operation, Order, Pattern

PASSED = PatternResult(0, np.empty(0, FAILING_WORD))
_WRITES = frozenset((Operation.W0, Operation.W1))


def run_faulty(
    pattern: Pattern, geometry: Geometry, listed: Words, widespread: Widespread | None, cap: int
) -> PatternResult:
    total = everywhere = widespread.failing_bits(pattern) if widespread else 0
    listed_reads: list[Reads] = []
    if len(listed.addresses):
        if widespread:
            # The listed words are simulated in full, so their share of the count is replaced.
            alone = widespread.at(listed.addresses)
            total -= wrong_bits(list(march(pattern, alone, geometry)))
            listed = widespread.combined(alone, listed)
        listed_reads = list(march(pattern, listed, geometry))
        total += wrong_bits(listed_reads)
    if not total or not cap:
        return PatternResult(total, PASSED.words) if total else PASSED

    by_element = {reads.element: reads for reads in listed_reads}
    located: list[NDArray[np.void]] = []
    for number, element in enumerate(pattern.elements):
        if not cap or _WRITES.issuperset(element.operations):
            continue
        batches = []
        if number in by_element:
            batches.append(failing_words(by_element[number], listed.addresses, element.order))
        if widespread and everywhere:
            batches += widespread.first_failing_words(pattern, number, cap, listed.addresses)
        located.append(_merged(batches, element.order)[:cap])
        cap -= len(located[-1])
    return PatternResult(total, _joined(located))


def run_garbled(pattern: Pattern, geometry: Geometry, word_count: int, cap: int) -> PatternResult:
    """Return the result for a part that does not work at all: every bit of every read is wrong."""
    read_count = 0
    located = []
    for number, element in enumerate(pattern.elements):
        reads = [operation for operation in element.operations if not operation.writes]
        read_count += len(reads)
        if reads and cap:
            span = min(cap, word_count)
            start = word_count - span if element.order is Order.DOWN else 0
            addresses = np.arange(start, start + span, dtype=np.int64)
            zero = pattern.background.words(addresses, geometry)
            every_bit = np.full_like(zero, geometry.word_mask)
            expected = [zero ^ every_bit if read.inverted else zero for read in reads]
            all_wrong = Reads(number, expected, [every_bit] * len(reads))
            located.append(failing_words(all_wrong, addresses, element.order)[:cap])
            cap -= len(located[-1])
    return PatternResult(read_count * word_count * geometry.width_bits, _joined(located))


def _merged(batches: list[NDArray[np.void]], order: Order) -> NDArray[np.void]:
    batches = [batch for batch in batches if len(batch)]
    records = _joined(batches)
    if len(batches) <= 1:
        return records
    addresses = records["address"]
    return records.take(np.argsort(-addresses if order is Order.DOWN else addresses, kind="stable"))


def _joined(batches: list[NDArray[np.void]]) -> NDArray[np.void]:
    if len(batches) <= 1:
        return batches[0] if batches else PASSED.words
    # Joining the bytes is several times faster than concatenating structured arrays.
    return np.frombuffer(bytearray().join(batch.tobytes() for batch in batches), FAILING_WORD)
