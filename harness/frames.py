"""A campaign's views as pandas frames. Reading never disturbs a running campaign."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from harness.errors import InputError
from harness.store import reading
from harness.store.views import FLAGS, INTEGERS, MAY_BE_EMPTY, VIEWS, is_real

__all__ = ["VIEWS", "query", "read_view", "read_view_in_chunks"]

_CHUNK_ROWS = 100_000
_EMPTY_IF_LINEAR = ("bank", "row_addr", "col_addr")


def read_view(
    db: str | Path, view: str, /, columns: Sequence[str] | None = None, **equal_to: Any
) -> pd.DataFrame:
    """Return a view, or some of its columns.

    Each further keyword keeps the rows whose column has that value, or any value of a list.
    None stands for an empty cell. Bad input raises `harness.errors.InputError`.
    """
    return pd.concat(_chunks(Path(db), view, columns, _CHUNK_ROWS, equal_to), ignore_index=True)


def read_view_in_chunks(
    db: str | Path,
    view: str,
    /,
    columns: Sequence[str] | None = None,
    *,
    chunk_rows: int = _CHUNK_ROWS,
    **equal_to: Any,
) -> Iterator[pd.DataFrame]:
    """As `read_view`, for a view too large for memory. There is always at least one frame."""
    if chunk_rows < 1:
        raise InputError(f"chunk_rows is {chunk_rows}. Give 1 or more.")
    return _chunks(Path(db), view, columns, chunk_rows, equal_to)


def query(
    db: str | Path, sql: str, /, parameters: Sequence[Any] | Mapping[str, Any] = ()
) -> pd.DataFrame:
    """Return the rows of one SELECT, with the types that pandas infers. It cannot write."""
    with reading(Path(db)) as store:
        columns, rows = store.views.query(sql, parameters)
    return pd.DataFrame(rows, columns=columns)


def _chunks(
    path: Path, view: str, columns: Sequence[str] | None, size: int, equal_to: Mapping[str, Any]
) -> Iterator[pd.DataFrame]:
    with reading(path) as store:
        known = store.views.columns(view)
        wanted = [columns] if isinstance(columns, str) else list(dict.fromkeys(columns or known))
        rows = store.views.rows(view, wanted, {name: _choices(v) for name, v in equal_to.items()})
        yield _frame(wanted, list(islice(rows, size)))
        while chunk := list(islice(rows, size)):
            yield _frame(wanted, chunk)


def _choices(given: Any) -> list[Any]:
    listed = given if pd.api.types.is_list_like(given) else [given]
    # SQLite would take a numpy integer for a blob, which equals nothing.
    return [value.item() if isinstance(value, np.generic) else value for value in listed]


def _frame(columns: Sequence[str], rows: list[tuple[Any, ...]]) -> pd.DataFrame:
    cells = np.array(rows, dtype=object).reshape(len(rows), len(columns))
    return pd.DataFrame({name: _typed(name, cells[:, at]) for at, name in enumerate(columns)})


def _typed(name: str, cells: np.typing.NDArray[np.object_]) -> Any:
    """A column's type goes by its name, so that frames always join and concatenate."""
    if name in FLAGS or name in INTEGERS:
        if name in MAY_BE_EMPTY or (name in _EMPTY_IF_LINEAR and pd.isna(cells).any()):
            empty = pd.isna(cells)
            numbers = pd.arrays.IntegerArray(np.where(empty, 0, cells).astype(np.int64), empty)
            return numbers.astype("boolean") if name in FLAGS else numbers
        return cells.astype(bool if name in FLAGS else np.int64)
    if is_real(name):
        return cells.astype(np.float64)
    if name == "time_utc":
        return pd.to_datetime(cells.tolist(), utc=True, format="ISO8601").as_unit("s")
    return pd.array(cells, dtype="string")
