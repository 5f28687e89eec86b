"""A person at an oven with no remote interface."""

import re
from typing import Any

from pydantic import Field

from instruments.answers import NO, TRIES, YES, is_confirmed
from instruments.chambers.common import CheckedChamber, StatedRange, credible
from instruments.errors import NotConfirmed
from instruments.links.base import LinkStyle
from instruments.rehearsal import tell_rehearsal
from instruments.roles import ChamberReading, DriverContext, Identity

_TEMPERATURE = re.compile(r"([+-]?[0-9]+(?:[.,][0-9]+)?)\s*°?\s*c?")
# Further than this from the target, an answer is more likely a slip or °F than a settled oven.
_BELIEVABLE_ERROR_C = 10.0


class OperatorOvenSettings(StatedRange):
    label: str = ""
    room_c: float = Field(23.0, ge=0, le=50)
    rehearsal_folder: str = ""
    """Set by `burnin sim`, whose simulated oven does what is attested."""


class OperatorOven(CheckedChamber):
    """Until someone attests otherwise, the oven reads as off and at room temperature."""

    link_style = LinkStyle("none")
    settings_model = OperatorOvenSettings
    attested = True
    resolution_c = 1.0
    settings: OperatorOvenSettings

    def __init__(self, link: Any, settings: OperatorOvenSettings, context: DriverContext) -> None:
        super().__init__(link, settings, context)
        self._temperature_c = self._setpoint_c = settings.room_c
        # None until attested: an earlier process may have left the oven on.
        self._running: bool | None = None
        self._is_at_setpoint = True
        self._expected_c: tuple[float, float] | None = None

    def connect(self) -> Identity:
        simulated = bool(self.settings.rehearsal_folder)
        return Identity("operator", "manual oven", self.settings.label, simulated=simulated)

    def close(self) -> None:
        """There is no link, and what was attested still stands."""

    def facts(self) -> dict[str, str]:
        return {"readings": "attested by the operator, not measured"}

    def temperature_range_c(self) -> tuple[float, float]:
        return self.settings.min_c, self.settings.max_c

    def arm(self, low_c: float, high_c: float) -> None:
        self._require_limits_in_order(low_c, high_c)

    def set_temperature(self, temperature_c: float) -> None:
        self._require_in_range(temperature_c)
        if self._running and (temperature_c != self._setpoint_c or not self._is_at_setpoint):
            self._temperature_c = self._have_it_reach(temperature_c, "")
        self._setpoint_c = temperature_c
        if self._running:
            self._tell_rehearsal()

    def expect(self, low_c: float, high_c: float) -> None:
        self._expected_c = low_c, high_c

    def start(self) -> None:
        if not self._running:
            self._running = None
            self._temperature_c = self._have_it_reach(self._setpoint_c, " and switch it on")
            self._running = True
            self._tell_rehearsal()

    def stop(self) -> None:
        if self._running is False:
            return
        if not is_confirmed(self.context.ask, f"Switch {self.context.name} off, then answer yes."):
            raise self._unconfirmed("did not confirm that it is off")
        self._running = False
        self._tell_rehearsal()

    def read(self) -> ChamberReading:
        return ChamberReading(self._temperature_c, self._setpoint_c, bool(self._running))

    def _have_it_reach(self, target_c: float, also: str) -> float:
        question = (
            f"Set {self.context.name} to {target_c:g} °C{also}. When it has settled, "
            f"type the temperature that it shows in °C, or yes if that is {target_c:g}."
        )
        # If the question is withdrawn, the oven may be anywhere on its way.
        self._is_at_setpoint = False
        shown_c = self._attested_c(question, target_c)
        self._is_at_setpoint = True
        return shown_c

    def _attested_c(self, question: str, target_c: float) -> float:
        warning, queried_c = "", None
        for _ in range(TRIES):
            answer = self.context.ask(warning + question).strip().lower()
            if answer in NO:
                break
            if answer in YES:
                return target_c
            match = _TEMPERATURE.fullmatch(answer.replace("−", "-"))
            shown_c = credible(float(match[1].replace(",", "."))) if match else None
            if shown_c is None:
                warning = "That was not a temperature. "
            elif expected_c := self._expected_c:
                if expected_c[0] <= shown_c <= expected_c[1]:
                    return shown_c
                warning = (
                    f"{shown_c:g} °C is not from {expected_c[0]:g} to {expected_c[1]:g} °C. "
                    "Correct it if it was mistyped, and otherwise wait or adjust the oven. "
                )
            elif abs(shown_c - target_c) <= _BELIEVABLE_ERROR_C or shown_c == queried_c:
                return shown_c
            else:
                warning = f"{shown_c:g} is far from the target; type it again if it is right. "
                queried_c = shown_c
        raise self._unconfirmed(f"did not confirm {target_c:g} °C")

    def _tell_rehearsal(self) -> None:
        tell_rehearsal(self.settings.rehearsal_folder, 0, self.read())

    def _unconfirmed(self, reason: str) -> NotConfirmed:
        return NotConfirmed(f"{self.context.name}: the operator {reason}")
