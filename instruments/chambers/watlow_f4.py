"""Watlow F4 (F4S, F4D) over Modbus RTU, channel 1."""

from typing import Any, NamedTuple

from pydantic import Field

from instruments.chambers.common import PROGRAM_RUNNING, CheckedChamber, Unit, credible
from instruments.chambers.paced_modbus import PacedModbusLink
from instruments.errors import LinkError
from instruments.links.base import LinkStyle, ModbusLink
from instruments.roles import ChamberReading, DriverContext, DriverSettings, Identity, Protection

SIMULATED_SOFTWARE = (0x5349, 0x4D00)
"""What a simulator gives as its software number and revision: the bytes of "SIM"."""

_INPUT, _INPUT_ERROR, _ALARM_STATUS = 100, 101, 102
_STATE, _PROFILE_ACTIVE = 200, (2, 3)
_SETPOINT, _ALARM_LOW, _ALARM_HIGH = 300, 302, 303
_MIN_SETPOINT, _MAX_SETPOINT, _DECIMALS, _INPUT_QUANTITY = 602, 603, 606, 608
_UNITS = 901
_FIRST_EVENT, _EVENT_SPACING = 2000, 10
_FIRST_INPUT_STATE, _INPUT_STATE_SPACING = 201, 12
_FIRST_ACTIVE_LEVEL, _ACTIVE_LEVEL_SPACING = 1061, 2
_LARGEST = 32767
_CHECK_MODEL = "check that it is a Watlow F4"
_USE_ONE_DECIMAL = "set the decimal point of analog input 1 to 0.0 at its panel"


class WatlowF4Settings(DriverSettings):
    event: int = Field(ge=1, le=8, description="the event output that runs the chamber")
    process_alarm: bool = False
    limit_input: int | None = Field(None, ge=1, le=4)


class _Scale(NamedTuple):
    unit: Unit
    decimals: int

    def to_c(self, counts: int) -> float:
        return self.unit.to_c(counts / 10.0**self.decimals)

    def to_counts(self, temperature_c: float) -> int:
        return round(self.unit.from_c(temperature_c) * 10.0**self.decimals)


