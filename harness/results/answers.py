"""What every analysis returns: a result, or the reason that there is none."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import numpy as np
import pandas as pd

from analysis.errors import AnalysisError

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")
Row = dict[str, Any]


@dataclass(frozen=True)
class Unavailable:
    reason: str

    def to_dict(self) -> Row:
        return {"available": False, "reason": self.reason}


def attempt(
    analyse: Callable[_Arguments, _Result], *args: _Arguments.args, **kwargs: _Arguments.kwargs
) -> _Result | Unavailable:
    """Data that admits no answer to one question does not cost the user the others."""
    try:
        return analyse(*args, **kwargs)
    except AnalysisError as error:
        return Unavailable(str(error))


def part_title(part: str) -> str:
    """An imported device may have no part."""
    return f"Part {part or '(not named)'}"


def rows_of(frame: pd.DataFrame) -> list[Row]:
    """Return a frame's rows, with None for whatever is missing."""
    names = [str(name) for name in frame.columns]
    cells = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    return [dict(zip(names, row, strict=True)) for row in cells]


def groups_of(frame: pd.DataFrame, names: Iterable[str]) -> Iterator[tuple[Row, pd.DataFrame]]:
    """Yield each group's labels and rows. A missing label is None, and makes a group too."""
    names = list(names)
    keys: Any
    for keys, rows in frame.groupby(names, dropna=False, observed=True):
        labels = (None if pd.isna(key) else key for key in keys)
        yield dict(zip(names, labels, strict=True)), rows


def to_plain(value: Any, /) -> Any:
    """Return results in JSON's types, as `burnin analyze --json` prints them."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, Path):
        return str(value)
    if isinstance(value, pd.DataFrame):
        return to_plain(rows_of(value))
    if isinstance(value, list | tuple):
        return [to_plain(item) for item in value]
    entries = value if isinstance(value, Mapping) else as_row(value)
    return {str(key): to_plain(item) for key, item in entries.items()}


def as_row(result: Any) -> Row:
    """Return a result's entries by name, and leave their values as they are."""
    return result.to_dict() if hasattr(result, "to_dict") else shown_fields(result)


def shown_fields(result: Any) -> Row:
    """Fields without a repr serve only the plots and other analyses."""
    return {each.name: getattr(result, each.name) for each in fields(result) if each.repr}


def count_of(count: float, noun: str) -> str:
    return f"{count:,.0f} {noun}{'' if count == 1 else 's'}"
