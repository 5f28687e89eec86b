"""An ATE that takes lines of text. No two share a command set, so the station file gives it."""

import re
from typing import Annotated, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from instruments.errors import InstrumentError
from instruments.links.base import ByteLink, LinkStyle
from instruments.roles import Ate, AteState, DriverContext, DriverSettings, Identity, Wait
from instruments.scpi import Conversation, malformed, parse_identity

_BLANKS = re.compile(r"\{(hours|temperature_c)\}")
_NO_ERROR = re.compile(r"[+-]?0+\s*(,.*)?")
_CHUNK_BYTES = 4096
_LONGEST_ERROR_QUEUE = 50


def _fixed_line(text: str) -> str:
    if not (text.strip() and text.isascii() and text.isprintable()) or ";" in text:
        raise ValueError("a command is one line of ASCII without a semicolon")
    if "{" in text or "}" in text:
        raise ValueError("only load may have blanks, and only {hours} and {temperature_c}")
    return text


def _line_with_blanks(text: str) -> str:
    _fixed_line(_BLANKS.sub("0", text))
    return text


_OneOrMore = BeforeValidator(lambda given: [given] if isinstance(given, str) else given)
Command = Annotated[str, AfterValidator(_fixed_line)]
CommandWithBlanks = Annotated[str, AfterValidator(_line_with_blanks)]
Replies = Annotated[list[str], _OneOrMore, Field(min_length=1)]


class VisaAteSettings(DriverSettings):
    identify: Command = "*IDN?"
    load: Annotated[tuple[CommandWithBlanks, ...], _OneOrMore] = ()
    start: Command
    poll: Command
    idle: Replies
    busy: Replies
    done: Replies
    fetch: Command
    """Its reply is an IEEE 488.2 block of definite length."""
    errors: Command | None = None
    """A query of the error queue, whose reply begins with 0 when that is empty."""
    max_minutes: float = Field(default=480.0, gt=0)

    @model_validator(mode="after")
    def _has_distinct_replies(self) -> Self:
        replies = [_plain(reply) for reply in (*self.idle, *self.busy, *self.done)]
        if len(set(replies)) < len(replies):
            raise ValueError("idle, busy and done must each have replies of their own")
        return self


class VisaAte(Ate):
    """Only numbers are ever put into a command, so no name from a plan can become one."""

    link_style = LinkStyle("bytes", timeout_s=4.0)
    settings_model = VisaAteSettings
    link: ByteLink
    settings: VisaAteSettings

    def __init__(self, link: ByteLink, settings: VisaAteSettings, context: DriverContext) -> None:
        super().__init__(link, settings, context)
        self.longest_test_s = settings.max_minutes * 60
        self._talk = Conversation(link, context.clock)

    def connect(self) -> Identity:
        self.link.open()
        return parse_identity(self._talk.query(self.settings.identify))

    def facts(self) -> dict[str, str]:
        return {"state": self.state()}

    def state(self) -> AteState:
        settings = self.settings
        reply = self._talk.query(settings.poll)
        meanings: dict[AteState, list[str]] = {
            "idle": settings.idle,
            "busy": settings.busy,
            "done": settings.done,
        }
        for state, replies in meanings.items():
            if _plain(reply) in map(_plain, replies):
                return state
        raise InstrumentError(
            f"it answers {settings.poll} with {reply[:80]!r}, which is not idle, busy or done"
        )

    def load(self, readout_hours: float, temperature_c: float) -> None:
        numbers = {"hours": float(readout_hours), "temperature_c": float(temperature_c)}
        # Errors that were queued before now are someone else's.
        for _ in range(_LONGEST_ERROR_QUEUE):
            if self._next_error() is None:
                break
        for command in self.settings.load:
            self._command(_BLANKS.sub(lambda blank: f"{numbers[blank[1]]:g}", command))

    def start(self) -> None:
        self._command(self.settings.start)

    def fetch(self, wait: Wait) -> bytes:
        self._talk.send(self.settings.fetch)
        opening = self.link.read_exactly(2)
        if not re.fullmatch(rb"#[1-9]", opening):
            raise malformed(opening, "a block of definite length, such as #41024 and its bytes")
        digits = self.link.read_exactly(int(opening[1:]))
        if not digits.isdigit():
            raise malformed(digits, "the length of a block")
        size, data = int(digits), bytearray()
        while len(data) < size:
            data += self.link.read_exactly(min(size - len(data), _CHUNK_BYTES))
            wait(0.0)
        if rest := self.link.read_until(b"\n").strip():
            raise malformed(rest, "the end of the block")
        return bytes(data)

    def _command(self, command: str) -> None:
        self._talk.send(command)
        if error := self._next_error():
            raise InstrumentError(f"it refused {command}: {error}")

    def _next_error(self) -> str | None:
        if self.settings.errors is None:
            return None
        reply = self._talk.query(self.settings.errors)
        return None if _NO_ERROR.fullmatch(reply) else reply or "an empty reply"


def _plain(reply: str) -> str:
    return reply.strip(' "').casefold()
