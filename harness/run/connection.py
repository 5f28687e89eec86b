"""A link to one instrument that heals itself, and never to a different instrument."""

from collections.abc import Callable
from contextlib import suppress
from typing import Generic, TypeVar

from harness.run.environment import Environment
from harness.station.loading import driver_of, settings_of
from harness.station.model import Listed
from harness.store.campaign import NEVER_SEEN
from harness.store.journal import Severity
from instruments.errors import InstrumentError
from instruments.links.base import Link
from instruments.roles import DriverContext, Identity, Instrument

Driver = TypeVar("Driver", bound=Instrument)
Result = TypeVar("Result")


class WrongInstrument(InstrumentError):
    pass


def build_driver(
    listed: Listed,
    environment: Environment,
    ask: Callable[[str], str],
    wrap: Callable[[Link], Link] = lambda link: link,
) -> Instrument:
    driver_type = driver_of(listed)
    link = wrap(environment.link_for(listed, driver_type.link_style))
    context = DriverContext(listed.name, environment.clock, ask)
    driver = driver_type(link, settings_of(listed), context)
    environment.driver_built(listed, driver)
    return driver


def describe(identity: Identity) -> str:
    serial = f", serial {identity.serial}" if identity.serial else ""
    return f"{identity.maker} {identity.model}{serial}"


class Connection(Generic[Driver]):
    def __init__(
        self,
        name: str,
        driver: Driver,
        identity: Identity,
        environment: Environment,
        report: Callable[[Severity, str, str, str], None],
    ) -> None:
        """`report` takes an event's severity, kind, message and subject."""
        self.name = name
        self.driver = driver
        self.heals = 0
        """How often the link has come back. Each time, the instrument may have restarted."""
        self.blind_since_s: float | None = None
        self.last_error = ""
        self._identity = identity
        self._clock = environment.clock
        self._beat = environment.beat
        self._report = report
        self._open = False

    def use(self, action: Callable[[Driver], Result]) -> Result:
        """Try once. After any failure the link is closed, so no late reply can be read."""
        self._beat()
        try:
            if not self._open:
                self._reconnect()
            result = action(self.driver)
        except InstrumentError as error:
            self.close()
            self.last_error = str(error)
            if self.blind_since_s is None:
                self.blind_since_s = self._clock.now_s()
                self._report("warning", "link lost", f"Lost {self.name}: {error}", self.name)
            raise
        if self.blind_since_s is not None:
            blind_s, self.blind_since_s = self._clock.now_s() - self.blind_since_s, None
            message = f"{self.name} is back after {blind_s:.0f} s."
            self._report("info", "link healed", message, self.name)
        return result

    def use_twice(self, action: Callable[[Driver], Result]) -> Result:
        """As `use`, but a link that was working gets a second chance on a fresh connection."""
        if self.blind_since_s is None:
            try:
                return self.use(action)
            except InstrumentError:
                pass
        return self.use(action)

    def close(self) -> None:
        self._open = False
        with suppress(InstrumentError):
            self.driver.close()

    def _reconnect(self) -> None:
        found, expected = describe(self.driver.connect()), describe(self._identity)
        self._beat()
        if found != expected and self._identity != NEVER_SEEN:
            raise WrongInstrument(
                f"{self.name} answers as {found}, but this campaign began with {expected}"
            )
        self._open = True
        self.heals += self.blind_since_s is not None
