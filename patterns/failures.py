"""Failing words as a tester reports them, and the failing bits in them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from patterns.geometry import Geometry

FAILING_WORD = np.dtype(
    [("address", "i8"), ("element", "u1"), ("expected", "u8"), ("read", "u8")],
)
FAILING_BIT = np.dtype(
    [
        ("bank", "i8"),
        ("row", "i8"),
        ("column", "i8"),
        ("dq", "i8"),
        ("expected", "i8"),
        ("element", "i8"),
    ]
)


@dataclass(frozen=True, eq=False)
class PatternResult:
    """The outcome of one complete pattern run."""

    failing_bits: int
    """Wrong bits over every read, exact whatever the cap. A bit read wrong twice counts twice."""
    words: NDArray[np.void]
    """The first failing reads in the order they happened, as FAILING_WORD records."""


def failing_bits(words: NDArray[np.void], geometry: Geometry) -> NDArray[np.void]:
    """Return a FAILING_BIT record for each wrong bit of each failing word."""
    expected = words["expected"].astype("<u8")
    wrong = (expected ^ words["read"]).astype("<u8", copy=False)
    (places,) = _flags(wrong).nonzero()
    index = places >> 6
    bits = np.empty(len(index), FAILING_BIT)
    bank, row, column = geometry.locate(words["address"])
    bits["bank"], bits["row"], bits["column"] = bank[index], row[index], column[index]
    bits["dq"] = places & 63
    bits["expected"] = _flags(expected)[places]
    bits["element"] = words["element"][index]
    return bits


def _flags(words: NDArray[np.uint64]) -> NDArray[np.bool_]:
    """Return 64 flags for each little-endian word, from DQ0 up."""
    return np.unpackbits(words.view(np.uint8), bitorder="little").view(np.bool_)
