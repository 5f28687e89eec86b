"""What every kind of step, and of test, has to say about itself.

A step says which conditions it needs and not how to reach them, so a campaign can resume at any.
Steps of one readout that name different boards share nothing but their temperature.
"""

import json
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum, auto
from typing import TYPE_CHECKING, ClassVar, Literal, NamedTuple, Self

from pydantic import ConfigDict, Field

from harness.campaign.operating_points import ROOM_C
from harness.campaign.progress import Cause, Phase
from harness.config import Celsius
from harness.plan.model import Device, Plan
from harness.plan.readouts import Test, Voltage
from instruments.testers.link_time import LinkTime

if TYPE_CHECKING:
    from harness.steps.recorder import StepRun


class Slot(IntEnum):
    """The order of things around each readout."""

    STRESS = auto()
    SET_UP = auto()
    IN_CHAMBER = auto()
    """These tests visit each temperature once, in the order that the plan first names them."""
    AWAY = auto()
    DESTRUCTIVE = auto()
    TAKE_OUT = auto()
    SET_ASIDE = auto()

    @property
    def phase(self) -> Phase:
        if self == Slot.STRESS:
            return Phase.STRESS
        return Phase.HANDLING if self >= Slot.TAKE_OUT else Phase.READOUT


class CalendarLine(NamedTuple):
    what: str
    needs_operator: bool = False


@dataclass(frozen=True)
class Step:
    stored_as: ClassVar[str]
    """The kind's name in databases."""
    slot: ClassVar[Slot] = Slot.IN_CHAMBER

    readout_hours: float
    """The readout that this step belongs to, follows or, for stress, leads up to."""

    @classmethod
    def scheduled(cls, plan: Plan, index: int) -> Iterator[Self]:
        """Yield the steps of this kind that go with a readout, if no test asks for them."""
        return iter(())

    def perform(self, run: "StepRun") -> None:
        """Do the step. After a Restart it is called again, and must carry on from its records."""
        raise NotImplementedError

    @classmethod
    def perform_together(
        cls, jobs: Sequence[tuple[Self, "StepRun"]]
    ) -> Iterator[tuple["StepRun", bool]]:
        """Do steps with one `shared_part` at once. Yield each run, and whether its step is done.

        Yield nothing if they must be done one at a time. A Restart is as for `perform`.
        """
        return iter(())

    @property
    def lane(self) -> str | None:
        """The board on which it can run while other boards work. None needs the whole bench."""
        return None

    @property
    def shared_part(self) -> Hashable | None:
        """Equal for the steps of one board that gain by being done together."""
        return None

    def duration_s(self, plan: Plan) -> float:
        """Return the expected length, without the ramp and soak that lead into it."""
        raise NotImplementedError

    def link_s(self, plan: Plan, link: LinkTime) -> float:
        """Return what the FPGA tester's serial link adds to that, for a step on one board."""
        return 0.0

    def together_s(self, plan: Plan, count: int, link: LinkTime | None) -> float:
        """Return the length, link included, of this many steps with its `shared_part`."""
        return count * (self.duration_s(plan) + (self.link_s(plan, link) if link else 0.0))

    @property
    def most_attempts(self) -> int:
        """How often it is made if it fails every time."""
        return 1

    def chamber_c(self, plan: Plan) -> float:
        return ROOM_C

    def board_c(self, plan: Plan, board: str) -> float:
        """Return the temperature of this board's chamber, where chambers differ."""
        return self.chamber_c(plan)

    def judges(self, plan: Plan) -> Cause | None:
        """Return what its result can fail a device for."""
        return None

    @property
    def activity(self) -> str:
        return f"{self.readout_hours:g} h readout"

    @property
    def calendar_line(self) -> CalendarLine:
        return CalendarLine(f"Readout at {self.readout_hours:g} h")

    @property
    def identity(self) -> object:
        """An amendment does not repeat a step that has been made with the same identity."""
        return self.stored_as, self.keys_json()

    def keys_json(self) -> str:
        return json.dumps(vars(self), separators=(",", ":"))


