"""Connections to Postgres or SQLite, set up so that both behave alike."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from sqlalchemy import ColumnElement, Double, Engine, Table, create_engine, event, exc, literal_column, make_url
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.orm import Session

from app.settings import Settings

# What a lost connection, a stopped server or a long wait for either raises.
OUTAGES = (exc.OperationalError, exc.InterfaceError, exc.InternalError, exc.TimeoutError)

_dump_json = partial(json.dumps, allow_nan=False)


class Database:
    def __init__(self, settings: Settings) -> None:
        self.is_sqlite = settings.sqlalchemy_url.startswith("sqlite")
        self.engine = _sqlite_engine(settings) if self.is_sqlite else _postgres_engine(settings)
        # At Postgres's default isolation a transaction around reads changes nothing, and costs two round trips.
        self._reader = self.engine if self.is_sqlite else self.engine.execution_options(isolation_level="AUTOCOMMIT")
        self._writer = self.engine.execution_options(writes=True)

    @contextmanager
    def read(self) -> Iterator[Session]:
        with Session(self._reader) as session:
            yield session

    @contextmanager
    def write(self) -> Iterator[Session]:
        """One transaction, committed on the way out."""
        with Session(self._writer, expire_on_commit=False) as session, session.begin():
            yield session

    @property
    def clock(self) -> ColumnElement[float]:
        """Epoch seconds by the database's clock, the one that all machines share."""
        if self.is_sqlite:
            return literal_column("((julianday('now') - 2440587.5) * 86400)", Double)
        return literal_column("extract(epoch from clock_timestamp())::float8", Double)

    def insert(self, table: Table | type[Any]) -> postgresql.Insert | sqlite.Insert:
        """An INSERT that can take an ON CONFLICT clause."""
        return sqlite.insert(table) if self.is_sqlite else postgresql.insert(table)


def _sqlite_engine(settings: Settings) -> Engine:
    Path(make_url(settings.sqlalchemy_url).database or "").parent.mkdir(0o700, parents=True, exist_ok=True)
    engine = create_engine(
        settings.sqlalchemy_url,
        connect_args={"timeout": 120, "isolation_level": None},
        json_serializer=_dump_json,
        hide_parameters=True,
        max_overflow=-1,
    )

    @event.listens_for(engine, "connect")
    def set_pragmas(connection: Any, _: Any) -> None:
        for pragma in ("page_size = 16384", "foreign_keys = ON", "journal_size_limit = 67108864"):
            connection.execute(f"PRAGMA {pragma}")

    @event.listens_for(engine, "begin")
    def begin(connection: Any) -> None:
        # A transaction that reads and only then asks for the write lock fails at once if it lost a race.
        connection.exec_driver_sql("BEGIN IMMEDIATE" if connection.get_execution_options().get("writes") else "BEGIN")

    return engine


def _postgres_engine(settings: Settings) -> Engine:
    engine = create_engine(
        settings.sqlalchemy_url,
        connect_args={"connect_timeout": 3, "keepalives_idle": 10, "keepalives_interval": 5},
        json_serializer=_dump_json,
        hide_parameters=True,
        pool_pre_ping=True,
        pool_size=10,
        max_overflow=5,
    )

    @event.listens_for(engine, "connect")
    def free_the_locks_of_a_frozen_process(connection: Any, _: Any) -> None:
        connection.execute(f"SET idle_in_transaction_session_timeout = {max(settings.lease_seconds, 5):.0f}000")
        connection.commit()

    @event.listens_for(engine, "before_cursor_execute")
    def read_bytes_in_binary(_: Any, cursor: Any, __: Any, ___: Any, context: Any, ____: Any) -> None:
        if context is not None and context.execution_options.get("binary"):
            cursor.format = 1

    return engine
