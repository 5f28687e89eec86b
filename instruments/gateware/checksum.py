"""zlib's CRC-32 in logic, one big-endian word a clock."""

import zlib
from functools import reduce
from operator import xor
from typing import Any

from migen import Cat


def crc32(word: Any, before: Any) -> Any:
    """Return the expression for `zlib.crc32(word, before)`, for two 32-bit signals.

    The CRC is affine in `before` XOR the word's bytes, so zlib itself gives the coefficients.
    """
    mixed = [before[bit] ^ word[24 - bit // 8 * 8 + bit % 8] for bit in range(32)]
    offset = zlib.crc32(bytes(4))
    effects = [zlib.crc32(bytes(4), 1 << bit) ^ offset for bit in range(32)]
    outputs = (
        reduce(xor, (mixed[bit] for bit in range(32) if effects[bit] >> output & 1))
        for output in range(32)
    )
    return Cat(*outputs) ^ offset
