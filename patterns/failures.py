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
    wrong = (words["expected"] ^ words["read"]).astype("<u8")
    flags = np.unpackbits(wrong.view(np.uint8).reshape(-1, 8), axis=1, bitorder="little")
    index, dq = np.nonzero(flags)
    bits = np.empty(len(index), FAILING_BIT)
    bits["bank"], bits["row"], bits["column"] = geometry.locate(words["address"][index])
    bits["dq"] = dq
    bits["expected"] = words["expected"][index] >> dq.astype(np.uint64) & np.uint64(1)
    bits["element"] = words["element"][index]
    return bits
