"""Brings a database to the current schema."""

import sqlite3
import time
from contextlib import closing

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory

from app.db.engine import Database


def migrate(database: Database, revision: str = "head") -> None:
    if database.is_sqlite:
        _use_write_ahead_log(database)
    config = _config()
    config.attributes["database"] = database
    command.upgrade(config, revision)


def is_current(database: Database) -> bool:
    with database.engine.connect() as connection:
        found = MigrationContext.configure(connection).get_current_revision()
    return found == ScriptDirectory.from_config(_config()).get_current_head()


def _config() -> Config:
    config = Config()
    config.set_main_option("script_location", "migrations:.")
    return config


def _use_write_ahead_log(database: Database) -> None:
    """Let readers work beside a writer. The switch does not wait for locks, hence the retries."""
    with closing(database.engine.raw_connection()) as connection:
        for retries_left in reversed(range(100)):
            try:
                connection.cursor().execute("PRAGMA journal_mode = WAL")
                return
            except sqlite3.OperationalError:
                if not retries_left:
                    raise
                time.sleep(0.1)
