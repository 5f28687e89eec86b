"""The schema's history. A released migration is never edited: a change is a new one."""

import sqlite3
from importlib import resources

from sqlite_utils import Database, Migrations

from harness.store.database import APPLICATION_ID

migrations = Migrations("sdram-burnin")


@migrations()
def version_1(db: Database) -> None:
    db.executescript(_sql("schema_1.sql"))
    db.executescript(_sql("views.sql"))
    db.execute(f"PRAGMA application_id = {APPLICATION_ID}")
    db.execute("PRAGMA user_version = 1")


def migrate(connection: sqlite3.Connection) -> None:
    migrations.apply(Database(connection, execute_plugins=False))


def _sql(name: str) -> str:
    return resources.files("harness.store").joinpath(name).read_text(encoding="utf-8")
