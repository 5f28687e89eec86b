"""The log of what happened, and the entries that people make in the record."""

from dataclasses import dataclass, field
from enum import StrEnum, auto
from getpass import getuser
from typing import Literal

from harness.errors import InputError

Severity = Literal["info", "warning", "deviation", "alarm"]
SERIOUS: tuple[Severity, ...] = ("deviation", "alarm")
MAX_TEXT_LENGTH = 10_000


class EventKind(StrEnum):
    """The kinds that something reads back. A run's ending is logged under its state."""

    STARTED = "started"
    RESUMED = "resumed"
    LINK_LOST = "link lost"
    LINK_RESTORED = "link healed"
    STRESS_GAP = "stress gap"
    STRESS_DONE = "stress done"
    STOP_RULE = "stop rule"
    OFF_CONFIRMED = "off confirmed"
    OPERATOR_NEEDED = "operator needed"
    IMPORTED = "imported"
    ISOLATED = "isolated"
    OPERATOR = "operator"
    ACKNOWLEDGED = "acknowledged"


BOARD_DOWN_KINDS = {kind: f"board {kind}" for kind in ("crash", "hang", "reboot", "failed boot")}


@dataclass(frozen=True)
class Event:
    event_id: int
    elapsed_hours: float | None
    time_utc: str
    severity: Severity
    kind: str
    subject: str | None
    message: str


class EntryKind(StrEnum):
    AMENDED = auto()
    DISCOUNTED = auto()
    DISCOUNT_UNDONE = "discount undone"
    PULLED = auto()
    RETURNED = auto()
    RENAMED = auto()
    MOVED = auto()
    NOTE = auto()
    REINSTATED = auto()
    INSTRUMENT_REPLACED = "instrument replaced"
    STATION_CHANGED = "station changed"
    IMPORT_WITHDRAWN = "import withdrawn"


@dataclass(frozen=True)
class Signature:
    """Who makes an entry, and why."""

    author: str
    reason: str = ""


def signed(by: str | None = None, reason: str | None = None) -> Signature:
    """Check a name and a reason. With no name, the account's is used."""
    author = _account_name() if by is None else by.strip()
    if not author or not author.isprintable() or len(author) > 100:
        raise InputError("--by must be a name on one line, of up to 100 characters.")
    return Signature(author, "" if reason is None else checked_text(reason, "a reason"))


def checked_text(text: str, what: str) -> str:
    if not text.strip():
        raise InputError(f"Give {what}: it goes into the report.")
    if len(text) > MAX_TEXT_LENGTH:
        raise InputError(f"Give {what} of up to {MAX_TEXT_LENGTH:,} characters. Attach the rest.")
    # An argument that is not valid in the terminal's encoding holds lone surrogates.
    return text.encode(errors="replace").decode()


def _account_name() -> str:
    try:
        return getuser()
    except (ImportError, KeyError, OSError):
        return "unknown account"


@dataclass(frozen=True)
class Attachment:
    file_name: str
    content: bytes = field(repr=False)


@dataclass(frozen=True)
class Entry:
    entry_id: int
    time_utc: str
    author: str
    kind: str
    device: str | None
    message: str
    reason: str
    revision: int | None
    """The revision of the plan that it made, if it made one."""
