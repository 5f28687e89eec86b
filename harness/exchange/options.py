"""What a person can say about a file that they import."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path


@dataclass(frozen=True)
class ImportOptions:
    hours: float | None = None
    temperature_c: float | None = None
    voltage_v: float | None = None
    test: str | None = None
    lot: str | None = None
    device: str | None = None
    """The one device of a fail list that has no column for it."""
    columns: Mapping[str, str] = field(default_factory=dict)
    serials: Path | None = None
    """A table of the file's part IDs and the serials that they stand for."""
    skip_unknown: bool = False
    others_passed: bool = False
    again: bool = False