@dataclass(frozen=True)
class BoardStep(Step):
    """A measurement on one board, at a readout temperature."""

    test: str
    temperature_c: float
    voltage_v: float
    board: str

    def chamber_c(self, plan: Plan) -> float:
        return self.temperature_c

    @property
    def activity(self) -> str:
        return f"{super().activity}, {self.temperature_c:g} °C: {self.test} on board {self.board}"


@dataclass(frozen=True)
class DeviceStep(BoardStep):
    device: str

    @property
    def lane(self) -> str:
        return self.board

    @property
    def identity(self) -> object:
        return self.stored_as, self.readout_hours, self.test, *self._conditions

    @property
    def _conditions(self) -> tuple[object, ...]:
        return self.device, self.temperature_c, self.voltage_v


class ReadoutTest(Test):
    """One of a plan's [[tests]]. A subclass narrows `kind` to a Literal of its names."""

    model_config = ConfigDict(extra="forbid")

    slot: ClassVar[Slot] = Slot.IN_CHAMBER

    @property
    def visits_c(self) -> Sequence[float]:
        raise NotImplementedError

    def steps(
        self, plan: Plan, readout_hours: float, temperature_c: float, present: Sequence[Device]
    ) -> Iterator[Step]:
        """Yield its steps at one of its temperatures, for the devices that are still in test."""
        raise NotImplementedError

    def problems(self, plan: Plan, place: str) -> Iterator[str]:
        return iter(())


class ChamberTest(ReadoutTest):
    temperatures_c: list[Celsius] = Field(default=[25.0], min_length=1)
    devices: Literal["all", "bit-location"] = "all"

    @property
    def visits_c(self) -> Sequence[float]:
        return self.temperatures_c

    @property
    def supplies(self) -> Sequence[Voltage]:
        raise NotImplementedError

    def chosen(self, devices: Sequence[Device]) -> list[Device]:
        return [device for device in devices if self.devices == "all" or device.bit_location]

    def runs_on(self, plan: Plan, board: str) -> bool:
        return bool(self.chosen(plan.boards[board]))

    def problems(self, plan: Plan, place: str) -> Iterator[str]:
        if not self.chosen(plan.devices):
            yield (
                f"{place} is for the bit-location devices, but the device list marks none. "
                "Put yes in its bit_location column for at least one."
            )

    def conditions(self, plan: Plan, board: str) -> Iterator[tuple[float, float]]:
        parts = [plan.parts[name] for name in {d.part for d in self.chosen(plan.boards[board])}]
        # A board with no device in the test still goes through its temperatures.
        voltages_v = {plan.parts_on(board)[0].nominal_voltage_v}
        voltages_v |= {part.volts(voltage) for part in parts for voltage in self.supplies}
        return ((c, voltage_v) for c in self.temperatures_c for voltage_v in sorted(voltages_v))


Place = tuple[float, str, float, float, str, str]
"""The fields that every DeviceStep begins with."""


class DeviceTest(ChamberTest):
    """A test of each device in turn, at each voltage."""

    voltages_v: list[Voltage] = Field(default=["nominal"], min_length=1)

    @property
    def supplies(self) -> Sequence[Voltage]:
        return self.voltages_v

    def steps(
        self, plan: Plan, readout_hours: float, temperature_c: float, present: Sequence[Device]
    ) -> Iterator[Step]:
        for voltage in self.voltages_v:
            for device in self.chosen(present):
                voltage_v = plan.parts[device.part].volts(voltage)
                conditions = (readout_hours, self.label, temperature_c, voltage_v)
                yield from self.device_steps(
                    plan, device, (*conditions, device.board, device.serial)
                )

    def device_steps(self, plan: Plan, device: Device, place: Place) -> Iterator[Step]:
        raise NotImplementedError
