"""SCPI as a simulated instrument hears it.

A simulator maps headers, written as manuals write them, to handlers::

    "[SOURce#:]VOLTage[:LEVel]?": lambda request: "1.200"

Capitals are the short form, brackets mark an optional node, and `#` is a numeric suffix.
"""

import functools
import re
from collections import deque
from collections.abc import Callable, Mapping
from typing import ClassVar, NamedTuple

from instruments.errors import LinkError
from instruments.scpi import parse_number
from instruments.sim.simulator import Simulator

_LONGEST_LINE_BYTES = 4096
_CACHED_LINES = 512
_QUEUE_LENGTH = 20
_POWER_ON, _COMMAND_ERROR, _EXECUTION_ERROR = 128, 32, 16
_CHANNEL_LIST = re.compile(r"(?:^|,)\s*\(@([^()]*)\)$")
_CHANNEL_RANGE = re.compile(r"\s*(\d{1,4})(?::(\d{1,4}))?\s*", re.ASCII)
_ERROR_TEXTS = {
    -102: "Syntax error",
    -104: "Data type error",
    -108: "Parameter not allowed",
    -109: "Missing parameter",
    -113: "Undefined header",
    -221: "Settings conflict",
    -222: "Data out of range",
    -224: "Illegal parameter value",
    -350: "Queue overflow",
}


class ScpiError(Exception):
    """Raised by a handler to queue an error and give no reply."""

    def __init__(self, code: int, text: str = "") -> None:
        self.code = code
        self.text = text or _ERROR_TEXTS.get(code, "Error")
        super().__init__(code, self.text)


class Request(NamedTuple):
    arguments: tuple[str, ...]
    """In capitals, without the channel list."""
    channels: tuple[int, ...] = ()
    """From a trailing `(@1,3:4)`."""
    suffix: int | None = None
    """The first `#` in the header that was given a number."""

    def word(self) -> str:
        """The only argument."""
        if len(self.arguments) != 1:
            raise ScpiError(-108 if self.arguments else -109)
        return self.arguments[0]

    def number(self, low: float = float("-inf"), high: float = float("inf")) -> float:
        word = self.word()
        if word in ("MIN", "MINIMUM", "MAX", "MAXIMUM") and high - low < float("inf"):
            return low if word.startswith("MIN") else high
        try:
            value = parse_number(word)
        except LinkError:
            raise ScpiError(-104) from None
        if not low <= value <= high:
            raise ScpiError(-222)
        return value

    def boolean(self) -> bool:
        word = self.word()
        if word not in ("0", "1", "ON", "OFF"):
            raise ScpiError(-224)
        return word in ("1", "ON")


Handler = Callable[[Request], str | None]


@functools.cache
def header_pattern(header: str) -> re.Pattern[str]:
    """Match every legal spelling of a header, in capitals and without a leading colon."""

    def translate(token: re.Match[str]) -> str:
        if token[1]:
            return f"{token[1]}(?:{token[2].upper()})?" if token[2] else token[1]
        return {"[": "(?:", "]": ")?", "#": "([0-9]{1,4})?"}.get(token[0], re.escape(token[0]))

    return re.compile(re.sub(r"([A-Z]+)([a-z]*)|.", translate, header.lstrip(":")))


def parse_arguments(text: str, suffix: int | None = None) -> Request:
    channels: list[int] = []
    if found := _CHANNEL_LIST.search(text):
        text = text[: found.start()]
        for item in found[1].split(","):
            if not (span := _CHANNEL_RANGE.fullmatch(item)) or int(span[2] or span[1]) < int(
                span[1]
            ):
                raise ScpiError(-102)
            channels += range(int(span[1]), int(span[2] or span[1]) + 1)
    arguments = tuple(word.strip() for word in text.split(",")) if text.strip() else ()
    return Request(arguments, tuple(channels), suffix)


def _refuse(code: int) -> tuple[Handler, Request]:
    def handler(request: Request) -> None:
        raise ScpiError(code)

    return handler, Request(())


