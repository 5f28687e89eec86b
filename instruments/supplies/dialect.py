"""The vocabulary in which a supply's command set is written down.

In every template `{c}` is the channel and `{v}` the value.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from instruments.roles import ChannelRating
from instruments.scpi import parse_boolean, parse_number


def parse_sense_source(text: str) -> bool:
    """Return whether the sense leads are in use."""
    source = text.upper()
    if source in ("INT", "INTERNAL", "EXT", "EXTERNAL"):
        return source.startswith("EXT")
    return parse_boolean(text)


class Query(NamedTuple):
    template: str
    parse: Callable[[str], float] = parse_number
    first_bit: int | None = None
    """For a register with a bit for each channel: the bit of channel 1."""

    def value(self, reply: str, channel: int) -> float:
        value = self.parse(reply)
        return value if self.first_bit is None else int(value) >> self.first_bit + channel - 1 & 1


class Setting(NamedTuple):
    command: str
    query: Query


def setting(command: str, query: str, parse: Callable[[str], float] = parse_number) -> Setting:
    return Setting(command, Query(query, parse))


class Flag(NamedTuple):
    """True when the masked reply is not zero, or is `equals` if that is given."""

    query: Query
    mask: int = 1
    equals: int | None = None

    def is_set(self, value: float) -> bool:
        bits = int(value) & self.mask
        return bits != 0 if self.equals is None else bits == self.equals


@dataclass(frozen=True, kw_only=True)
class Dialect:
    family: str
    makers: tuple[str, ...]
    """How the maker field of `*IDN?` may begin, in capitals."""
    models: Mapping[str, Mapping[int, ChannelRating]]
    """Usable channels by a regular expression for the model field. Negative ones are left out."""
    has_modules: bool = False
    """True for a mainframe, in which some channels may be known and others not."""
    voltage: Setting
    current_limit: Setting
    output: Setting
    """Its `{v}` is one of `switch_words`."""
    measured_voltage: Query
    measured_current: Query
    constant_current: Flag | None
    trips: tuple[tuple[str, Flag], ...] = ()
    over_voltage: Setting | None = None
    over_current: Setting | None = None
    """For a model whose trip has a level of its own, apart from the current limit."""
    enables: tuple[Setting, ...] = ()
    """Switches that arm the trips."""
    clear: tuple[str, ...] = ()
    remote_sense: Query | None = None
    remote_sense_models: str = ""
    """A regular expression for the models that answer it. The others would stay silent."""
    select: Setting | None = None
    greeting: tuple[str, ...] = ()
    """Sent first on every connection."""
    error_query: str | None = None
    switch_words: tuple[str, str] = ("OFF", "ON")
    joins_queries: bool = False
    """True where one line may hold several queries, each with a channel list."""
    gap_s: float = 0.0
    reply_wait_s: float = 0.0


def channels(*limits: tuple[float, float]) -> dict[int, ChannelRating]:
    """Number these (volts, amperes) from 1."""
    return {number: ChannelRating(*limit) for number, limit in enumerate(limits, start=1)}
