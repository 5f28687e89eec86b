"""The things an instrument can be to a campaign.

Every method that changes something is idempotent and reads its change back, so after a LinkError
the caller may reconnect and call it again. A driver refuses a value that it cannot set; it never
clamps one.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import Any, ClassVar, Literal, NamedTuple

from pydantic import BaseModel, ConfigDict

from instruments.clock import Clock
from instruments.links.base import LinkStyle
from patterns.failures import PatternResult
from patterns.geometry import Geometry
from patterns.march import Pattern, RunSettings

Wait = Callable[[float], None]
"""Lets this many seconds pass while the caller watches the bench. It may raise to abandon a run."""


@dataclass(frozen=True)
class Identity:
    maker: str
    model: str
    serial: str
    firmware: str = ""
    simulated: bool = False
    """True only when the instrument's own reply says so."""


class Protection(StrEnum):
    """A safeguard that acts inside an instrument, with the host dead."""

    OVER_VOLTAGE = "over-voltage trip"
    OVER_CURRENT = "over-current trip"
    CURRENT_LIMIT = "current limit"
    WATCHDOG = "output watchdog"
    TEMPERATURE_ALARM = "temperature alarm limits"


class DriverSettings(BaseModel):
    """The keys that a model takes in the `settings` table of a station file."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


@dataclass(frozen=True)
class DriverContext:
    name: str
    """The station's name for this instrument, for messages."""
    clock: Clock
    """For every delay, so that pacing costs a dry run nothing."""
    ask: Callable[[str], str]
    """Puts a question to the operator and returns the answer."""


class Instrument(ABC):
    link_style: ClassVar[LinkStyle]
    settings_model: ClassVar[type[DriverSettings]] = DriverSettings
    attested: ClassVar[bool] = False
    """True when readings are a person's word and not a measurement."""

    def __init__(self, link: Any, settings: Any, context: DriverContext) -> None:
        """Keep the unopened link that `link_style` asks for, and a `settings_model` instance."""
        self.link = link
        self.settings = settings
        self.context = context

    @abstractmethod
    def connect(self) -> Identity:
        """Open the link, identify, and learn units and scaling. Never resets or energises."""

    def close(self) -> None:
        self.link.close()

    def protections(self) -> frozenset[Protection]:
        """What arming this instrument gives."""
        return frozenset()

    def facts(self) -> dict[str, str]:
        """Units, scaling and the like that a person checks at bring-up."""
        return {}


class ChamberReading(NamedTuple):
    temperature_c: float | None
    """None when the sensor is open or faulty."""
    setpoint_c: float
    """The target, not a moving value of the controller's own ramp."""
    running: bool
    alarms: tuple[str, ...] = ()


class Chamber(Instrument):
    resolution_c: float = 0.1
    """The step of a reading. A coarse sensor may honestly repeat one value for hours."""

    @abstractmethod
    def temperature_range_c(self) -> tuple[float, float]: ...

    @abstractmethod
    def arm(self, low_c: float, high_c: float) -> None:
        """Set the controller's own alarm limits, where it has them."""

    @abstractmethod
    def set_temperature(self, temperature_c: float) -> None:
        """Works whether running or stopped, and does not start the chamber."""

    @abstractmethod
    def start(self) -> None: ...

    @abstractmethod
    def stop(self) -> None: ...

    @abstractmethod
    def read(self) -> ChamberReading: ...


class ChannelRating(NamedTuple):
    max_voltage_v: float
    max_current_a: float


class RailReading(NamedTuple):
    voltage_v: float
    current_a: float
    set_voltage_v: float
    current_limit_a: float
    on: bool
    constant_current: bool = False
    trip: str | None = None
    """Which protection has tripped, in words."""


class Supply(Instrument):
    @abstractmethod
    def ratings(self) -> Mapping[int, ChannelRating]:
        """The usable channels of the connected model."""

    @abstractmethod
    def arm(self, channel: int, over_voltage_v: float, current_limit_a: float) -> None:
        """Set the current limit, and every trip that the model has. The output may be live."""

    def set_watchdog(self, timeout_s: float | None) -> None:
        """Have outputs drop after this much silence; None disarms. Needs Protection.WATCHDOG."""
        raise NotImplementedError

    @abstractmethod
    def set_voltage(self, channel: int, voltage_v: float) -> None: ...

    @abstractmethod
    def switch(self, channel: int, on: bool) -> None:
        """Switch this channel and no other."""

    @abstractmethod
    def clear_trip(self, channel: int) -> None:
        """Clear a latched trip. The output is off throughout and afterwards."""

    @abstractmethod
    def read(self, channels: Sequence[int]) -> Sequence[RailReading]: ...


class Thermometer(Instrument):
    @abstractmethod
    def read(self, channels: Sequence[int]) -> Sequence[float | None]:
        """Return °C in the order asked, None for an open sensor. Sets channels up as needed."""


@dataclass(frozen=True)
class TesterAbilities:
    geometry: Geometry
    sites: int
    """Sites are numbered from 1."""
    clock_hz: float
    max_pause_s: float
    min_refresh_period_s: float = 0.0


class StressStatus(NamedTuple):
    running: bool
    """False also when the tester has restarted and forgotten the loop."""
    elapsed_s: float
    first_failure_s: Mapping[int, float]
    """For each site that has failed, when it first did, from the start of the loop."""


class Tester(Instrument):
    @abstractmethod
    def abilities(self) -> TesterAbilities: ...

    @abstractmethod
    def initialise(self, refresh_period_s: float) -> None:
        """Stop any run, and take freshly powered parts through their start-up sequence."""

    @abstractmethod
    def park(self) -> None:
        """Stop any run and stop driving the parts, ready for their rails to go off."""

    @abstractmethod
    def self_test(self, site: int, wait: Wait) -> Sequence[str]:
        """Return the wiring faults at a site, in words. A few failing cells are not one."""

    @abstractmethod
    def run_pattern(
        self, site: int, pattern: Pattern, settings: RunSettings, wait: Wait
    ) -> PatternResult:
        """Run to the end, calling `wait` for all idle time and at least once a second."""

    @abstractmethod
    def start_stress(self, sites: Collection[int], pattern: Pattern, settings: RunSettings) -> None:
        """Loop a pattern over these sites until told to stop, with no help from the host."""

    @abstractmethod
    def stress_status(self) -> StressStatus: ...

    @abstractmethod
    def stop(self) -> None:
        """Stop any pattern or loop. The parts stay initialised and refreshed."""


AteState = Literal["idle", "busy", "done"]


class Ate(Instrument):
    """Automatic test equipment, to which a person carries the boards."""

    longest_test_s: float = 8 * 3600.0

    @abstractmethod
    def load(self, readout_hours: float, temperature_c: float) -> None:
        """Choose the test program and its conditions."""

    @abstractmethod
    def start(self) -> None:
        """Not idempotent: after a LinkError, `state` shows whether the test began."""

    @abstractmethod
    def state(self) -> AteState: ...

    @abstractmethod
    def fetch(self, wait: Wait) -> bytes:
        """Return the finished test's STDF file or fail list, calling `wait` as it arrives."""
