"""Watlow F4T over Modbus, Data Map 1. Addresses are zero-based holding registers."""

import math
import struct
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

from pydantic import Field

from instruments.chambers.common import CheckedChamber, Pacer, Unit, credible
from instruments.errors import InstrumentError, LinkError
from instruments.links.base import LinkStyle, ModbusLink
from instruments.roles import ChamberReading, DriverContext, DriverSettings, Identity, Protection
from instruments.scpi import SIMULATED_SERIAL_PREFIX

_HARDWARE_ID, _F4T_ID = 0, 124
_FIRMWARE = (4, 6, 8)
_SERIAL = 12
_PART_NUMBER, _PART_NUMBER_LENGTH = 16, 15
_WIRE_UNITS = {"ethernet": 6730, "serial": 14080}
_UNITS = {15: Unit.CELSIUS, 30: Unit.FAHRENHEIT}

# Loop 1.
_LOOP_STRIDE = 160
_MODE, _MIN_SETPOINT, _MAX_SETPOINT, _SETPOINT = 2730, 2774, 2776, 2782
_RAMP_ACTION, _WORKING_SETPOINT, _ACTIVE_MODE, _PROCESS_VALUE = 2794, 2810, 2814, 2820
_BLOCK_LENGTH = _PROCESS_VALUE + 2 - _MIN_SETPOINT

_EVENTS = (16594, 16596, 16598, 16600, 16822, 16824, 16826, 16828)
_SOFT_KEY, _KEY_DOWN = 6850, 1457
_FIRST_DIGITAL_POINT = 33718
_PROFILE_STATE, _PROFILE_ACTIVE = 16568, (149, 146)

# Alarm 1.
_ALARM_STRIDE = 100
_ALARM_TYPE, _ALARM_HIGH, _ALARM_LOW, _ALARM_STATE = 1330, 1334, 1336, 1356
_PROCESS_ALARM = 76
_NOT_IN_ALARM = (61, 88, 12)

_AUTO, _NONE, _OFF, _ON = 10, 61, 62, 63

_FLOAT = struct.Struct("<f")
_WORDS = struct.Struct("<HH")


class WatlowF4TSettings(DriverSettings):
    run_control: Literal["event", "espec-key"] = Field(
        description='how the chamber\'s maker wired run and stop: "event" or "espec-key"'
    )
    event: int = Field(1, ge=1, le=8)
    running_module: int = Field(1, ge=1, le=6)
    running_point: int = Field(1, ge=1, le=6)
    key_settle_s: float = Field(3.0, ge=1, le=30)
    interface: Literal["ethernet", "serial"] | None = None
    loop: int = Field(1, ge=1, le=4)
    # No default: a maker may have given any alarm block a job of its own.
    alarm: int | None = Field(None, ge=1, le=14)
    limit_slot: int | None = Field(None, ge=1, le=6)
    sensor_error_register: int | None = Field(None, ge=0, le=65535)


class _LoopWords(NamedTuple):
    """One look at the control loop, not yet decoded."""

    witness: Sequence[int]
    """Words that stay the same unless the word order is changed."""
    setpoint: Sequence[int]
    working_setpoint: Sequence[int]
    mode: int
    process_value: Sequence[int]


