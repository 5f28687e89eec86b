"""A campaign's views as pandas frames. Reading never disturbs a running campaign."""

import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from harness.config import suggest
from harness.errors import InputError
from harness.exchange.views import FLAGS, INTEGERS, VIEWS, columns_of, is_real
from harness.store.database import connect

__all__ = ["VIEWS", "query", "read_view", "read_view_in_chunks"]

_CHUNK_ROWS = 100_000
_MAY_BE_EMPTY = {"passed", "capped", "site", "failing_bits", "max_located_words", "expected"}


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
    with closing(connect(Path(db))) as connection:
        connection.row_factory = None
        try:
            cursor = connection.execute(sql, parameters)
            rows = cursor.fetchall()
        except sqlite3.Error as error:
            raise InputError(f"{db}: the query failed: {error}.") from None
    return pd.DataFrame(rows, columns=[column[0] for column in cursor.description or ()])


def _chunks(
    path: Path, view: str, columns: Sequence[str] | None, size: int, equal_to: Mapping[str, Any]
) -> Iterator[pd.DataFrame]:
    with closing(connect(path)) as connection:
        known = columns_of(connection, view)
        wanted = [columns] if isinstance(columns, str) else list(dict.fromkeys(columns or known))
        for name in (*wanted, *equal_to):
            if name not in known:
                raise InputError(
                    f"{view} has no column {name}.{suggest(name, known)} "
                    f"Its columns are: {', '.join(known)}."
                )
        condition, values = _condition(equal_to)
        connection.row_factory = None
        try:
            cursor = connection.execute(
                f"SELECT {', '.join(wanted)} FROM {view} WHERE {condition}", values
            )
            yield _frame(wanted, cursor.fetchmany(size))
            while rows := cursor.fetchmany(size):
                yield _frame(wanted, rows)
        except sqlite3.Error as error:
            raise InputError(f"{path}: {view} cannot be read: {error}.") from None


def _condition(equal_to: Mapping[str, Any]) -> tuple[str, list[Any]]:
    conditions, values = ["1"], []
    for name, given in equal_to.items():
        listed = given if pd.api.types.is_list_like(given) else [given]
        # SQLite would take a numpy integer for a blob, which equals nothing.
        choices = [value.item() if isinstance(value, np.generic) else value for value in listed]
        or_empty = f" OR {name} IS NULL" if None in choices else ""
        conditions.append(f"({name} IN ({', '.join('?' * len(choices))}){or_empty})")
        values += choices
    return " AND ".join(conditions), values


def _frame(columns: Sequence[str], rows: list[tuple[Any, ...]]) -> pd.DataFrame:
    cells = np.array(rows, dtype=object).reshape(len(rows), len(columns))
    return pd.DataFrame({name: _typed(name, cells[:, at]) for at, name in enumerate(columns)})


def _typed(name: str, cells: np.typing.NDArray[np.object_]) -> Any:
    """A column's type depends on its name alone, so that frames always join and concatenate."""
    if name in FLAGS or name in INTEGERS:
        if name in _MAY_BE_EMPTY:
            empty = pd.isna(cells)
            numbers = pd.arrays.IntegerArray(np.where(empty, 0, cells).astype(np.int64), empty)
            return numbers.astype("boolean") if name in FLAGS else numbers
        return cells.astype(bool if name in FLAGS else np.int64)
    if is_real(name):
        return cells.astype(np.float64)
    if name == "time_utc":
        return pd.to_datetime(cells.tolist(), utc=True, format="ISO8601").as_unit("s")
    return pd.array(cells, dtype="string")
