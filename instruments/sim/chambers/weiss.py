"""A Weiss LabEvent chamber on SimServ."""

from instruments.clock import Clock
from instruments.sim.chambers.base import LineChamberSimulator, finite
from instruments.sim.oven import Oven

_SEPARATOR = "\xb6"
_SET_SETPOINT, _ACTUAL, _SET_OUTPUT, _STOP_PROGRAM = "11001", "11004", "14001", "19015"
_UNKNOWN, _BAD_ARGUMENTS, _UNREADABLE = "-5", "-6", "-8"
_MESSAGES = ("Door open", "Temperature limit exceeded", "Temperature sensor broken")
_MESSAGE_TYPES = (2, 1, 1)


class WeissSimServSimulator(LineChamberSimulator):
    def __init__(
        self,
        oven: Oven,
        clock: Clock,
        serial: str = "SIM0001",
        *,
        fahrenheit: bool = False,
        degree_sign: str | None = "\xb0",
        says_read_failed: bool = False,
    ) -> None:
        """`degree_sign` is its bytes as Latin-1, or None if the unit query is unknown."""
        super().__init__(oven, clock, serial)
        self.fahrenheit = fahrenheit
        self.degree_sign = degree_sign
        self.says_read_failed = says_read_failed
        self.program_running = False
        self._outputs = dict.fromkeys(range(2, 9), 0)

    def _answer(self, line: str) -> str:
        command, *arguments = line.split(_SEPARATOR)
        if command == _ACTUAL and self.oven.sensor_open:
            return f"1{_SEPARATOR}read failed" if self.says_read_failed else _UNREADABLE
        try:
            if arguments[:1] != ["1"]:
                return _BAD_ARGUMENTS if command.isdecimal() else _UNKNOWN
            if command == _STOP_PROGRAM:
                self.oven.running &= not self.program_running
                self.program_running = False
                return "1"
            if command in (_SET_SETPOINT, _SET_OUTPUT):
                self._apply(command, int(arguments[1]), finite(arguments[2]))
                return "1"
            value = self._value(command, int(arguments[1]) if arguments[1:] else 0)
        except (ValueError, LookupError):
            return _BAD_ARGUMENTS
        return _UNKNOWN if value is None else f"1{_SEPARATOR}{value}"

    def _apply(self, command: str, index: int, value: float) -> None:
        if command == _SET_SETPOINT:
            if index != 1 or not self._reaches(self._from_wire(value)):
                raise ValueError(value)
            self.oven.setpoint_c = self._from_wire(value)
        elif value not in (0, 1) or index not in (1, *self._outputs):
            raise ValueError(value)
        elif index == 1:
            self.oven.running = bool(value) or self.program_running
        else:
            self._outputs[index] = int(value)

    def _value(self, command: str, index: int) -> object:
        """Return None for an unknown command, and raise KeyError for a bad index."""
        oven = self.oven
        active = [oven.door_open, oven.in_alarm(), oven.sensor_open]
        unindexed = {
            "10012": 1 + 2 * oven.running + 4 * active[0] + 8 * any(active[1:]),
            "17002": len(_MESSAGES),
            "19210": int(self.program_running),
        }
        if command in unindexed:
            return unindexed[command]
        temperatures_c = {
            "11002": oven.setpoint_c,
            _ACTUAL: oven.sensor_c() or 0.0,
            "11007": oven.min_c,
            "11009": oven.max_c,
            "11014": oven.min_c - 5 if oven.alarm_low_c is None else oven.alarm_low_c,
            "11015": oven.max_c + 5 if oven.alarm_high_c is None else oven.alarm_high_c,
        }
        lists: dict[str, list[object]] = {
            **{name: [f"{self._to_wire(value):.2f}"] for name, value in temperatures_c.items()},
            "99997": ["LabEvent T/210/70/5", 2019, self.serial],
            "14003": [int(oven.running), *self._outputs.values()],
            "14010": [f"Output {number - 1}" for number in self._outputs],
            "17005": [*_MESSAGE_TYPES],
            "17007": [*_MESSAGES],
            "17009": [*map(int, active)],
        }
        if self.degree_sign is not None:
            lists["11023"] = [self.degree_sign + ("F" if self.fahrenheit else "C")]
        return dict(enumerate(lists[command], 1))[index] if command in lists else None
