"""What a person may write into a campaign from another terminal or the dashboard."""

import sqlite3
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Literal

from harness.errors import InputError
from harness.store.database import connect, insert, transaction
from harness.store.status import read_status

Action = Literal["pause", "resume", "stop", "trip"]


def request(path: Path, action: Action) -> None:
    """Ask a running campaign to do something. It takes the request up within a second."""
    status = read_status(path)
    if not status.live:
        raise InputError(f"The campaign in {path} is not running: it is {status.state}.")
    with editing(path) as db:
        insert(db, "requests", {"action": action, "utc_s": time.time()})


def pause_pending(path: Path) -> bool:
    with closing(connect(path)) as db:
        last = db.execute("SELECT action FROM requests ORDER BY id DESC LIMIT 1").fetchone()
    return last is not None and last[0] == "pause"


def answer(path: Path, prompt_id: int, text: str) -> None:
    with editing(path) as db:
        answered = db.execute(
            "UPDATE prompts SET answer = ? WHERE id = ? AND open AND answer IS NULL",
            (text, prompt_id),
        )
        if not answered.rowcount:
            raise InputError("That question is no longer waiting for an answer.")


def pull(path: Path, serial: str, reason: str) -> None:
    """Record that a device has left the campaign. It keeps its hours and results."""
    status = read_status(path)
    if status.live and status.state != "paused":
        raise InputError(f"Boards may be live. Run `burnin pause {path}` and wait, then pull.")
    _annotate(path, serial, "pulled", reason)


def discount(path: Path, serial: str, reason: str) -> None:
    """Record that a device's failure was not caused by the stress, and is not to be counted."""
    _annotate(path, serial, "discounted", reason)


def reinstate(path: Path, board: str) -> None:
    """Take an isolated board back into a campaign that is stopped or paused."""
    with editing(path) as db:
        isolated = [
            name for (name,) in db.execute("SELECT name FROM boards WHERE isolated_cause NOT NULL")
        ]
        if board not in isolated:
            raise InputError(
                f"Board {board} is not isolated. Isolated boards: {', '.join(isolated) or 'none'}."
            )
        db.execute(
            "UPDATE boards SET isolated_cause = NULL, isolated_reason = NULL WHERE name = ?",
            (board,),
        )
        log_deviation(db, "reinstated", board, f"Board {board} was reinstated by the operator.")


def _annotate(path: Path, serial: str, what: Literal["pulled", "discounted"], reason: str) -> None:
    if not reason.strip():
        raise InputError("Give a reason: it goes into the report.")
    with editing(path) as db:
        row = db.execute(
            f"SELECT {what}_reason FROM devices WHERE serial = ?", (serial,)
        ).fetchone()
        if row is None:
            raise InputError(f"{path} has no device {serial}. Give a serial from the device list.")
        if row[0] is not None:
            raise InputError(f"Device {serial} is already {what}: {row[0]}")
        db.execute(f"UPDATE devices SET {what}_reason = ? WHERE serial = ?", (reason, serial))
        log_deviation(db, what, serial, f"Device {serial} was {what} by the operator: {reason}")


def log_deviation(db: sqlite3.Connection, kind: str, subject: str, message: str) -> None:
    (elapsed_s,) = db.execute("SELECT elapsed_s FROM campaign").fetchone()
    what = {"severity": "deviation", "kind": kind, "subject": subject, "message": message}
    insert(db, "event_log", {"elapsed_s": elapsed_s, "utc_s": time.time(), **what})


@contextmanager
def editing(path: Path) -> Iterator[sqlite3.Connection]:
    try:
        with closing(connect(path, write=True)) as db, transaction(db):
            yield db
    except sqlite3.OperationalError as error:
        raise InputError(f"{path} cannot be written: {error}.") from None
