"""How a station file describes a tester's requests and replies."""

import re
from functools import lru_cache, partial
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from instruments.links.processes import split_arguments
from instruments.profiles.template import Template
from instruments.roles import DriverSettings
from instruments.testers.linear import BusBits, Seconds
from patterns.address_map import AddressMap
from patterns.programs import OWN_NAME

ANY = "any"
_HEX = "(?:0[xX])?[0-9A-Fa-f]{1,16}"
_GAPS = {
    ANY: ".*",
    "site": "[0-9]{1,3}",
    "sites": "[0-9,]+",
    "serial": "[!-~]{1,40}",
    "failing_bits": "[0-9]{1,15}",
    "address": _HEX,
    "expected": _HEX,
    "read": _HEX,
    "loops": "[0-9]{1,20}",
    "failed_sites": "(?i:none)|[0-9]{1,3}(?: *, *[0-9]{1,3})*",
}
SAMPLES = dict.fromkeys(_GAPS, "1")
LINE_ENDINGS = {"lf": "\n", "crlf": "\r\n", "cr": "\r"}


class Line:
    """A template whose gaps must each hold their own kind of value."""

    def __init__(self, text: str) -> None:
        self._template = Template(text.strip())
        self.names = self._template.names

    def match(self, line: str) -> dict[str, str] | None:
        if (fields := self._template.fields(line.strip())) is None:
            return None
        gaps = dict(zip(self.names, fields, strict=True))
        return gaps if all(re.fullmatch(_GAPS[name], gaps[name]) for name in gaps) else None

    def fill(self, **values: object) -> str:
        return self._template.fill({ANY: "x", **values})


template = lru_cache(maxsize=1024)(Line)


def _checked(names: tuple[str, ...], text: str) -> str:
    if not (text.strip() and text.isascii() and text.isprintable()):
        raise ValueError("write one line of plain characters")
    made = Template(text.strip())
    made.require_only(names)
    if ANY in names and not "".join(made.literals).strip():
        raise ValueError("a reply needs some fixed text, or noise could pass for it")
    return text


def _gaps(*names: str) -> AfterValidator:
    return AfterValidator(partial(_checked, names))


def _refuse_if_alike(**texts: str | None) -> None:
    given = {name: template(text) for name, text in texts.items() if text}
    for name, one in given.items():
        for other_name, other in given.items():
            if name != other_name and other.match(one.fill(**SAMPLES)) is not None:
                raise ValueError(f"one line could be taken for both {name} and {other_name}")


class Exchange(DriverSettings):
    send: Annotated[str, _gaps()]
    reply: Annotated[str, _gaps(ANY, "serial")]


class OwnTest(DriverSettings):
    send: Annotated[str, _gaps("site")]
    passed: Annotated[str, _gaps(ANY, "site")]
    failed: Annotated[str, _gaps(ANY, "site", "failing_bits")]
    failing_word: Annotated[str, _gaps(ANY, "address", "expected", "read")] | None = None
    timeout_s: Seconds

    @model_validator(mode="after")
    def _is_clear(self) -> Self:
        _refuse_if_alike(passed=self.passed, failed=self.failed, failing_word=self.failing_word)
        if self.failing_word and len(set(template(self.failing_word).names) - {ANY}) < 3:
            raise ValueError("failing_word needs {address}, {expected} and {read}")
        return self


class OwnStress(DriverSettings):
    start: Annotated[str, _gaps("sites")]
    started: Annotated[str, _gaps(ANY)]
    status: Annotated[str, _gaps()]
    running: Annotated[str, _gaps(ANY, "loops", "failed_sites")]
    stopped: Annotated[str, _gaps(ANY)]

    @model_validator(mode="after")
    def _is_clear(self) -> Self:
        _refuse_if_alike(running=self.running, stopped=self.stopped)
        return self


class _OwnSettings(DriverSettings):
    tests: dict[Annotated[str, Field(pattern=f"^{OWN_NAME}$")], OwnTest] = Field(default={})
    stress: OwnStress | None = None
    stop: Exchange | None = None
    identify: Exchange | None = None
    sites: int = Field(default=1, ge=1, le=999)
    bus_bits: BusBits | None = None
    address_map: AddressMap | None = None
    on_board: bool = False
    crashed: Annotated[str, _gaps(ANY)] | None = None
    rebooted: Annotated[str, _gaps(ANY)] | None = None
    boot_timeout_s: Seconds = 60.0
    hang_timeout_s: Seconds = 60.0

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if not (self.tests or self.stress):
            raise ValueError("describe at least one of the tester's tests, or its stress loop")
        if self.stop is None and (self.stress or self.on_board):
            raise ValueError("add stop, with what makes the tester idle and how it confirms that")
        if self.on_board and (self.sites > 1 or self.identify):
            raise ValueError("a tester that is on_board has one site, and is off when identified")
        if not self.on_board and (self.crashed or self.rebooted):
            raise ValueError("crashed and rebooted are for a tester that is on_board")
        locates = any(test.failing_word for test in self.tests.values())
        if self.bus_bits is None and (locates or self.address_map):
            raise ValueError("add bus_bits, the width of the words that the tester reports")
        for name, test in self.tests.items():
            if self.sites > 1 and "site" not in template(test.send).names:
                raise ValueError(f"tests.{name}.send needs {{site}}, since there are several")
        return self


class LineProtocolSettings(_OwnSettings):
    stop: Exchange
    """Without it, the late verdict of an abandoned test could pass for the next one's."""
    line_ending: Literal["lf", "crlf", "cr"] = "lf"


class CommandSettings(_OwnSettings):
    @model_validator(mode="after")
    def _has_whole_arguments(self) -> Self:
        sent = [each.send for each in (*self.tests.values(), self.stop, self.identify) if each]
        for text in sent + ([self.stress.start, self.stress.status] if self.stress else []):
            try:
                split_arguments(text)
            except ValueError:
                raise ValueError(f"{text!r} opens a quotation and does not close it") from None
        return self


OwnSettings = LineProtocolSettings | CommandSettings
