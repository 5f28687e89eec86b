"""Writing a pattern run with its failing bits, each packed into one integer."""

import sqlite3
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from harness.store.database import insert, insert_many

UNKNOWN_EXPECTED = 2
# Field, lowest bit and width. The bit_failures view undoes this.
LAYOUT = (
    ("expected", 0, 2),
    ("dq", 2, 8),
    ("column", 10, 16),
    ("row", 26, 22),
    ("bank", 48, 7),
    ("element", 55, 8),
)
FIELD_LIMITS = {name: 1 << width for name, _, width in LAYOUT}
# As Python integers, bits take five times the memory.
_BITS_AT_ONCE = 10_000


def pack(bits: NDArray[np.void]) -> NDArray[np.int64]:
    """Pack FAILING_BIT records. A value too large for its field raises ValueError."""
    packed = np.zeros(len(bits), np.int64)
    for name, shift, width in LAYOUT:
        if (bits[name] >> width).any():
            raise ValueError(f"a failing bit's {name} must be from 0 to {FIELD_LIMITS[name] - 1}")
        packed |= bits[name] << shift
    return packed


def unpack(packed: NDArray[np.int64]) -> dict[str, NDArray[np.int64]]:
    return {name: packed >> shift & (1 << width) - 1 for name, shift, width in LAYOUT}


def insert_run(
    db: sqlite3.Connection, run: Mapping[str, object], packed: NDArray[np.int64] | None = None
) -> int:
    """Insert a row of `runs` and its bits, inside the caller's transaction. Return its id."""
    if packed is None or not len(packed):
        return insert(db, "runs", run)
    (first_id,) = db.execute("SELECT coalesce(max(id), 0) + 1 FROM bits").fetchone()
    for start in range(0, len(packed), _BITS_AT_ONCE):
        insert_many(db, "bits (packed)", 1, packed[start : start + _BITS_AT_ONCE].tolist())
    return insert(db, "runs", {**run, "first_bit_id": first_id, "located_bits": len(packed)})
