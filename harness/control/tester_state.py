"""What the runner believes that a board's tester is doing."""

from collections.abc import Callable, Collection
from contextlib import suppress
from enum import Enum, auto
from typing import TypeVar

from harness.control.connection import Connection
from harness.control.lanes import Lanes
from instruments.errors import InstrumentError
from instruments.roles import Tester

Result = TypeVar("Result")


class Mode(Enum):
    UNKNOWN = auto()
    """The parts need their start-up sequence before anything is measured."""
    IDLE = auto()
    LOOPING = auto()


class TesterState:
    """Only these methods change the mode."""

    def __init__(self, link: Connection[Tester], lanes: Lanes) -> None:
        self.link, self._lanes = link, lanes
        self.mode = Mode.UNKNOWN
        self.failures = 0
        """How many exchanges in a row have failed."""
        self.failing_since_s = 0.0
        self.has_started = False
        """Whether its start-up has ever worked in this process."""
        self.supply_restarts = 0
        """Its board's count of them when the parts' latest start-up began."""
        self.power_cycles_s: list[float] = []

    @property
    def is_mid_exchange(self) -> bool:
        return self._lanes.is_mid_exchange(self)

    def use(self, action: Callable[[Tester], Result], then: Mode | None = None) -> Result:
        """Other boards' lanes run while this waits for the tester."""

        def exchange() -> Result:
            try:
                result = self.link.use(action)
            except InstrumentError:
                self.forget()
                raise
            self.mode = then or self.mode
            return result

        return self._lanes.talk(self, exchange)

    def forget(self) -> None:
        self.mode = Mode.UNKNOWN

    def await_one_of(self, testers: Collection["TesterState"], limit_s: float) -> None:
        """Wait until one of these, which are all in the middle of an exchange, has its reply."""
        self._lanes.finish_an_exchange(testers, limit_s)

    def stop_loop(self) -> None:
        self._lanes.finish_exchanges([self])
        if self.mode == Mode.LOOPING:
            # If this fails, the start-up sequence stops the loop before anything is measured.
            self.forget()
            with suppress(InstrumentError):
                self.link.use_twice(lambda tester: tester.stop())
                self.mode = Mode.IDLE

    def park(self) -> bool:
        """Stop it from feeding unpowered parts through their pins. Say whether that worked."""
        self._lanes.finish_exchanges([self])
        self.forget()
        with suppress(Exception):
            self.link.use_twice(lambda tester: tester.park())
            # Its failures so far may have been those of a power cut.
            self.failures = 0
            return True
        return False