class ScpiSimulator(Simulator):
    """Lines end in LF. A bad command queues an error, gets no reply and ends its line."""

    reply_end: ClassVar[bytes] = b"\n"
    falls_back_to_root: ClassVar[bool] = False
    """Whether `A:B;C` is also tried as `C` when there is no `A:C`."""

    def __init__(self) -> None:
        self.errors: deque[ScpiError] = deque()
        self.event_status = _POWER_ON
        self._partial = b""
        self._parsed: dict[bytes, list[tuple[Handler, Request]]] = {}

    def commands(self) -> Mapping[str, Handler]:
        """Called once. Extend it, or replace it for a model that has no status reporting."""
        return {
            "*CLS": lambda request: self._clear_status(),
            "*ESR?": lambda request: self._take_event_status(),
            "*OPC?": lambda request: "1",
            "*WAI": lambda request: None,
            "SYSTem:ERRor[:NEXT]?": lambda request: self.describe_error(
                self.errors.popleft() if self.errors else ScpiError(0, "No error")
            ),
        }

    def describe_error(self, error: ScpiError) -> str:
        return f'{error.code:+d},"{error.text}"'

    def receive(self, data: bytes) -> bytes:
        *lines, self._partial = (self._partial + data).split(b"\n")
        if len(self._partial) > _LONGEST_LINE_BYTES:
            self._partial = b"\xff"  # What remains of this line can only be an error.
        replies = b""
        for line in lines:
            reply = self.answer(line)
            if reply is not None:
                replies += reply.encode("ascii", "replace") + self.reply_end
        return replies

    def answer(self, line: bytes) -> str | None:
        steps = self._parsed.get(line)
        if steps is None:
            if len(self._parsed) >= _CACHED_LINES:
                self._parsed.clear()
            steps = self._parsed[line] = self._parse(line)
        replies = []
        try:
            for handler, request in steps:
                reply = handler(request)
                if reply is not None:
                    replies.append(reply)
        except ScpiError as error:
            self.queue_error(error)
        return ";".join(replies) if replies else None

    def queue_error(self, error: ScpiError) -> None:
        self.event_status |= _COMMAND_ERROR if -200 < error.code <= -100 else _EXECUTION_ERROR
        if len(self.errors) < _QUEUE_LENGTH:
            self.errors.append(error.with_traceback(None))
        else:
            self.errors[-1] = ScpiError(-350)

    def disconnect(self) -> None:
        self._partial = b""

    def power_cycle(self) -> None:
        self.disconnect()
        self.errors.clear()
        self.event_status = _POWER_ON

    @functools.cached_property
    def _table(self) -> list[tuple[re.Pattern[str], Handler]]:
        return [(header_pattern(header), handler) for header, handler in self.commands().items()]

    def _parse(self, line: bytes) -> list[tuple[Handler, Request]]:
        if not line.isascii():
            return [_refuse(-102)]
        steps = []
        path = ""
        for command in filter(str.strip, line.decode("ascii").upper().split(";")):
            header, *rest = command.split(maxsplit=1)
            if header.startswith((":", "*")):
                spellings = [header.removeprefix(":")]
            else:
                spellings = [path + header, header] if self.falls_back_to_root else [path + header]
            try:
                spelling, handler, suffix = self._look_up(spellings)
                steps.append((handler, parse_arguments("".join(rest).strip(), suffix)))
            except ScpiError as error:
                return [*steps, _refuse(error.code)]
            if not header.startswith("*"):
                path = spelling[: spelling.rfind(":") + 1]
        return steps

    def _look_up(self, spellings: list[str]) -> tuple[str, Handler, int | None]:
        for spelling in spellings:
            for pattern, handler in self._table:
                if match := pattern.fullmatch(spelling):
                    return spelling, handler, next(map(int, filter(None, match.groups())), None)
        raise ScpiError(-113)

    def _clear_status(self) -> None:
        self.errors.clear()
        self.event_status = 0

    def _take_event_status(self) -> str:
        status, self.event_status = self.event_status, 0
        return str(status)
