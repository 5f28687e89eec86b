"""A pattern as data: march elements over a background, and the settings of one run."""

from dataclasses import dataclass
from enum import StrEnum

from patterns.backgrounds import Background

# What the tester's program memory holds.
MAX_ELEMENTS = 16
MAX_OPERATIONS = 8


class Order(StrEnum):
    """The address order of an element. A tester runs ANY upwards."""

    UP = "up"
    DOWN = "down"
    ANY = "any"


class Operation(StrEnum):
    """One access. 0 stands for the background and 1 for its inverse."""

    W0 = "w0"
    W1 = "w1"
    R0 = "r0"
    R1 = "r1"

    @property
    def writes(self) -> bool:
        return self[0] == "w"

    @property
    def inverted(self) -> bool:
        return self[1] == "1"


@dataclass(frozen=True)
class Element:
    """Operations applied to one address before the next."""

    order: Order
    operations: tuple[Operation, ...]
    after_pause: bool = False
    """Refresh stops for the run's `pause_s` before this element."""


@dataclass(frozen=True)
class Pattern:
    name: str
    background: Background
    elements: tuple[Element, ...]

    @property
    def has_pause(self) -> bool:
        return any(element.after_pause for element in self.elements)


@dataclass(frozen=True)
class RunSettings:
    """How a tester runs a pattern."""

    word_count: int
    """Words 0 to `word_count - 1` are tested."""
    refresh_period_s: float = 0.064
    """Every row is refreshed once in this time."""
    pause_s: float = 0.0
    write_rate_hz: float | None = None
    """The most words written a second; None is the tester's full speed."""
    read_rate_hz: float | None = None
    max_located_words: int = 0
    """Failing words after this many are counted and not located. 0 only counts."""
