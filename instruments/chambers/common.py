"""What the chamber drivers share: units, ranges and read-back."""

from collections.abc import Callable
from enum import Enum
from typing import Self, TypeVar

from pydantic import Field, model_validator

from instruments.errors import InstrumentError, LinkError
from instruments.roles import Chamber, DriverSettings

# Beyond these a number is a controller's way of saying that its sensor is broken.
_COLDEST_CREDIBLE_C = -200.0
_HOTTEST_CREDIBLE_C = 400.0
# Half a step of a one-decimal controller, and a little for binary fractions.
READ_BACK_TOLERANCE_C = 0.051
_STATE_POLL_S = 0.5

PROGRAM_RUNNING = "a program has taken over the setpoint"

_Answer = TypeVar("_Answer")


class Unit(Enum):
    CELSIUS = "°C"
    FAHRENHEIT = "°F"
    KELVIN = "K"

    def to_c(self, value: float) -> float:
        if self is Unit.CELSIUS:
            return value
        return value - 273.15 if self is Unit.KELVIN else (value - 32.0) / 1.8

    def from_c(self, temperature_c: float) -> float:
        if self is Unit.CELSIUS:
            return temperature_c
        return temperature_c + 273.15 if self is Unit.KELVIN else temperature_c * 1.8 + 32.0


UNITS = {unit.value[-1]: unit for unit in Unit}
"""By the letter that a file gives."""


def credible(temperature_c: float) -> float | None:
    """Return None for NaN and for the out-of-range values that stand for a broken sensor."""
    return temperature_c if _COLDEST_CREDIBLE_C <= temperature_c <= _HOTTEST_CREDIBLE_C else None


class StatedRange(DriverSettings):
    """For a model that cannot report what its chamber reaches."""

    min_c: float = Field(ge=_COLDEST_CREDIBLE_C, description="the chamber's lowest temperature")
    max_c: float = Field(le=_HOTTEST_CREDIBLE_C, description="the chamber's highest temperature")

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.min_c >= self.max_c:
            raise ValueError("min_c must be below max_c")
        return self


class CheckedChamber(Chamber):
    """The refusals that every model words alike."""

    def _refusal(self, reason: str) -> InstrumentError:
        return InstrumentError(f"{self.context.name}: {reason}")

    def _require_in_range(self, temperature_c: float) -> None:
        low_c, high_c = self.temperature_range_c()
        if not low_c <= temperature_c <= high_c:
            raise self._refusal(
                f"{temperature_c:g} °C is outside the chamber's range, {low_c:g} to {high_c:g} °C"
            )

    def _require_limits_in_order(self, low_c: float, high_c: float) -> None:
        if credible(low_c) is None or credible(high_c) is None or low_c >= high_c:
            raise self._refusal(f"{low_c:g} to {high_c:g} °C is not a usable pair of alarm limits")

    def _require_kept(
        self, what: str, asked_c: float, kept_c: float, tolerance_c: float = READ_BACK_TOLERANCE_C
    ) -> None:
        if not abs(kept_c - asked_c) <= tolerance_c:
            raise self._refusal(
                f"the {what} was set to {asked_c:g} °C but reads back as {kept_c:g} °C; "
                "check that the controller is not locked, running a program or ramping by itself"
            )

    def _await_running(
        self, wanted: bool, is_running: Callable[[], bool], patience_s: float = 3.0
    ) -> None:
        waited_s = 0.0
        while is_running() != wanted:
            if waited_s >= patience_s:
                raise self._refusal(
                    f"the chamber did not {'start' if wanted else 'stop'}; "
                    "look at its panel for an alarm or a lock"
                )
            self.context.clock.sleep(_STATE_POLL_S)
            waited_s += _STATE_POLL_S


def unless_refused(ask: Callable[[], _Answer], otherwise: _Answer) -> _Answer:
    """Ask for something that a controller may lack. A failure of the link still raises."""
    try:
        return ask()
    except LinkError:
        raise
    except InstrumentError:
        return otherwise
