"""A person who works a manual oven as asked."""

import re
from typing import Any, ClassVar

from instruments.sim.chambers.base import LineChamberSimulator

_SET = re.compile(r"\bSet .+ to (-?[0-9.]+) °C( and switch it on)?\.")
_SWITCH_OFF = re.compile(r"Switch .+ off\b")


class OperatorOvenSimulator(LineChamberSimulator):
    """Has no wire: give `answer` to the driver as its `ask`."""

    driver_settings: ClassVar[dict[str, Any]] = {"min_c": -70.0, "max_c": 180.0}

    def answer(self, question: str) -> str:
        oven = self.oven
        if match := _SET.search(question):
            oven.setpoint_c = float(match[1])
            oven.running = oven.running or bool(match[2])
            if oven.running:
                # The answer comes only once the oven has settled.
                oven.air_c = oven.setpoint_c
            sensed_c = oven.sensor_c()
            return "no" if sensed_c is None else f"{sensed_c:.1f}"
        if _SWITCH_OFF.match(question):
            oven.running = False
            return "yes"
        return "no"

    def _answer(self, line: str) -> None:
        return None
