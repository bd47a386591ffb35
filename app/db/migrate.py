"""Brings a database to the current schema."""

import sqlite3
import time
from contextlib import closing

from alembic import command
from alembic.config import Config

from app.db.engine import Database


def migrate(database: Database, revision: str = "head") -> None:
    if database.is_sqlite:
        _use_write_ahead_log(database)
    config = Config()
    config.set_main_option("script_location", "migrations:.")
    config.attributes["database"] = database
    command.upgrade(config, revision)


def _use_write_ahead_log(database: Database) -> None:
    """Lets readers work beside a writer. The switch does not wait for locks, hence the retries."""
    with closing(database.engine.raw_connection()) as connection:
        for retries_left in reversed(range(100)):
            try:
                connection.cursor().execute("PRAGMA journal_mode = WAL")
                return
            except sqlite3.OperationalError:
                if not retries_left:
                    raise
                time.sleep(0.1)
