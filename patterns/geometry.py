"""The shape of a memory, and how word addresses map to banks, rows and columns."""

from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

Addresses = TypeVar("Addresses", int, NDArray[np.int64])

MAX_WIDTH_BITS = 64
MAX_WORDS = 2**32


@dataclass(frozen=True)
class Geometry:
    """A device of one or more dies side by side.

    A word address holds row, bank and column from the top, as LiteDRAM orders them.
    """

    banks: int
    rows: int
    columns: int
    width_bits: int
    dies: int = 1

    def __post_init__(self) -> None:
        for name in ("banks", "rows", "columns"):
            count = getattr(self, name)
            if count < 1 or count & (count - 1):
                raise ValueError(f"{name} must be a power of two, not {count}")
        if not 1 <= self.width_bits <= MAX_WIDTH_BITS:
            raise ValueError(f"a word holds 1 to {MAX_WIDTH_BITS} bits, not {self.width_bits}")
        if self.dies < 1 or self.width_bits % self.dies:
            raise ValueError(f"{self.width_bits} bits do not divide among {self.dies} dies")
        if self.words > MAX_WORDS:
            raise ValueError(f"a device holds at most {MAX_WORDS:,} words, not {self.words:,}")

    @property
    def words(self) -> int:
        return self.banks * self.rows * self.columns

    @property
    def bits(self) -> int:
        return self.words * self.width_bits

    @property
    def word_mask(self) -> int:
        return (1 << self.width_bits) - 1

    def address(self, bank: Addresses, row: Addresses, column: Addresses) -> Addresses:
        return (row * self.banks + bank) * self.columns + column

    def locate(self, address: Addresses) -> tuple[Addresses, Addresses, Addresses]:
        """Return the bank, row and column of a word address."""
        page = address // self.columns
        return page % self.banks, page // self.banks, address % self.columns
