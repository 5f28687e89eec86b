"""March notation: `[NAME =] [BACKGROUND:] any(w0); pause; up(r0,w1); ⇓(r1)`."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from patterns.backgrounds import Background
from patterns.geometry import Geometry
from patterns.march import MAX_ELEMENTS, MAX_OPERATIONS, Element, Operation, Order, Pattern
from patterns.named_backgrounds import parse_background
from patterns.names import spelling

_ORDERS = {
    **dict.fromkeys(("up", "⇑", "↑", "⇧", "⬆"), Order.UP),
    **dict.fromkeys(("down", "⇓", "↓", "⇩", "⬇"), Order.DOWN),
    **dict.fromkeys(("any", "updown", "⇕", "↕", "⇳", "⇅"), Order.ANY),
}
_ARROWS = {Order.UP: "⇑", Order.DOWN: "⇓", Order.ANY: "⇕"}
_PAUSES = ("pause", "del", "delay")
_TOKEN = re.compile(r"[rw] ?[01]|[a-z0-9]+|\S", re.IGNORECASE)
_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9 _.+-]{0,63}")
# Text copied from a paper brings subscript digits, odd spaces and invisible marks with it.
_TYPOGRAPHY = str.maketrans("₀₁\u00a0\u2009\u200b\ufeff\ufe0e\ufe0f", "01      ")


class _Token(NamedTuple):
    text: str
    """Empty at the end of the notation."""
    offset: int

    def error(self, problem: str) -> ValueError:
        return ValueError(f"march notation, character {self.offset + 1}: {problem}")

    def unexpected(self, wanted: str) -> ValueError:
        found = repr(self.text[:20]) if self.text else "the end"
        return self.error(f"expected {wanted}, found {found}")


def parse_march(text: str, geometry: Geometry) -> Pattern:
    """Read march notation. Raises ValueError unless a sound memory would pass the march.

    A march that is given no name is named by its notation in standard form.
    """
    text = text.translate(_TYPOGRAPHY)
    heading = text.partition("(")[0]
    name, equals, _ = heading.rpartition("=")
    background_text, colon, _ = heading[len(name + equals) :].rpartition(":")
    if equals and not _NAME.fullmatch(name.strip()):
        raise ValueError(
            "the name before '=' must be 1 to 64 letters, digits, spaces or _ . + -, "
            "and start with a letter or digit"
        )
    background = parse_background(background_text, geometry) if colon else Background()
    elements = _elements(_tokens(text, len(name + equals + background_text + colon)))
    prefix = spelling(background_text) + ": " if colon else ""
    return Pattern(name.strip() or prefix + format_march(elements), background, elements)


def format_march(elements: Sequence[Element], arrows: bool = False) -> str:
    return "; ".join(
        ("pause; " if element.after_pause else "")
        + f"{_ARROWS[element.order] if arrows else element.order}({','.join(element.operations)})"
        for element in elements
    )


def _tokens(text: str, start: int) -> Iterator[_Token]:
    found = [
        _Token(match[0].lower().replace(" ", ""), match.start())
        for match in _TOKEN.finditer(text, start)
    ]
    if found and found[0].text == "{":
        if found[-1].text != "}":
            raise found[0].error("this '{' needs a '}' at the end")
        found = found[1:-1]
    yield from found
    yield _Token("", len(text))


def _elements(tokens: Iterator[_Token]) -> tuple[Element, ...]:
    elements: list[Element] = []
    pause: _Token | None = None
    last_write: Operation | None = None
    while (token := next(tokens)).text:
        if token.text in (";", ","):
            continue
        if token.text in _PAUSES:
            if not elements:
                raise token.error("nothing has been written yet; put the pause after a write")
            if pause:
                raise token.error("two pauses in a row; use one, and a longer pause time")
            pause = token
            continue
        if token.text not in _ORDERS:
            raise token.unexpected("up, down, any, an arrow (⇑ ⇓ ⇕) or pause")
        if len(elements) == MAX_ELEMENTS:
            raise token.error(f"a tester holds {MAX_ELEMENTS} elements; split the march in two")
        operations = []
        for operation, place in _operations(tokens):
            if operation.writes:
                last_write = operation
            elif last_write is None:
                raise place.error(f"{operation} reads before any write; start with any(w0)")
            elif operation.inverted != last_write.inverted:
                raise place.error(
                    f"{operation} follows {last_write}, so a good part would fail; "
                    f"read r{last_write[1]}"
                )
            operations.append(operation)
        elements.append(Element(_ORDERS[token.text], tuple(operations), pause is not None))
        pause = None
    if pause:
        raise pause.error("nothing follows this pause; add a read after it")
    if all(operation.writes for element in elements for operation in element.operations):
        raise token.error("the march never reads, so it could not fail; add r0 or r1")
    return tuple(elements)


def _operations(tokens: Iterator[_Token]) -> Iterator[tuple[Operation, _Token]]:
    if (token := next(tokens)).text != "(":
        raise token.unexpected("'('")
    count = 0
    while (token := next(tokens)).text != ")" or not count:
        if count and token.text == ",":
            token = next(tokens)
        elif count and token.text not in tuple(Operation):
            raise token.unexpected("',' or ')'")
        if token.text not in tuple(Operation):
            raise token.unexpected("r0, r1, w0 or w1")
        count += 1
        if count > MAX_OPERATIONS:
            raise token.error(f"an element holds {MAX_OPERATIONS} operations; split it in two")
        yield Operation(token.text), token