class WatlowF4T(CheckedChamber):
    """Follows the wire's units and word order, and changes neither: others may rely on them."""

    link_style = LinkStyle("modbus")
    settings_model = WatlowF4TSettings
    resolution_c = 0.01
    link: ModbusLink
    settings: WatlowF4TSettings

    def __init__(self, link: Any, settings: WatlowF4TSettings, context: DriverContext) -> None:
        super().__init__(link, settings, context)
        self._loop = _LOOP_STRIDE * (settings.loop - 1)
        self._alarm = _ALARM_STRIDE * ((settings.alarm or 1) - 1)
        self._running_register = (
            _EVENTS[settings.event - 1]
            if settings.run_control == "event"
            else _FIRST_DIGITAL_POINT
            + 240 * (settings.running_module - 1)
            + 40 * (settings.running_point - 1)
        )
        self._key = Pacer(context.clock)
        self._unit_registers: list[int] = []
        self._unit = Unit.CELSIUS
        self._low_word_first = True
        self._reads_block = False
        self._witness: Sequence[int] = ()

    def connect(self) -> Identity:
        self.link.open()
        # An earlier connection, or an earlier process, may just have pressed the key.
        self._key.hold(self.settings.key_settle_s)
        self._learn_word_order()
        self._unit_registers = self._find_unit_registers()
        self._unit = self._read_unit()
        self._reads_block = self._block_is_readable()
        self._witness = ()
        words = self.link.read_registers(_PART_NUMBER, _PART_NUMBER_LENGTH)
        part_number = "".join(chr(word) for word in words if 32 < word < 127)
        firmware = ".".join(str(self._read_int(address)) for address in _FIRMWARE)
        if part_number.startswith(SIMULATED_SERIAL_PREFIX):
            return Identity("Watlow", "F4T", part_number, firmware, simulated=True)
        return Identity("Watlow", part_number or "F4T", str(self._read_int(_SERIAL)), firmware)

    def protections(self) -> frozenset[Protection]:
        return frozenset({Protection.TEMPERATURE_ALARM} if self.settings.alarm else ())

    def facts(self) -> dict[str, str]:
        ramps = self._read_word(_RAMP_ACTION + self._loop) != _OFF
        return {
            "wire units": self._read_unit().value,
            "word order": "low word first" if self._low_word_first else "high word first",
            "run control": self.settings.run_control,
            "controller's own ramp": "on, which slows a ramp from the host" if ramps else "off",
        }

    def temperature_range_c(self) -> tuple[float, float]:
        low_c, high_c = self._read_c(_MIN_SETPOINT + self._loop, _MAX_SETPOINT + self._loop)
        # Rounded, so that a float32 in °F does not put a chamber's own limit out of range.
        return round(low_c, 3), round(high_c, 3)

    def arm(self, low_c: float, high_c: float) -> None:
        self._require_limits_in_order(low_c, high_c)
        if self.settings.alarm is None:
            return
        limits = [("high alarm limit", _ALARM_HIGH, high_c), ("low alarm limit", _ALARM_LOW, low_c)]
        if high_c <= self._read_c(_ALARM_LOW + self._alarm)[0]:
            limits.reverse()
        for what, address, limit_c in limits:
            self._write_c(what, address + self._alarm, limit_c)
        self._write_word("alarm type", _ALARM_TYPE + self._alarm, _PROCESS_ALARM)

    def set_temperature(self, temperature_c: float) -> None:
        self._require_in_range(temperature_c)
        if self._profile_is_active():
            raise self._refusal("a profile is running; end it at the panel")
        self._write_c("setpoint", _SETPOINT + self._loop, temperature_c)

    def start(self) -> None:
        self._write_word("control mode", _MODE + self._loop, _AUTO)
        self._switch(True)

    def stop(self) -> None:
        self._switch(False)

    def read(self) -> ChamberReading:
        loop = self._read_loop()
        if self._read_unit() is not self._unit or loop.witness != self._witness:
            loop = self._read_loop_afresh()
        to_c = self._unit.to_c
        setpoint_c = to_c(self._decode(loop.setpoint))
        if not math.isfinite(setpoint_c):
            raise LinkError(f"{self.context.name}: the setpoint reads as {setpoint_c}")
        temperature_c = credible(to_c(self._decode(loop.process_value)))
        error_register = self.settings.sensor_error_register
        if error_register is not None and self._read_word(error_register) != _NONE:
            temperature_c = None
        running = self._is_running()
        return ChamberReading(temperature_c, setpoint_c, running, self._alarms(loop, running))

    def _alarms(self, loop: _LoopWords, running: bool) -> tuple[str, ...]:
        alarms: tuple[str, ...] = ()
        alarm, slot = self.settings.alarm, self.settings.limit_slot
        if alarm and self._read_word(_ALARM_STATE + self._alarm) not in _NOT_IN_ALARM:
            alarms += (f"alarm {alarm} is active",)
        if slot and self._limit_has_tripped(60 * (slot - 1)):
            alarms += (f"the limit controller in slot {slot} has tripped",)
        if running and loop.mode != _AUTO:
            alarms += ("the control loop is not in automatic mode",)
        if loop.working_setpoint != loop.setpoint and self._profile_is_active():
            alarms += ("a profile has taken over the setpoint",)
        return alarms

    def _limit_has_tripped(self, offset: int) -> bool:
        return (
            self._read_word(11250 + offset) == 28
            or self._read_word(11288 + offset) != _NONE
            or self._read_word(11264 + offset) == 32
        )

    def _profile_is_active(self) -> bool:
        try:
            return self._read_word(_PROFILE_STATE) in _PROFILE_ACTIVE
        except LinkError:
            raise
        except InstrumentError:
            return False  # Profiles are an option.

    def _is_running(self) -> bool:
        return self.link.read_registers(self._running_register, 1)[0] == _ON

    def _switch(self, on: bool) -> None:
        if self.settings.run_control == "event":
            self._write_word(
                f"event {self.settings.event}", self._running_register, _ON if on else _OFF
            )
            return
        # One press both starts and stops, so the state counts only once any press has taken effect.
        self._key.wait()
        if self._is_running() != on:
            try:
                self.link.write_register(_SOFT_KEY, _KEY_DOWN)
            finally:
                self._key.hold(self.settings.key_settle_s)
            self._await_running(on, self._is_running, self.settings.key_settle_s)
            self._key.release()

    def _read_loop(self) -> _LoopWords:
        if not self._reads_block:
            return self._read_loop_piecemeal()
        words = self.link.read_registers(_MIN_SETPOINT + self._loop, _BLOCK_LENGTH)
        # The setpoint limits, then 2782, 2810, 2814 and 2820.
        return _LoopWords(words[:4], words[8:10], words[36:38], words[40], words[46:])

    def _read_loop_piecemeal(self) -> _LoopWords:
        read = self.link.read_registers
        return _LoopWords(
            setpoint=read(_SETPOINT + self._loop, 2),
            working_setpoint=read(_WORKING_SETPOINT + self._loop, 2),
            mode=self._read_word(_ACTIVE_MODE + self._loop),
            process_value=read(_PROCESS_VALUE + self._loop, 2),
            witness=read(_HARDWARE_ID, 2),
        )

    def _read_loop_afresh(self) -> _LoopWords:
        self._witness = ()
        self._learn_format()
        loop = self._read_loop()
        self._require_same_format()
        self._witness = loop.witness
        return loop

    def _block_is_readable(self) -> bool:
        """Whether one request may span unassigned registers, which no manual promises."""
        try:
            words = self.link.read_registers(_MIN_SETPOINT + self._loop, _BLOCK_LENGTH)
        except LinkError:
            raise
        except InstrumentError:
            return False
        loop = self._read_loop_piecemeal()
        return (
            list(words[8:10]) == list(loop.setpoint)
            and words[40] == loop.mode
            and abs(self._decode(words[46:]) - self._decode(loop.process_value)) < 1.0
        )

    def _learn_word_order(self) -> None:
        words = tuple(self.link.read_registers(_HARDWARE_ID, 2))
        if words not in ((_F4T_ID, 0), (0, _F4T_ID)):
            raise self._refusal(
                f"this is not a Watlow F4T on Data Map 1 (its hardware id reads {words}); "
                "check the address, and set the controller's Modbus data map to 1"
            )
        self._low_word_first = words[0] == _F4T_ID

    def _find_unit_registers(self) -> list[int]:
        if self.settings.interface:
            return [_WIRE_UNITS[self.settings.interface]]
        try:
            has_serial_port = self._read_word(_WIRE_UNITS["serial"]) in _UNITS
        except LinkError:
            raise
        except InstrumentError:
            has_serial_port = False
        return list(_WIRE_UNITS.values()) if has_serial_port else [_WIRE_UNITS["ethernet"]]

    def _read_unit(self) -> Unit:
        code = self.link.read_registers(self._unit_registers[0], 1)[0]
        if len(self._unit_registers) > 1 and self._read_word(self._unit_registers[1]) != code:
            raise self._refusal(
                "its Ethernet and serial ports use different temperature units; "
                'say which one is connected with interface = "ethernet" or "serial" in its settings'
            )
        if code not in _UNITS:
            raise self._refusal(f"its temperature units read as the unknown code {code}")
        return _UNITS[code]

    def _learn_format(self) -> None:
        self._learn_word_order()
        self._unit = self._read_unit()

    def _require_same_format(self) -> None:
        before = self._unit, self._low_word_first
        self._learn_format()
        if before != (self._unit, self._low_word_first):
            raise LinkError(f"{self.context.name}: its units or word order changed mid-exchange")

    def _read_c(self, *addresses: int) -> list[float]:
        self._learn_format()
        values = [self._decode(self.link.read_registers(address, 2)) for address in addresses]
        self._require_same_format()
        return [self._unit.to_c(value) for value in values]

    def _write_c(self, what: str, address: int, temperature_c: float) -> None:
        # Only on change, in case each write wears the controller's memory.
        if abs(self._read_c(address)[0] - temperature_c) < 1e-3:
            return
        words = _WORDS.unpack(_FLOAT.pack(self._unit.from_c(temperature_c)))
        self.link.write_registers(address, words if self._low_word_first else words[::-1])
        self._require_same_format()
        self._require_kept(what, temperature_c, self._read_c(address)[0])

    def _write_word(self, what: str, address: int, value: int) -> None:
        if self._read_word(address) == value:
            return
        self.link.write_register(address, value)
        kept = self._read_word(address)
        if kept != value:
            raise self._refusal(f"{what} was set to {value} but reads back as {kept}")

    def _read_word(self, address: int) -> int:
        return self.link.read_registers(address, 1)[0]

    def _read_int(self, address: int) -> int:
        words = self.link.read_registers(address, 2)
        low, high = words if self._low_word_first else words[::-1]
        return high << 16 | low

    def _decode(self, words: Sequence[int]) -> float:
        low, high = words if self._low_word_first else words[::-1]
        value: float = _FLOAT.unpack(_WORDS.pack(low, high))[0]
        return value
