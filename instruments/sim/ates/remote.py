"""The remote port of a made-up ATE. Its commands are those of no real model."""

from collections.abc import Callable, Mapping
from typing import Any, ClassVar

from instruments.clock import Clock
from instruments.sim.scpi import Handler, Request, ScpiError, ScpiSimulator

TEST_S = 1800.0
# Replies are text, so this holds the datalog's place until they are bytes.
_BLOCK = "<datalog>"


class AteSimulator(ScpiSimulator):
    """It says DONE and keeps its datalog until the next test starts."""

    driver_settings: ClassVar[dict[str, Any]] = {
        "load": ['PROGram:LOAD "SDRAM"', "TEMPerature {temperature_c}"],
        "start": "INITiate",
        "poll": "STATe?",
        "idle": "IDLE",
        "busy": "TESTING",
        "done": "DONE",
        "fetch": "FETCh?",
        "errors": "SYSTem:ERRor?",
    }

    def __init__(
        self, datalog_at: Callable[[float], bytes], clock: Clock, serial: str = "SIM0001"
    ) -> None:
        """`datalog_at` tests the parts at a temperature in °C."""
        super().__init__()
        self.tests_started = 0
        self._datalog_at = datalog_at
        self._clock = clock
        self._serial = serial
        self._loaded = False
        self._temperature_c = 25.0
        self._done_at_s: float | None = None
        self._datalog = b""

    def commands(self) -> Mapping[str, Handler]:
        return {
            **super().commands(),
            "*IDN?": lambda request: f"sdram-burnin,Simulated ATE,{self._serial},1",
            "PROGram:LOAD": self._load,
            "TEMPerature": self._set_temperature,
            "INITiate": self._start,
            "STATe?": lambda request: self._state(),
            "FETCh?": self._fetch,
        }

    def receive(self, data: bytes) -> bytes:
        replies, size = super().receive(data), b"%d" % len(self._datalog)
        return replies.replace(_BLOCK.encode(), b"#%d%b%b" % (len(size), size, self._datalog))

    def power_cycle(self) -> None:
        super().power_cycle()
        self._loaded, self._done_at_s = False, None

    def _state(self) -> str:
        if self._done_at_s is None:
            return "IDLE"
        return "TESTING" if self._clock.now_s() < self._done_at_s else "DONE"

    def _load(self, request: Request) -> None:
        if request.word() != '"SDRAM"':
            raise ScpiError(-256, "File name not found")
        self._loaded = True

    def _set_temperature(self, request: Request) -> None:
        self._temperature_c = request.number(-65, 175)

    def _start(self, request: Request) -> None:
        if not self._loaded or self._state() == "TESTING":
            raise ScpiError(-213, "Init ignored")
        self.tests_started += 1
        self._datalog = self._datalog_at(self._temperature_c)
        self._done_at_s = self._clock.now_s() + TEST_S

    def _fetch(self, request: Request) -> str:
        if self._state() != "DONE":
            raise ScpiError(-230, "Data corrupt or stale")
        return _BLOCK
