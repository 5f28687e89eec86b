"""Read the tables and text files that people bring, however they were saved.

pandas is imported only when a table is read, so that commands that read none start quickly.
"""

import importlib
from typing import TYPE_CHECKING

from harness.tables.columns import Column
from harness.tables.text import read_text

if TYPE_CHECKING:
    from harness.tables.reader import read_table, refuse_rows
    from harness.tables.readouts import read_readouts

__all__ = ["Column", "read_readouts", "read_table", "read_text", "refuse_rows"]

_LAZY = {"read_table": "reader", "refuse_rows": "reader", "read_readouts": "readouts"}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _LAZY:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{__name__}.{_LAZY[name]}"), name)
