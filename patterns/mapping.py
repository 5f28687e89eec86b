"""Where a logical address lies in the silicon, and which value charges a cell there."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from patterns.geometry import Geometry

Integers = NDArray[np.int64]


@dataclass(frozen=True)
class ArrayMap:
    """A maker's logical-to-physical map, as values that a TOML table can hold."""

    row_order: tuple[int, ...] = (0,)
    """The logical rows of one block in the order they lie, such as (0, 1, 3, 2). It repeats."""
    row_kinds: str = "TC"
    """T for a true row (1 is charged) or C for a complement row, in physical order. It repeats."""
    dq_dies: tuple[int, ...] = ()
    """The die of each DQ, from 0. Empty means that each die has the next equal group of DQs."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "row_order", tuple(self.row_order))
        object.__setattr__(self, "dq_dies", tuple(self.dq_dies))
        block = len(self.row_order)
        if not block or sorted(self.row_order) != list(range(block)):
            raise ValueError(
                "row_order must hold each row of a block once, counting from 0, "
                f"such as 0, 1, 3, 2; it holds {list(self.row_order)}"
            )
        if not self.row_kinds or set(self.row_kinds) - {"T", "C"}:
            raise ValueError(
                "row_kinds must be made of T (true) and C (complement), such as 'TCCT', "
                f"not {self.row_kinds!r}"
            )

    def check(self, geometry: Geometry) -> None:
        """Raise ValueError unless this map can describe a memory of that shape."""
        if geometry.rows % len(self.row_order):
            raise ValueError(
                f"row_order has {len(self.row_order)} entries, "
                f"which do not divide the {geometry.rows} rows"
            )
        if self.dq_dies and sorted(self.dq_dies) != _dies_in_order(geometry).tolist():
            raise ValueError(
                f"dq_dies must give a die from 0 to {geometry.dies - 1} for each of the "
                f"{geometry.width_bits} DQs, with {geometry.width_bits // geometry.dies} on each"
            )

    def physical_rows(self, logical_rows: Integers) -> Integers:
        return _permuted(logical_rows, np.argsort(self.row_order))

    def logical_rows(self, physical_rows: Integers) -> Integers:
        return _permuted(physical_rows, np.array(self.row_order))

    def charged_values(self, logical_rows: Integers) -> Integers:
        """Return the bit value that charges a cell: 1 in a true row, 0 in a complement row."""
        values = np.array([kind == "T" for kind in self.row_kinds], np.int64)
        return values[self.physical_rows(logical_rows) % len(values)]

    def dies(self, geometry: Geometry) -> Integers:
        """Return the die of each DQ."""
        self.check(geometry)
        return np.array(self.dq_dies, np.int64) if self.dq_dies else _dies_in_order(geometry)


def _permuted(rows: Integers, order: Integers) -> Integers:
    within = rows % len(order)
    return rows - within + order[within]


def _dies_in_order(geometry: Geometry) -> Integers:
    return np.arange(geometry.width_bits, dtype=np.int64) * geometry.dies // geometry.width_bits
