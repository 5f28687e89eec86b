"""A stress loop that the lab's own equipment runs, on a person's word."""

from collections.abc import Collection
from typing import Any

from pydantic import Field

from instruments.answers import is_confirmed
from instruments.errors import InstrumentError
from instruments.links.base import LinkStyle
from instruments.roles import (
    Ability,
    DriverContext,
    DriverSettings,
    Identity,
    StressStatus,
    Tester,
    TesterAbilities,
)
from instruments.testers.matching import require
from patterns.march import Pattern, RunSettings
from patterns.programs import OWN_STRESS


class OperatorTesterSettings(DriverSettings):
    label: str = ""
    """Stands for a serial number."""
    sites: int = Field(default=999, ge=1, le=999)


class OperatorTester(Tester):
    """Nothing is measured, so a failure during the loop goes unseen until a readout."""

    link_style = LinkStyle("none")
    settings_model = OperatorTesterSettings
    attested = True

    def __init__(self, link: Any, settings: Any, context: DriverContext) -> None:
        super().__init__(link, settings, context)
        self._started_s: float | None = None

    def connect(self) -> Identity:
        return Identity("operator", "stress equipment", self.settings.label)

    def close(self) -> None:
        """There is no link, and what was attested still stands."""

    def facts(self) -> dict[str, str]:
        return {"stress loop": "attested by the operator, not seen"}

    def abilities(self) -> TesterAbilities:
        return TesterAbilities(
            can=frozenset({Ability.STRESS_LOOP}),
            sites=self.settings.sites,
            stress_programs=frozenset({OWN_STRESS}),
        )

    def initialise(self, refresh_period_s: float) -> None:
        self.stop()

    def park(self) -> None:
        """Nobody is asked, since a trip cannot wait. The loop must be attested again."""
        self._started_s = None

    def stop(self) -> None:
        if self._started_s is not None:
            self._started_s = None
            self._have_done("stop the stress loop")

    def start_stress(self, sites: Collection[int], pattern: Pattern, settings: RunSettings) -> None:
        require(self, list(sites), pattern, looped=True)
        self._started_s = None
        self._have_done("start the stress loop afresh, and see that it runs")
        self._started_s = self.context.clock.now_s()

    def stress_status(self) -> StressStatus:
        if self._started_s is None:
            return StressStatus(False, 0.0, {})
        return StressStatus(True, self.context.clock.now_s() - self._started_s, {})

    def _have_done(self, action: str) -> None:
        name = self.context.name
        if not is_confirmed(self.context.ask, f"On {name}: {action}. Then answer yes."):
            raise InstrumentError(f"{name}: the operator did not confirm: {action}")
