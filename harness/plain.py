"""Results as JSON's types or text. Every command imports this, so no numpy or pandas."""

import math
import sys
from collections.abc import Mapping
from dataclasses import fields
from datetime import datetime
from pathlib import Path
from typing import Any


def to_plain(value: Any, /) -> Any:
    """Return results as `--json` prints them. A number that is not finite becomes None."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, Path):
        return str(value)
    if (pandas := sys.modules.get("pandas")) and isinstance(value, pandas.DataFrame):
        value = value.astype(object).where(value.notna(), None).to_dict("records")
    if isinstance(value, list | tuple | set | frozenset):
        return [to_plain(item) for item in value]
    entries = value if isinstance(value, Mapping) else as_row(value)
    return {str(key): to_plain(item) for key, item in entries.items()}


def as_row(result: Any) -> dict[str, Any]:
    """Return a result's entries by name, and leave their values as they are."""
    return result.to_dict() if hasattr(result, "to_dict") else shown_fields(result)


def shown_fields(result: Any) -> dict[str, Any]:
    """Fields without a repr serve only the plots and other analyses."""
    return {each.name: getattr(result, each.name) for each in fields(result) if each.repr}


def local_time(utc: str) -> str:
    return datetime.fromisoformat(utc).astimezone().strftime("%a %d %b %H:%M")
