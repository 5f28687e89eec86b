"""One driver for every supply that takes text commands. A model adds its dialect and its quirks."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

from instruments.links.base import LinkStyle
from instruments.roles import ChannelRating, DriverContext, Identity, Protection, RailReading
from instruments.scpi import Conversation, decode, parse_identity, split_fields
from instruments.supplies.dialect import Dialect, Query, Setting
from instruments.supplies.guarded import OVER_CURRENT_FRACTION, GuardedSupply
from instruments.supplies.limits import SupplySettings

_CHANNEL_LIST = "(@{c})"
_ROUNDING = 0.00051
_COARSEST_VOLTAGE_ROUNDING_V = 0.0051
_COARSEST_LIMIT_ROUNDING = 0.051
_MOST_QUEUED_ERRORS = 32


class JoinedQuerySettings(SupplySettings):
    join_queries: bool = True
    """False sends one query to a line, for firmware that refuses more."""


class _JoinedPoll:
    """One line that asks everything about some channels, and its latest answer."""

    def __init__(self, queries: Sequence[Query], channels: Sequence[int]) -> None:
        # Ascending, so that it does not matter whether a supply answers in the order asked.
        ordered = sorted(set(channels))
        self.parts: list[tuple[Query, list[int]]] = []
        for query in queries:
            if _CHANNEL_LIST in query.template:
                self.parts.append((query, ordered))
            else:
                self.parts += [(query, [channel]) for channel in ordered]
        self.line = ";:".join(
            query.template.format(c=",".join(map(str, group))) for query, group in self.parts
        ).encode("ascii")
        self.reply: bytes | None = None
        self.readings: tuple[RailReading, ...] = ()
        self._answers = [""] * len(self.parts)
        self._values: dict[int, dict[Query, float]] = {channel: {} for channel in ordered}

    def parse(self, reply: bytes) -> Mapping[int, Mapping[Query, float]]:
        answers = split_fields(decode(reply), len(self.parts), ";")
        for index, answer in enumerate(answers):
            if answer and answer == self._answers[index]:
                continue
            query, group = self.parts[index]
            self._answers[index] = ""
            for channel, field in zip(group, split_fields(answer, len(group)), strict=True):
                self._values[channel][query] = query.value(field, channel)
            self._answers[index] = answer
        return self._values


class DialectSupply(GuardedSupply):
    dialect: ClassVar[Dialect]
    link_style = LinkStyle("bytes")

    def __init__(self, link: Any, settings: Any, context: DriverContext) -> None:
        super().__init__(link, settings, context)
        dialect = self.dialect
        self._talk = Conversation(
            link, context.clock, gap_s=dialect.gap_s, reply_wait_s=dialect.reply_wait_s
        )
        self._polled = list(dict.fromkeys(self._poll_queries()))
        self._joins_queries = dialect.joins_queries and getattr(settings, "join_queries", True)
        self._joined_polls: dict[tuple[int, ...], _JoinedPoll] = {}
        self._model = ""

    def connect(self) -> Identity:
        self.link.open()
        try:
            for command in self.dialect.greeting:
                self._talk.send(command)
            identity = parse_identity(self._talk.query("*IDN?"))
            known = self._known_ratings(identity)
            self._learn_ratings(known, f"{identity.maker} {identity.model}")
            if known and not self.dialect.has_modules:
                # Any other channel of a known model is negative, fixed or absent.
                self._ratings = {channel: self._ratings[channel] for channel in known}
        except BaseException:
            self.link.close()
            raise
        self._joined_polls.clear()
        self._model = identity.model.upper()
        return identity

    def protections(self) -> frozenset[Protection]:
        found = {Protection.CURRENT_LIMIT}
        if self.dialect.over_voltage:
            found.add(Protection.OVER_VOLTAGE)
        if self.dialect.over_current or self.dialect.enables:
            found.add(Protection.OVER_CURRENT)
        return frozenset(found)

    def over_voltage_trip_v(self, channel: int) -> float | None:
        self._rating(channel)
        if (level := self.dialect.over_voltage) is None:
            return None
        self._select(channel)
        return self._ask(level.query, channel)

    def senses_remotely(self, channel: int) -> bool | None:
        self._rating(channel)
        query = self.dialect.remote_sense
        if query is None or not re.fullmatch(self.dialect.remote_sense_models, self._model):
            return None
        self._select(channel)
        return bool(self._ask(query, channel))

    def read(self, channels: Sequence[int]) -> Sequence[RailReading]:
        if self._joins_queries and channels:
            return self._read_joined(tuple(channels))
        for channel in channels:
            self._rating(channel)
        readings = []
        for channel in channels:
            self._select(channel)
            replies = {
                template: self._talk.query(template.format(c=channel))
                for template in dict.fromkeys(query.template for query in self._polled)
            }
            values = {each: each.value(replies[each.template], channel) for each in self._polled}
            readings.append(self._reading(channel, values))
        return readings

    def _read_joined(self, channels: tuple[int, ...]) -> Sequence[RailReading]:
        poll = self._joined_polls.get(channels)
        if poll is None:
            for channel in channels:
                self._rating(channel)
            poll = self._joined_polls[channels] = _JoinedPoll(self._polled, channels)
        reply = self._talk.query_bytes(poll.line)
        if reply != poll.reply:
            values = poll.parse(reply)
            poll.readings = tuple([self._reading(channel, values[channel]) for channel in channels])
            poll.reply = reply
        return poll.readings

    def _poll_queries(self) -> list[Query]:
        """Trips come last, so that one in the middle of a poll explains the values before it."""
        dialect = self.dialect
        return [
            dialect.measured_voltage,
            dialect.measured_current,
            dialect.voltage.query,
            dialect.current_limit.query,
            dialect.output.query,
            *([dialect.constant_current.query] if dialect.constant_current else []),
            *(flag.query for _, flag in dialect.trips),
        ]

    def _reading(self, channel: int, values: Mapping[Query, float]) -> RailReading:
        dialect = self.dialect
        limited = dialect.constant_current
        trips = [words for words, flag in dialect.trips if flag.is_set(values[flag.query])]
        return RailReading(
            values[dialect.measured_voltage],
            values[dialect.measured_current],
            values[dialect.voltage.query],
            values[dialect.current_limit.query],
            bool(values[dialect.output.query]),
            limited is not None and limited.is_set(values[limited.query]),
            ", ".join(trips) or None,
        )

    def _known_ratings(self, identity: Identity) -> Mapping[int, ChannelRating]:
        if identity.maker.upper().startswith(self.dialect.makers):
            for pattern, ratings in self.dialect.models.items():
                if re.fullmatch(pattern, identity.model.upper()):
                    return ratings
        raise self._refusal(
            f"expected a supply of the {self.dialect.family} family, but found "
            f"{identity.maker} {identity.model}; check the address and the driver"
        )

    def _select(self, channel: int) -> None:
        """Confirmed every time: after a lost selection, a readback would agree with the mistake."""
        if select := self.dialect.select:
            self._talk.send(select.command.format(c=channel))
            if (selected := self._ask(select.query, channel)) != channel:
                raise self._wrong_channel(channel, selected)

    def _ask(self, query: Query, channel: int) -> float:
        return query.value(self._talk.query(query.template.format(c=channel)), channel)

    def _is_on(self, channel: int) -> bool:
        return bool(self._ask(self.dialect.output.query, channel))

    def _voltage_setting_v(self, channel: int) -> float:
        return self._ask(self.dialect.voltage.query, channel)

    def _can_clear(self) -> bool:
        return bool(self.dialect.clear)

    def _write_over_voltage(self, channel: int, over_voltage_v: float) -> None:
        self._prepare_to_arm(channel)
        if level := self.dialect.over_voltage:
            self._set_level(level, channel, f"{over_voltage_v:.2f}", "over-voltage limit")

    def _write_current_limits(self, channel: int, current_limit_a: float) -> None:
        dialect = self.dialect
        self._set_level(dialect.current_limit, channel, f"{current_limit_a:.3f}", "current limit")
        if dialect.over_current:
            level = f"{current_limit_a * OVER_CURRENT_FRACTION:.3f}"
            self._set_level(dialect.over_current, channel, level, "over-current limit")
        for enable in dialect.enables:
            self._set_switch(enable, channel, True)

    def _prepare_to_arm(self, channel: int) -> None:
        """For a model that needs more than its dialect says."""

    def _switch_on(self, channel: int) -> None:
        self._send_switch(self.dialect.output, channel, True)

    def _switch_off(self, channel: int) -> None:
        self._set_switch(self.dialect.output, channel, False)

    def _send_clear(self, channel: int) -> None:
        for command in self.dialect.clear:
            self._talk.send(command.format(c=channel))

    def _send_switch(self, switch: Setting, channel: int, on: bool) -> str:
        command = switch.command.format(c=channel, v=self.dialect.switch_words[on])
        self._talk.send(command)
        return command

    def _set_switch(self, switch: Setting, channel: int, on: bool) -> None:
        command = self._send_switch(switch, channel, on)
        if bool(self._ask(switch.query, channel)) != on:
            raise self._refusal(f"{command!r} had no effect{self._explanation()}")

    def _write_voltage(self, channel: int, voltage_v: float) -> None:
        level = f"{abs(voltage_v):.3f}"
        self._set_level(
            self.dialect.voltage, channel, level, "voltage", _COARSEST_VOLTAGE_ROUNDING_V
        )

    def _set_level(
        self,
        level: Setting,
        channel: int,
        value: str,
        what: str,
        coarsest_rounding: float = _COARSEST_LIMIT_ROUNDING,
    ) -> None:
        """The readback must agree to the last digit that the supply prints."""
        self._talk.send(level.command.format(c=channel, v=value))
        reply = self._talk.query(level.query.template.format(c=channel))
        kept = level.query.parse(reply)
        decimals = re.search(r"\.(\d+)[VA]?$", reply)
        rounding = min(0.51 * 10.0 ** -len(decimals[1]), coarsest_rounding) if decimals else 0.0
        if abs(kept - float(value)) > max(rounding, _ROUNDING):
            where = f" of channel {channel}" if channel else ""
            raise self._refusal(
                f"the {what}{where} was set to {value}, but reads back as {kept:g}"
                f"{self._explanation()}"
            )

    def _take_errors(self) -> list[str]:
        errors: list[str] = []
        while self.dialect.error_query and len(errors) < _MOST_QUEUED_ERRORS:
            reply = self._talk.query(self.dialect.error_query)
            if not re.match(r"[+-]?[1-9]", reply):
                break
            errors.append(reply)
            if self.dialect.gap_s and len(errors) == 4:
                break  # A slow supply must not hold up the caller for seconds.
        return errors

    def _explanation(self) -> str:
        errors = self._take_errors()
        return f" (the supply reports {errors[-1]})" if errors else ""
