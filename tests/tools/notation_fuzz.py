"""Feed damaged march notation and pattern names to the library.

    python -m tests.tools.notation_fuzz [SECONDS] [FIRST_SEED]

Text must be refused with a short, printable ValueError, or give patterns that fit a tester, pass a
sound memory, hold the operations that were written, and come back from their own names.
"""

import random
import re
import sys
import unicodedata

from patterns.geometry import Geometry
from patterns.library import entries, resolve
from patterns.march import MAX_ELEMENTS, MAX_OPERATIONS, Pattern
from patterns.notation import format_march
from tests.tools.fuzzing import fuzz

GEOMETRIES = (Geometry(4, 8192, 2048, 48, dies=6), Geometry(2, 4, 4, 8), Geometry(1, 1, 1, 1))
_LONGEST_MESSAGE = 800
_HEADINGS = (
    *("", "", "", "mine = ", "March X = ", "checkerboard: ", "0x5555: ", "0xA:", "random:7: "),
    *("hold = inverse-random : 4294967295 : ", "inverse-address:", "zeros = ", "Row Stripes: "),
)
_PIECES = (
    *"(){};,:=-+_. \t\r\n\0\x1b\x85\u00a0\u00ad\u200b\u2028\u202e\ufeff\ud800⇑⇓⇕↑↓−₀₁²٣İKſ（；ｗ０",
    *("r0", "r1", "w0", "w1", "w", "0", "1", "up", "down", "any", "pause", "del", "0x", "random:"),
    *("inverse-", "9" * 5000, "a" * 5000, " " * 5000, "(" * 5000, "up(r0);" * 20, "[red]", "%s"),
)


def damaged_text(rng: random.Random, geometry: Geometry) -> str:
    entry = rng.choice(entries(geometry))
    if rng.random() < 0.2:
        text = rng.choice((entry.name, "random:12", "inverse-random:0"))
    else:
        march = format_march(rng.choice(entry.patterns).elements, arrows=rng.random() < 0.5)
        text = rng.choice(_HEADINGS) + rng.choice(("{}", "{{{}}}")).format(march)
    for _ in range(rng.choice((0, 1, 1, 1, 2, 5))):
        start, other = rng.randint(0, len(text)), rng.randint(0, len(text))
        piece = rng.choice((*rng.sample(_PIECES, 3), "", text[other:][:12], chr(other * 37 % 9000)))
        text = text[:start] + piece + text[start + rng.choice((0, 0, 1, 1, 2, 9)) :]
    return text


def pattern_problem(text: str, pattern: Pattern, geometry: Geometry) -> str | None:
    operations = [operation for element in pattern.elements for operation in element.operations]
    longest = max(len(element.operations) for element in pattern.elements)
    if len(pattern.elements) > MAX_ELEMENTS or longest > MAX_OPERATIONS:
        return "does not fit a tester"
    if not re.fullmatch("(w0(r0)*|w1(r1)*)+", "".join(operations)):
        return "would fail a sound memory"
    if not 0 <= pattern.background.word <= geometry.word_mask:
        return "has a background wider than the word"
    if not (pattern.name.isascii() and pattern.name.isprintable()):
        return "has a name that is not plain text"
    _, bracket, body = unicodedata.normalize("NFKC", text).lower().partition("(")
    inside = "".join(re.findall(r"\(([^)]*)", bracket + body))
    if bracket and "".join(operations) != re.sub("[^rw01]", "", inside):
        return "holds other operations than were written"
    if "=" not in text and resolve(pattern.name, geometry) != [pattern]:
        return "has a name that means another pattern"
    return None


def outcome(text: str, geometry: Geometry) -> str:
    try:
        patterns = resolve(text, geometry)
    except ValueError as error:
        if type(error) is not ValueError or not str(error).isprintable():
            return "is refused with an unprintable message"
        return "refused" if len(str(error)) <= _LONGEST_MESSAGE else "is refused at great length"
    problems = (pattern_problem(text, pattern, geometry) for pattern in patterns[:2])
    return next(filter(None, problems), "accepted")


def run_seed(seed: int) -> str:
    rng = random.Random(seed)
    geometry = rng.choice(GEOMETRIES)
    return outcome(damaged_text(rng, geometry), geometry)


if __name__ == "__main__":
    fuzz(run_seed, *map(float, sys.argv[1:]))
