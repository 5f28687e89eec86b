"""Opening, creating and copying campaign databases."""

import os
import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from pathlib import Path

from harness.errors import InputError

APPLICATION_ID = 0x53444249  # "SDBI"
SCHEMA_VERSION = 1
_BUSY_TIMEOUT_S = 30.0
_ROWS_PER_STATEMENT = 100
_NETWORK_FILE_SYSTEMS = ("nfs", "cifs", "smb", "afs", "9p", "ceph", "lustre", "davfs", "ncpfs")
_NETWORK_FUSE = ("sshfs", "glusterfs", "rclone", "s3fs", "gvfs")


def connect(path: Path, *, write: bool = False) -> sqlite3.Connection:
    """Open an existing campaign database. Rows come back as `sqlite3.Row`."""
    if not path.is_file():
        raise InputError(f"{path} does not exist. Name the .db file of a campaign.")
    try:
        db = _open(path)
        application, version = db.execute(
            "SELECT * FROM pragma_application_id, pragma_user_version"
        ).fetchone()
    except sqlite3.DatabaseError as error:
        raise InputError(f"{path} cannot be opened as a campaign database: {error}.") from None
    if application != APPLICATION_ID or version > SCHEMA_VERSION:
        db.close()
        if application != APPLICATION_ID:
            raise InputError(f"{path} is not a campaign database. Name a campaign's .db file.")
        raise InputError(f"{path} was written by a newer sdram-burnin. Upgrade to open it.")
    if version < SCHEMA_VERSION:
        _migrate(db)
    db.execute(f"PRAGMA query_only = {not write}")
    return db


@contextmanager
def creating(path: Path) -> Iterator[sqlite3.Connection]:
    """Yield a new database in a transaction. It appears at `path` whole, or not at all."""
    check_can_create(path)
    draft = path.with_name(f"{path.name}.{os.getpid()}.new")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.write_bytes(b"")
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}.") from None
    try:
        with closing(_open(draft)) as db:
            _migrate(db)
            with transaction(db):
                yield db
            db.execute("PRAGMA journal_mode = WAL")
        publish(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def check_can_create(path: Path) -> None:
    # SQLite would replay a stray log into a new file of the same name.
    for existing in (path, path.with_name(f"{path.name}-wal")):
        if existing.exists():
            raise InputError(
                f"{existing} already exists, and a database is never overwritten. "
                "Name a new file, or carry on a campaign with `burnin resume`."
            )
    refuse_network_share(path)


@contextmanager
def transaction(db: sqlite3.Connection) -> Iterator[None]:
    """Take the write lock at once, and commit or roll back as a whole."""
    db.execute("BEGIN IMMEDIATE")
    try:
        yield
        db.execute("COMMIT")
    finally:
        if db.in_transaction:
            db.execute("ROLLBACK")


def insert(db: sqlite3.Connection, table: str, row: Mapping[str, object]) -> int:
    """Insert one row and return its id. The table and column names must be our own."""
    marks = ", ".join("?" * len(row))
    statement = f"INSERT INTO {table} ({', '.join(row)}) VALUES ({marks})"
    return db.execute(statement, tuple(row.values())).lastrowid or 0


def insert_many(db: sqlite3.Connection, into: str, width: int, values: Sequence[object]) -> None:
    """Insert rows of `width` values each, given end to end. `into` must be our own text."""
    row, step = f"({', '.join('?' * width)})", _ROWS_PER_STATEMENT * width
    whole = len(values) - len(values) % step
    # Many rows to a statement cross into SQLite several times faster than one at a time.
    for count, part in ((_ROWS_PER_STATEMENT, values[:whole]), (1, values[whole:])):
        db.executemany(
            f"INSERT INTO {into} VALUES {', '.join([row] * count)}",
            (part[at : at + count * width] for at in range(0, len(part), count * width)),
        )


def back_up(path: Path, copy: Path) -> None:
    """Write a consistent single-file copy, even while a campaign runs."""
    if copy.exists():
        raise InputError(f"{copy} already exists, and is never overwritten. Name a new file.")
    draft = copy.with_name(f"{copy.name}.{os.getpid()}.new")
    try:
        with closing(connect(path)) as db, closing(sqlite3.connect(draft)) as target:
            db.backup(target)
            # No process runs the copy, which is no cause for alarm.
            with target:
                target.execute(
                    "UPDATE campaign SET state = 'backup' WHERE state IN ('ready', 'running')"
                )
            # Without a log beside it, the copy can be read from a share or a read-only disk.
            target.execute("PRAGMA journal_mode = DELETE")
        publish(draft, copy)
    except sqlite3.OperationalError as error:
        raise InputError(f"{copy} cannot be written: {error}.") from None
    finally:
        draft.unlink(missing_ok=True)


def refuse_network_share(path: Path) -> None:
    import psutil

    resolved = path.resolve()
    mounts = [m for m in psutil.disk_partitions(all=True) if resolved.is_relative_to(m.mountpoint)]
    # Of two mounts on one folder, the later hides the earlier.
    mount = max(reversed(mounts), key=lambda m: len(m.mountpoint), default=None)
    if resolved.drive.startswith("\\\\") or (mount and _is_remote(mount.fstype, mount.opts)):
        raise InputError(
            f"{path} is on a network share, where SQLite cannot keep a live database safe. "
            "Use a local disk, and copy to the share with `burnin backup`."
        )


def _is_remote(file_system: str, options: str) -> bool:
    name = file_system.lower().removeprefix("fuse.")
    return name.startswith(_NETWORK_FILE_SYSTEMS + _NETWORK_FUSE) or "remote" in options.split(",")


def _open(path: Path) -> sqlite3.Connection:
    db = sqlite3.connect(path, timeout=_BUSY_TIMEOUT_S, isolation_level=None)
    db.row_factory = sqlite3.Row
    try:
        db.execute("PRAGMA synchronous = FULL")
    except sqlite3.DatabaseError:
        db.close()
        raise
    return db


def publish(draft: Path, path: Path) -> None:
    """Give the draft its name without ever replacing a file."""
    try:
        os.link(draft, path)
    except OSError:
        # The name was taken meanwhile, or the file system has no hard links.
        if path.exists():
            raise InputError(f"{path} already exists, and is never overwritten.") from None
        draft.rename(path)


def _migrate(db: sqlite3.Connection) -> None:
    # sqlite-utils imports pandas, which `burnin status` should not wait for.
    from harness.store.migrations import migrate

    migrate(db)
