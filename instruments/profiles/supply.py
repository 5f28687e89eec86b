"""A supply that a profile describes."""

import math
from collections.abc import Sequence

from instruments.profiles.driver import ProfileDriver
from instruments.profiles.schema import SupplyProfile
from instruments.profiles.tables import Number, OverVoltageTrip, Setting, Switch, Trip
from instruments.roles import ChannelRating, Identity, Protection, RailReading
from instruments.scpi import parse_number
from instruments.supplies.guarded import OVER_CURRENT_FRACTION, GuardedSupply, is_held_by_its_limit

_SLACK_V = 1e-6


class ProfileSupply(ProfileDriver, GuardedSupply):
    profile: SupplyProfile

    @property
    def _over_voltage(self) -> OverVoltageTrip | None:
        wanted = getattr(self.settings, "set_over_voltage_trip", True)
        return self.profile.over_voltage if wanted else None

    def connect(self) -> Identity:
        profile = self.profile
        known = {
            channel: ChannelRating(rating.max_voltage_v, rating.max_current_a)
            for channel, rating in enumerate(profile.ratings, start=1)
        }
        self._learn_ratings(known, f"{profile.maker} {profile.model}")
        if max(self._ratings) > profile.channels:
            raise self._refusal(
                f"the settings rate channel {max(self._ratings)}, and its profile has only "
                f"{profile.channels}"
            )
        return super().connect()

    def protections(self) -> frozenset[Protection]:
        trips = {
            Protection.OVER_VOLTAGE: self._over_voltage,
            Protection.OVER_CURRENT: self.profile.over_current,
        }
        return frozenset({Protection.CURRENT_LIMIT, *(name for name in trips if trips[name])})

    def senses_remotely(self, channel: int) -> bool | None:
        self._rating(channel)
        if (flag := self.profile.remote_sense) is None:
            return None
        self._select(channel)
        return self._session.get(flag, flag.state, channel)

    def arm(self, channel: int, over_voltage_v: float, current_limit_a: float) -> None:
        self._require_checks()
        super().arm(channel, over_voltage_v, current_limit_a)

    def set_voltage(self, channel: int, voltage_v: float) -> None:
        self._check_voltage(channel, voltage_v)
        self._require_headroom(channel, voltage_v, self._over_voltage_v.get(channel, math.inf))
        self._require_checks()
        super().set_voltage(channel, voltage_v)

    def read(self, channels: Sequence[int]) -> Sequence[RailReading]:
        for channel in channels:
            self._rating(channel)
        return [self._reading(channel) for channel in channels]

    def _reading(self, channel: int) -> RailReading:
        profile = self.profile
        self._select(channel)
        with self._session.one_poll():
            reading = RailReading(
                self._get(profile.measured_voltage, channel),
                self._get(profile.measured_current, channel),
                self._get(profile.voltage, channel),
                self._get(profile.current_limit, channel),
                self._is_on(channel),
            )
            if profile.constant_current:
                limited = reading.on and self._is_set(profile.constant_current, channel)
            else:
                limited = reading.on and is_held_by_its_limit(reading)
            # Trips come last, so that one in the middle of a poll explains the values before it.
            named = {"over-voltage": profile.over_voltage, "over-current": profile.over_current}
            trips = [n for n, trip in named.items() if trip and self._is_set(trip.tripped, channel)]
            trips += [alarm.name for alarm in profile.alarms if self._is_set(alarm, channel)]
            trips += self._failed_checks()
        return reading._replace(constant_current=limited, trip=", ".join(trips) or None)

    def _select(self, channel: int) -> None:
        """Confirmed every time: after a lost selection, a readback would agree with the mistake."""
        if select := self.profile.select:
            self._session.act(select, channel)
            selected = self._session.get(select, lambda raw: parse_number(str(raw)), channel)
            if selected != channel:
                raise self._wrong_channel(channel, selected)

    def _is_on(self, channel: int) -> bool:
        return self._is_set(self.profile.output, channel)

    def over_voltage_trip_v(self, channel: int) -> float | None:
        self._rating(channel)
        if (trip := self._over_voltage) is None:
            return None
        self._select(channel)
        return self._get(trip, channel)

    def _voltage_setting_v(self, channel: int) -> float:
        return self._get(self.profile.voltage, channel)

    def _write_voltage(self, channel: int, voltage_v: float) -> None:
        self._put("voltage", self.profile.voltage, channel, voltage_v)

    def _write_over_voltage(self, channel: int, over_voltage_v: float) -> None:
        if (trip := self._over_voltage) is None:
            return
        if trip.headroom_percent_of_rating:
            present_v = self._voltage_setting_v(channel)
            if self._is_on(channel):
                self._require_headroom(channel, present_v, over_voltage_v)
            elif present_v + self._headroom_v(channel) > over_voltage_v + _SLACK_V:
                # The supply would refuse, for the sake of a voltage that someone left set.
                self._write_voltage(channel, 0.0)
        self._arm_trip("over-voltage limit", trip, channel, over_voltage_v)

    def _write_current_limits(self, channel: int, current_limit_a: float) -> None:
        limit = self.profile.current_limit
        if not limit.raw_for(current_limit_a):
            raise self._refusal(f"{current_limit_a:g} A is below its smallest current limit")
        self._put("current limit", limit, channel, current_limit_a)
        if trip := self.profile.over_current:
            level_a = current_limit_a * OVER_CURRENT_FRACTION
            self._arm_trip("over-current limit", trip, channel, level_a)

    def _switch_on(self, channel: int) -> None:
        self._session.switch(self.profile.output, True, channel)

    def _switch_off(self, channel: int) -> None:
        self._set_switch("output", self.profile.output, channel, False)

    def _can_clear(self) -> bool:
        return self.profile.clear_trip is not None

    def _send_clear(self, channel: int) -> None:
        self._session.act(self.profile.clear_trip, channel)

    def _headroom_v(self, channel: int) -> float:
        percent = self._over_voltage.headroom_percent_of_rating if self._over_voltage else 0.0
        return self._rating(channel).max_voltage_v * percent / 100

    def _require_headroom(self, channel: int, voltage_v: float, over_voltage_v: float) -> None:
        headroom_v = self._headroom_v(channel)
        if headroom_v and voltage_v + headroom_v > over_voltage_v + _SLACK_V:
            raise self._refusal(
                f"its over-voltage trip must be {headroom_v:g} V above the voltage, so it cannot "
                f"guard {voltage_v:g} V at {over_voltage_v:g} V; raise the plan's "
                "safety.over_voltage_percent, or set the trip at the panel and put "
                "set_over_voltage_trip = false in the supply's settings"
            )

    def _arm_trip(self, what: str, trip: Trip, channel: int, level: float) -> None:
        self._put(what, trip, channel, level)
        if trip.enabled:
            self._set_switch(what, trip.enabled, channel, True)

    def _set_switch(self, what: str, switch: Switch, channel: int, on: bool) -> None:
        self._session.switch(switch, on, channel)
        if self._session.get(switch, switch.state, channel) is not on:
            state = "on" if on else "off"
            raise self._refusal(f"the {what} of channel {channel} did not switch {state}")

    def _get(self, number: Number, channel: int) -> float:
        return self._session.get(number, number.value, channel)

    def _put(self, what: str, setting: Setting, channel: int, value: float) -> None:
        raw = setting.raw_for(value)
        self._session.set(setting, raw, channel)
        asked, kept = setting.value(raw), self._get(setting, channel)
        if abs(kept - asked) > 0.51 * setting.step:
            raise self._refusal(
                f"the {what} of channel {channel} was set to {asked:g}, but reads back as {kept:g}"
            )
