"""A person at a supply that has no remote interface."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from pydantic import Field, PositiveInt

from instruments.answers import is_confirmed
from instruments.errors import NotConfirmed
from instruments.links.base import LinkStyle
from instruments.rehearsal import tell_rehearsal
from instruments.roles import DriverContext, Identity, RailReading
from instruments.supplies.limits import RatedSupply, RatingSettings, SupplySettings


class OperatorSupplySettings(SupplySettings):
    ratings: dict[PositiveInt, RatingSettings] = Field(min_length=1)
    label: str = ""
    """Stands for a serial number."""
    rehearsal_folder: str = ""
    """Set by `burnin sim`, whose simulated supply does what is attested."""


@dataclass
class _Rail:
    voltage_v: float = 0.0
    current_limit_a: float = 0.0
    on: bool = False
    """As last attested."""
    certain: bool = False
    """False at first, when an earlier process may have left it on, and after a request fails."""


class OperatorSupply(RatedSupply):
    """Settings made while a channel is off are saved up for the request to switch it on.

    Nothing is measured. A channel reads as off until someone attests otherwise, and its current
    always reads as 0.
    """

    link_style = LinkStyle("none")
    settings_model = OperatorSupplySettings
    attested = True

    def __init__(self, link: Any, settings: Any, context: DriverContext) -> None:
        super().__init__(link, settings, context)
        self._learn_ratings({}, "a manual supply")
        self._rails = {channel: _Rail() for channel in self._ratings}

    def connect(self) -> Identity:
        simulated = bool(self.settings.rehearsal_folder)
        return Identity("operator", "manual supply", self.settings.label, simulated=simulated)

    def close(self) -> None:
        """There is no link, and what was attested still stands."""

    def facts(self) -> dict[str, str]:
        return {**super().facts(), "readings": "attested by the operator; current is not measured"}

    def arm(self, channel: int, over_voltage_v: float, current_limit_a: float) -> None:
        self._check_limits(channel, over_voltage_v, current_limit_a)
        rail = self._rails[channel]
        if rail.on and current_limit_a != rail.current_limit_a:
            self._have_done(channel, f"set the current limit to {current_limit_a:g} A", on=True)
        rail.current_limit_a = current_limit_a
        self._tell_rehearsal(channel)

    def set_voltage(self, channel: int, voltage_v: float) -> None:
        self._check_voltage(channel, voltage_v)
        rail = self._rails[channel]
        if rail.on and voltage_v != rail.voltage_v:
            self._have_done(channel, f"set {voltage_v:g} V, leaving the output on", on=True)
        rail.voltage_v = voltage_v
        self._tell_rehearsal(channel)

    def switch(self, channel: int, on: bool) -> None:
        self._rating(channel)
        rail = self._rails[channel]
        if rail.certain and rail.on == on:
            return
        limit = f" with a {rail.current_limit_a:g} A limit" if rail.current_limit_a else ""
        energise = f"set {rail.voltage_v:g} V{limit}, and only then switch the output on"
        self._have_done(channel, energise if on else "switch the output off", on)
        self._tell_rehearsal(channel)

    def clear_trip(self, channel: int) -> None:
        self.switch(channel, False)

    def read(self, channels: Sequence[int]) -> Sequence[RailReading]:
        readings = []
        for channel in channels:
            self._rating(channel)
            rail = self._rails[channel]
            voltage_v = rail.voltage_v if rail.on else 0.0
            readings.append(
                RailReading(voltage_v, 0.0, rail.voltage_v, rail.current_limit_a, rail.on)
            )
        return readings

    def _tell_rehearsal(self, channel: int) -> None:
        if self._rails[channel].certain:
            tell_rehearsal(self.settings.rehearsal_folder, channel, self.read([channel])[0])

    def _have_done(self, channel: int, action: str, on: bool) -> None:
        """Without a yes, the channel's state is unknown, and the next switching asks again."""
        rail = self._rails[channel]
        rail.certain = False
        question = f"On {self.context.name}, channel {channel}: {action}. Then answer yes."
        if not is_confirmed(self.context.ask, question):
            raise NotConfirmed(
                f"{self.context.name}: the operator did not confirm, "
                f"for channel {channel}: {action}"
            )
        rail.on, rail.certain = on, True
