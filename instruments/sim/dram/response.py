"""How often one cell reads wrong under a march, for each way that a cell can be weak."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from instruments.sim.dram.words import Masks, Stuck, Words, march
from patterns.march import Element

# The DQs of one imaginary word. The background leaves each of these discharged, and the next one
# up, which is weak in the same way, charged.
_WEAK_DQS = _WORN, _LEAKS_ALWAYS, _LEAKS_IN_PAUSE = 0, 2, 4
_SOUND = 6


class Response(NamedTuple):
    """Wrong reads of one cell in each element."""

    sound: tuple[int, ...]
    """All zeros, unless the march reads a value that it did not write."""
    by_limit: tuple[tuple[tuple[int, ...], tuple[int, ...]], ...]
    """For each of Limits, when the background leaves the cell discharged, and charged."""
    added: tuple[tuple[int, int], ...]
    """The same over the whole march, less those of the next limit, which the cell is below too."""


@lru_cache(maxsize=256)
def cell_response(elements: tuple[Element, ...]) -> Response:
    """March over one word that has a cell of each kind, in each state."""

    def word(value: int) -> Masks:
        return np.array([value], np.uint64)

    def up_to(weak_dq: int) -> Masks:
        return word((1 << weak_dq + 2) - 1)

    cells = Words(
        np.zeros(1, np.int64),
        discharged=word(0),
        stuck=Stuck(up_to(_WORN), word(0)),
        leak_always=up_to(_LEAKS_ALWAYS),
        leak_in_pause=up_to(_LEAKS_IN_PAUSE),
    )
    background = word(sum(1 << dq + 1 for dq in _WEAK_DQS))
    counts = [[0] * len(elements) for _ in range(_SOUND + 2)]
    for reads in march(elements, background, cells, word_mask=(1 << len(counts)) - 1):
        for dq, row in enumerate(counts):
            row[reads.element] = sum(int(wrong[0]) >> dq & 1 for wrong in reads.wrong)
    totals = [sum(row) for row in counts]
    return Response(
        tuple(counts[_SOUND]),
        tuple((tuple(counts[dq]), tuple(counts[dq + 1])) for dq in _WEAK_DQS),
        tuple((totals[dq] - totals[dq + 2], totals[dq + 1] - totals[dq + 3]) for dq in _WEAK_DQS),
    )
