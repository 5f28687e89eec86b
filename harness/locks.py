"""One campaign per database and per instrument, by locks that die with their holder.

The supervisor and its worker each hold their own set, so the claim outlives either of them.
"""

import hashlib
import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from stat import S_IWOTH
from typing import Literal

from filelock import FileLock, Timeout

from harness.errors import InputError

Holder = Literal["supervisor", "worker"]
# `burnin status` holds a lock for an instant to see whether it is free.
_PATIENCE_S = 1.0


def database_claim(path: Path) -> dict[str, str]:
    return {f"database {os.path.normcase(path.resolve())}": f"The database {path}"}


@contextmanager
def holding(claims: Mapping[str, str], holder: Holder) -> Iterator[None]:
    """Hold a lock for each key of `claims`, whose values name the things in messages."""
    with ExitStack() as held:
        for key, description in claims.items():
            try:
                held.enter_context(_lock(key, holder).acquire(_PATIENCE_S))
                if holder == "supervisor":
                    # A worker whose supervisor has died may still be cooling the bench.
                    with _lock(key, "worker").acquire(_PATIENCE_S):
                        pass
            except Timeout:
                raise InputError(
                    f"{description} is in use by a running campaign. "
                    "Wait for it to end, or end it with `burnin stop`."
                ) from None
        yield


def is_running(path: Path) -> bool:
    (key,) = database_claim(path)
    holders: tuple[Holder, ...] = ("supervisor", "worker")
    for holder in holders:
        try:
            with _lock(key, holder).acquire(0.05, poll_interval=0.01):
                pass
        except Timeout:
            return True
    return False


def _lock(key: str, holder: Holder) -> FileLock:
    name = hashlib.sha256(key.encode(errors="replace")).hexdigest()[:32]
    return FileLock(_folder() / f"{name}.{holder}", mode=0o666)


def _folder() -> Path:
    """One folder for all users of the host, which nothing sweeps during a six-week run."""
    if sys.platform == "win32":
        parents = [Path(os.environ.get("PROGRAMDATA", "C:/ProgramData"))]
    else:
        parents = [Path("/run/lock"), Path("/var/tmp"), Path("/tmp")]
    # Chosen by what anyone may write to, so that root and other users agree.
    parent = next((p for p in parents if p.is_dir() and p.stat().st_mode & S_IWOTH), parents[-1])
    folder = parent / "sdram-burnin"
    with suppress(FileExistsError):
        folder.mkdir()
        folder.chmod(0o777)
    return folder
