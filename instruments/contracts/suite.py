"""What every contract asks of a subclass."""

from collections.abc import Mapping
from typing import Any, ClassVar

import pytest

from instruments.contracts.fixture import SIMULATED_SERIAL, Fixture
from instruments.roles import Instrument

EACH_KIND_OF_SERIAL = pytest.mark.parametrize(
    ("serial", "simulated"), [(SIMULATED_SERIAL, True), ("39468", False)]
)


class DriverSuite:
    driver: ClassVar[type[Instrument]]
    simulator: ClassVar[Any]
    """For an attested driver, its `answer(question)` plays the operator."""
    settings: ClassVar[Mapping[str, Any]] = {}
    """Added to the simulator's `driver_settings`."""
    quirks: ClassVar[Mapping[str, Any]] = {}
    """Keywords for the simulator."""

    def _fixture(
        self, physical: object, served: bool = False, serial: str = SIMULATED_SERIAL
    ) -> Fixture[Any]:
        build = type(self).simulator
        return Fixture(
            self.driver,
            lambda clock: build(physical, clock, serial=serial, **self.quirks),
            self.settings,
            served,
        )

    def _skip_if_attested(self) -> None:
        if self.driver.attested:
            pytest.skip("an operator has no link, meters or trips")
