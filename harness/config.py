"""Reading a TOML file into a model, with errors that a non-programmer can act on."""

import difflib
import os
import re
import tomllib
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from harness.errors import InputError
from harness.tables import read_text

_MAX_FILE_BYTES = 1_000_000
_DEEPEST = 32
_WIDEST_INTEGER_BITS = 256
_LONGEST_ECHO = 160
# Each dot in a key makes a table, which costs the parser over a kilobyte.
_MOST_DOTS = 100_000
# The parser's time and memory grow with the square of a key's parts.
_KEY_PART = r"""(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')"""
_DEEP_KEY = re.compile(rf"(?:^|[\[{{,])[ \t]*+(?:{_KEY_PART}[ \t]*+\.[ \t]*+){{{_DEEPEST}}}", re.M)

Name = Annotated[str, Field(pattern=r"^[^\x00-\x1f\x7f]+$", max_length=100)]
Positive = Annotated[float, Field(gt=0)]
NotNegative = Annotated[float, Field(ge=0)]
Celsius = Annotated[float, Field(ge=-200, le=400)]
Model = TypeVar("Model", bound=BaseModel)


class Section(BaseModel):
    """A table of a plan or station file. Strict, so that `true` is never taken for 1 volt."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


def read_toml(path: Path) -> dict[str, Any]:
    # Text copied from a web page is full of no-break spaces.
    text = read_text(path, max_bytes=_MAX_FILE_BYTES).replace("\u00a0", " ")
    if deep := _DEEP_KEY.search(text):
        line = text.count("\n", 0, deep.start()) + 1
        raise InputError(f"{path}: the key in line {line} has too many dots.")
    if text.count(".") > _MOST_DOTS:
        raise InputError(f"{path} has too many dots: over {_MOST_DOTS:,} in all.")
    try:
        tables = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: {brief(error)}. {_syntax_hint(text, str(error))}") from None
    except RecursionError:
        raise InputError(f"{path}: its brackets are nested too deeply.") from None
    except ValueError:
        raise InputError(f"{path}: a number has too many digits.") from None
    _require_ordinary(tables, path, _DEEPEST)
    return tables


def brief(value: object) -> str:
    """Return text that came from a file, with the middle left out if it is long."""
    text, half = str(value), _LONGEST_ECHO // 2
    return text if len(text) <= _LONGEST_ECHO else f"{text[:half]} … {text[-half:]}"


def _require_ordinary(value: object, path: Path, depth: int) -> None:
    if not depth:
        raise InputError(f"{path}: its brackets are nested too deeply.")
    if isinstance(value, int) and value.bit_length() > _WIDEST_INTEGER_BITS:
        raise InputError(f"{path}: a number has too many digits.")
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            _require_ordinary(item, path, depth - 1)


def path_beside(path: Path, name: str) -> Path:
    """Return the file that the one at `path` names, with the slashes of either system."""
    # Path.expanduser raises for a name that merely starts with a tilde.
    return path.parent / os.path.expanduser(name.replace("\\", "/"))  # noqa: PTH111


def validate(
    model: type[Model], tables: Mapping[str, Any], source: object, under: Sequence[str] = ()
) -> Model:
    """Build `model`, or raise one InputError for the problem that most likely caused the rest."""
    try:
        return model.model_validate(tables)
    except ValidationError as error:
        problems = error.errors()
    # A misspelt key also leaves the right one missing.
    problem = next((p for p in problems if p["type"] == "extra_forbidden"), problems[0])
    place = brief(_place(tables, problem["loc"], under, absent_ok=problem["type"] == "missing"))
    message, given = problem["msg"].removeprefix("Value error, ").rstrip("."), problem["input"]
    if problem["type"] == "extra_forbidden":
        hint = suggest(str(problem["loc"][-1]), _all_keys(model))
        raise InputError(f"{source}: {place} is not a known key.{hint or ' Remove it.'}")
    if problem["type"] == "missing":
        field = model.model_fields.get(str(problem["loc"][-1]))
        meaning = f", to say {field.description}" if field and field.description else ""
        raise InputError(f"{source}: {place} is missing. Add it{meaning}.")
    if problem["type"] in ("union_tag_invalid", "union_tag_not_found"):
        kinds = problem.get("ctx", {}).get("expected_tags", "those in docs/reference/plan.md")
        raise InputError(f"{source}: {place}: kind must be one of {kinds}.")
    if problem["type"] == "string_pattern_mismatch":
        message = "a name must be one line of text, and not empty"
    elif problem["type"] not in ("value_error", "too_long") and not isinstance(given, dict):
        message += f", but it is {brief(repr(given))}"
    raise InputError(f"{source}: {place + ': ' if place else ''}{message}.")


def suggest(word: str, known: Iterable[str]) -> str:
    """Return a sentence offering the nearest known word, or nothing."""
    others = {other.lower(): other for other in known if other != word}
    nearest = difflib.get_close_matches(word[:_LONGEST_ECHO].lower(), others, n=1)
    return f" Did you mean {others[nearest[0]]}?" if nearest else ""


def _place(
    tables: Any, location: Sequence[str | int], under: Sequence[str], absent_ok: bool
) -> str:
    """Spell a location as the file does, without the union tags that pydantic adds."""
    place = ".".join(under)
    for depth, key in enumerate(location, start=1):
        if isinstance(key, int) and isinstance(tables, list):
            place, tables = f"{place} (number {key + 1})", tables[key]
        elif isinstance(tables, dict) and key in tables:
            place, tables = f"{place}.{key}", tables[key]
        elif absent_ok and depth == len(location):
            place = f"{place}.{key}"
    return place.lstrip(".")


def _all_keys(model: type[BaseModel]) -> set[str]:
    schema = model.model_json_schema()
    sections = [schema, *schema.get("$defs", {}).values()]
    return {key for section in sections for key in section.get("properties", {})}


def _syntax_hint(text: str, complaint: str) -> str:
    found = re.search(r"line (\d+)", complaint)
    lines = text.split("\n")
    line = lines[int(found[1]) - 1] if found and int(found[1]) <= len(lines) else ""
    if re.search(r"[“”‘’]", line):
        return 'Use plain quotes ("), not the curled ones of a word processor.'
    if "\\" in line:
        return "Put a Windows path in single quotes, or write it with /."
    if re.search(r"=\s*-?\d+,\d", line):
        return "Write decimals with a point: 3.6, not 3,6."
    return 'Each line is key = value, with text in "quotes" and numbers without a unit.'
