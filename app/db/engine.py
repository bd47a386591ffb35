"""Connections to Postgres or SQLite, set up so that both behave alike."""

import copy
import json
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, Self

from sqlalchemy import ColumnElement, Double, Engine, Table, create_engine, event, literal_column, make_url
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.orm import Session

from app.db import teams
from app.db.tables import NO_TEAM
from app.settings import Settings

_OPTIONS = {"json_serializer": partial(json.dumps, allow_nan=False), "hide_parameters": True}
_PRAGMAS = (
    "page_size = 16384",
    "foreign_keys = ON",
    "journal_size_limit = 67108864",
    "wal_autocheckpoint = 4000",
    "secure_delete = FAST",  # some builds would overwrite an upload's scratch rows, which takes as long as writing them
)


class Database:
    def __init__(self, settings: Settings) -> None:
        self.is_sqlite = settings.sqlalchemy_url.startswith("sqlite")
        if self.is_sqlite:
            self.engine = _sqlite_engine(settings)
        else:
            from app.db.postgres import postgres_engine  # psycopg is slow to load

            self.engine = postgres_engine(settings, **_OPTIONS)
        # At Postgres's default isolation a transaction around reads changes nothing, and costs two round trips.
        self._reader = self.engine if self.is_sqlite else self.engine.execution_options(isolation_level="AUTOCOMMIT")
        self._writer = self.engine.execution_options(writes=True)
        self.team = NO_TEAM  # who owns what is made through this object
        self._limits: teams.Limits = ()

    def seen_by(self, team: str) -> Self:
        """Return the database as a key of that team sees it. A key of no team sees everything."""
        if not team:
            return self
        view = self._limited(teams.made_by(team))
        view.team = team
        return view

    def within(self, team: str) -> Self:
        """Return a view in which names mean that team's own. It never shows more than `self` does."""
        return self._limited(teams.belonging_to(team))

    def _limited(self, limits: teams.Limits) -> Self:
        view = copy.copy(self)
        view._limits += limits
        return view

    def _session(self, engine: Engine) -> Session:
        kind = teams.LimitedSession if self._limits else Session
        return kind(engine, expire_on_commit=False, info={"limits": self._limits})

    @contextmanager
    def read(self) -> Iterator[Session]:
        with self._session(self._reader) as session:
            yield session

    @contextmanager
    def write(self) -> Iterator[Session]:
        """Open one transaction, and commit it on the way out."""
        with self._session(self._writer) as session, session.begin():
            yield session

    @property
    def clock(self) -> ColumnElement[float]:
        """Return epoch seconds by the database's clock, the one that all machines share."""
        if self.is_sqlite:
            return literal_column("((julianday('now') - 2440587.5) * 86400)", Double)
        return literal_column("extract(epoch from clock_timestamp())::float8", Double)

    def insert(self, table: Table | type[Any]) -> postgresql.Insert | sqlite.Insert:
        """Return an INSERT that can take an ON CONFLICT clause."""
        return sqlite.insert(table) if self.is_sqlite else postgresql.insert(table)


def _sqlite_engine(settings: Settings) -> Engine:
    Path(make_url(settings.sqlalchemy_url).database or "").parent.mkdir(0o700, parents=True, exist_ok=True)
    engine = create_engine(
        settings.sqlalchemy_url,
        connect_args={"timeout": 120, "isolation_level": None},
        max_overflow=-1,
        **_OPTIONS,
    )

    @event.listens_for(engine, "connect")
    def set_pragmas(connection: Any, _: Any) -> None:
        for pragma in _PRAGMAS:
            connection.execute(f"PRAGMA {pragma}")

    @event.listens_for(engine, "begin")
    def begin(connection: Any) -> None:
        # A transaction that reads and only then asks for the write lock fails at once if it lost a race.
        connection.exec_driver_sql("BEGIN IMMEDIATE" if connection.get_execution_options().get("writes") else "BEGIN")

    return engine
