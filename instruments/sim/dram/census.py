"""How many ones a background holds on each DQ, for the exact count of a dead DQ's failures."""

from functools import lru_cache

import numpy as np

from patterns.backgrounds import Background, Source
from patterns.geometry import Geometry

_CHUNK_WORDS = 1 << 15


@lru_cache(maxsize=256)
def ones_by_dq(background: Background, geometry: Geometry, word_count: int) -> tuple[int, ...]:
    if background.source is Source.RANDOM:
        return _by_scanning(background, geometry, word_count)
    # Each DQ is an XOR of address bits, so over an aligned block it is constant or half ones.
    levels = range(word_count.bit_length())
    probes = [0, *(1 << level for level in levels)]
    starts = [word_count >> level + 1 << level + 1 for level in levels]
    origin, *flipped = background.words(np.array(probes, np.int64), geometry).tolist()
    first_words = background.words(np.array(starts, np.int64), geometry).tolist()
    ones, varying = [0] * geometry.width_bits, 0
    for level in levels:
        if block := word_count & 1 << level:
            for dq in range(geometry.width_bits):
                constant_ones = block * (first_words[level] >> dq & 1)
                ones[dq] += block // 2 if varying >> dq & 1 else constant_ones
        varying |= flipped[level] ^ origin
    return tuple(ones)


def _by_scanning(background: Background, geometry: Geometry, word_count: int) -> tuple[int, ...]:
    ones = np.zeros((8, 8), np.int64)
    for start in range(0, word_count, _CHUNK_WORDS):
        addresses = np.arange(start, min(start + _CHUNK_WORDS, word_count), dtype=np.int64)
        words = background.words(addresses, geometry)
        if len(words) < _CHUNK_WORDS:
            words = np.pad(words, (0, _CHUNK_WORDS - len(words)))
        # One addition counts eight DQs, a byte each. 128 words cannot overflow a byte.
        for bit in range(8):
            lanes = (words >> np.uint64(bit) & np.uint64(0x0101010101010101)).reshape(128, -1)
            sums = lanes.sum(0, np.uint64).astype("<u8")
            ones[:, bit] += sums.view(np.uint8).reshape(-1, 8).sum(0, np.int64)
    return tuple(ones.ravel()[: geometry.width_bits].tolist())
