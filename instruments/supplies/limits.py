"""Channel ratings from a station file, and the refusal of values beyond them."""

from collections.abc import Mapping
from typing import ClassVar

from pydantic import Field, PositiveFloat, PositiveInt

from instruments.errors import InstrumentError
from instruments.roles import ChannelRating, DriverSettings, Supply

SMALLEST_CURRENT_LIMIT_A = 0.001
RATINGS_EXAMPLE = "ratings = { 1 = { max_voltage_v = 30, max_current_a = 3 } }"


class RatingSettings(DriverSettings):
    max_voltage_v: PositiveFloat
    max_current_a: PositiveFloat


class SupplySettings(DriverSettings):
    ratings: dict[PositiveInt, RatingSettings] = Field(default_factory=dict)
    """Channels of a model that the driver does not know, or lower limits for one that it does."""


class RatedSupply(Supply):
    settings_model: ClassVar[type[DriverSettings]] = SupplySettings
    _ratings: Mapping[int, ChannelRating] = {}

    def ratings(self) -> Mapping[int, ChannelRating]:
        return self._ratings

    def facts(self) -> dict[str, str]:
        return {
            f"channel {channel}": f"up to {rating.max_voltage_v:g} V and {rating.max_current_a:g} A"
            for channel, rating in self._ratings.items()
        }

    def _learn_ratings(self, known: Mapping[int, ChannelRating], model: str) -> None:
        ratings = dict(known)
        for channel, given in self.settings.ratings.items():
            stated = ChannelRating(given.max_voltage_v, given.max_current_a)
            ratings[channel] = ChannelRating(*map(min, stated, known.get(channel, stated)))
        if not ratings:
            raise self._refusal(
                f"the ratings of {model} are not known; give them in this supply's settings, "
                f"as in {RATINGS_EXAMPLE}"
            )
        self._ratings = dict(sorted(ratings.items()))

    def _rating(self, channel: int) -> ChannelRating:
        if not self._ratings:
            raise self._refusal("not connected")
        if channel not in self._ratings:
            usable = ", ".join(map(str, self._ratings))
            raise self._refusal(f"there is no usable channel {channel}; use one of {usable}")
        return self._ratings[channel]

    def _check_voltage(self, channel: int, voltage_v: float) -> None:
        highest_v = self._rating(channel).max_voltage_v
        if not 0 <= voltage_v <= highest_v:
            raise self._refusal(
                f"channel {channel} gives 0 to {highest_v:g} V, not {voltage_v:g} V"
            )

    def _check_limits(self, channel: int, over_voltage_v: float, current_limit_a: float) -> None:
        highest_a = self._rating(channel).max_current_a
        if not SMALLEST_CURRENT_LIMIT_A <= current_limit_a <= highest_a:
            raise self._refusal(
                f"channel {channel} takes a current limit of {SMALLEST_CURRENT_LIMIT_A:g} to "
                f"{highest_a:g} A, not {current_limit_a:g} A"
            )
        if not 0 < over_voltage_v < float("inf"):
            raise self._refusal(f"{over_voltage_v:g} V cannot be an over-voltage limit")

    def _refusal(self, reason: str) -> InstrumentError:
        return InstrumentError(f"{self.context.name}: {reason}")