class WatlowF4(CheckedChamber):
    link_style = LinkStyle("modbus", usual_port="serial")
    settings_model = WatlowF4Settings
    link: ModbusLink
    settings: WatlowF4Settings

    def __init__(self, link: Any, settings: WatlowF4Settings, context: DriverContext) -> None:
        super().__init__(PacedModbusLink(link, context.clock), settings, context)
        self._event = _FIRST_EVENT + _EVENT_SPACING * (settings.event - 1)

    def connect(self) -> Identity:
        self.link.open()
        model, serial_1, serial_2, software, revision = (self._get(n) & 0xFFFF for n in range(5))
        if self._get(_INPUT_QUANTITY) != 0:
            raise self._refusal("its input 1 is not set up as a temperature")
        # The scale is left until it is needed: trouble with it must not prevent a stop.
        low, high = self._get(_MIN_SETPOINT), self._get(_MAX_SETPOINT)
        if low >= high:
            raise self._refusal(f"its setpoint limits read {low} to {high}; {_CHECK_MODEL}")
        return Identity(
            "Watlow",
            f"F4 ({model})",
            f"{serial_1}-{serial_2}",
            f"{software}.{revision}",
            simulated=(software, revision) == SIMULATED_SOFTWARE,
        )

    def protections(self) -> frozenset[Protection]:
        return frozenset({Protection.TEMPERATURE_ALARM} if self.settings.process_alarm else ())

    def facts(self) -> dict[str, str]:
        unit, decimals = self._scale()
        return {"wire units": unit.value, "decimal places": str(decimals)}

    def temperature_range_c(self) -> tuple[float, float]:
        scale, (low, high) = self._get_scaled(_MIN_SETPOINT, _MAX_SETPOINT)
        return round(scale.to_c(low), 3), round(scale.to_c(high), 3)

    def arm(self, low_c: float, high_c: float) -> None:
        self._require_limits_in_order(low_c, high_c)
        if not self.settings.process_alarm:
            return
        limits = [("high alarm limit", _ALARM_HIGH, high_c), ("low alarm limit", _ALARM_LOW, low_c)]
        scale, (old_low,) = self._get_scaled(_ALARM_LOW)
        # In the order that keeps the low limit below the high one throughout.
        for limit in limits if high_c > scale.to_c(old_low) else reversed(limits):
            self._put_c(*limit)

    def set_temperature(self, temperature_c: float) -> None:
        self._require_in_range(temperature_c)
        if self._get(_STATE) in _PROFILE_ACTIVE:
            raise self._refusal(f"{PROGRAM_RUNNING}; end it at the panel")
        self._put_c("setpoint", _SETPOINT, temperature_c)

    def start(self) -> None:
        self._switch(True)

    def stop(self) -> None:
        self._switch(False)

    def read(self) -> ChamberReading:
        scale, (actual, setpoint, lowest) = self._get_scaled(_INPUT, _SETPOINT, _MIN_SETPOINT)
        sensor_works = self._get(_INPUT_ERROR) == 0 and abs(actual) < _LARGEST
        running = self._is_running()
        alarms = []
        if self.settings.process_alarm and self._get(_ALARM_STATUS) != 0:
            alarms.append("alarm 1 is active")
        if self._limit_has_tripped():
            alarms.append("the limit controller has tripped")
        if self._get(_STATE) in _PROFILE_ACTIVE:
            alarms.append(PROGRAM_RUNNING)
        if running and setpoint < lowest:
            alarms.append("the control loop is off")
        temperature_c = credible(scale.to_c(actual)) if sensor_works else None
        return ChamberReading(temperature_c, scale.to_c(setpoint), running, tuple(alarms))

    def _limit_has_tripped(self) -> bool:
        if self.settings.limit_input is None:
            return False
        index = self.settings.limit_input - 1
        state = self._get(_FIRST_INPUT_STATE + _INPUT_STATE_SPACING * index)
        return state == self._get(_FIRST_ACTIVE_LEVEL + _ACTIVE_LEVEL_SPACING * index)

    def _is_running(self) -> bool:
        return self._get(self._event) == 1

    def _switch(self, on: bool) -> None:
        if self._is_running() != on:
            self._put(self._event, int(on))
            self._await_running(on, self._is_running)

    def _scale(self) -> _Scale:
        units, decimals = self._get(_UNITS), self._get(_DECIMALS)
        if units not in (0, 1) or not 0 <= decimals <= 3:
            raise self._refusal(
                f"its units read {units} and its decimal places {decimals}; {_CHECK_MODEL}"
            )
        if decimals == 0:
            raise self._refusal(
                f"it is set to whole degrees, too coarse for a ramp; {_USE_ONE_DECIMAL}"
            )
        return _Scale(Unit.CELSIUS if units else Unit.FAHRENHEIT, decimals)

    def _get_scaled(self, *addresses: int) -> tuple[_Scale, list[int]]:
        scale = self._scale()
        counts = [self._get(address) for address in addresses]
        if self._scale() != scale:
            raise LinkError(f"{self.context.name}: its units or decimals changed mid-exchange")
        return scale, counts

    def _put_c(self, what: str, address: int, temperature_c: float) -> None:
        scale, (kept,) = self._get_scaled(address)
        counts = scale.to_counts(temperature_c)
        if abs(counts) > _LARGEST:
            raise self._refusal(
                f"{temperature_c:g} °C does not fit in {scale.decimals} decimal places; "
                f"{_USE_ONE_DECIMAL}"
            )
        if counts != kept:
            self._put(address, counts)
            scale, (kept,) = self._get_scaled(address)
        self._require_kept(what, temperature_c, scale.to_c(kept))

    def _get(self, address: int) -> int:
        word = self.link.read_registers(address, 1)[0]
        return word - 0x10000 if word > _LARGEST else word

    def _put(self, address: int, value: int) -> None:
        self.link.write_register(address, value & 0xFFFF)
