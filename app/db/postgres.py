"""Postgres connections that notice a failover, and that work through PgBouncer in transaction mode."""

import re
import time
from typing import Any

import psycopg
from psycopg.abc import PQGen
from psycopg.conninfo import conninfo_to_dict
from sqlalchemy import Engine, create_engine, event, make_url
from sqlalchemy.engine import ExceptionContext

from app.errors import InvalidError
from app.settings import Settings

# How long the server may say nothing: to the pool's ping, to a statement, and to one that takes time by the gigabyte.
PING_SECONDS, STATEMENT_SECONDS, BULK_SECONDS = 5, 15, 300
BULK = ("DELETE FROM blobs", "DELETE FROM datasets")

# Keepalives find a dead peer only while nothing is in flight; tcp_user_timeout covers the rest.
DEFAULTS = {"connect_timeout": 3, "keepalives_idle": 10, "keepalives_interval": 5, "tcp_user_timeout": 15_000}


class ImpatientConnection(psycopg.Connection[Any]):
    """Gives up on a peer that acknowledges packets and never answers, such as a frozen server or its proxy."""

    patience: float = STATEMENT_SECONDS

    def wait(self, gen: PQGen[Any], *args: Any, **kwargs: Any) -> Any:
        return super().wait(self._unless_silent(gen), *args, **kwargs)

    def _unless_silent(self, steps: PQGen[Any]) -> PQGen[Any]:
        heard_at = time.monotonic()
        try:
            awaited = next(steps)
            while True:
                ready = yield awaited  # ten times a second, ready or not
                if ready:
                    heard_at = time.monotonic()
                elif time.monotonic() - heard_at > self.patience:
                    self.close()
                    raise psycopg.OperationalError(f"the server gave no answer for {self.patience:g} seconds")
                awaited = steps.send(ready)
        except StopIteration as done:
            return done.value


def connection_options(url: str) -> dict[str, Any]:
    """Return libpq's parameters. SQLAlchemy reads every URL but libpq's form for several hosts, `h1:5432,h2:5432`."""
    stated: dict[str, Any]
    try:
        if re.match(r"[^/]*//(.*@)?[^/?@,]*,[^@]*$", url):
            stated = conninfo_to_dict(url.replace("+psycopg", "", 1))
        else:
            parsed = make_url(url)
            stated = dict(parsed.get_dialect()().create_connect_args(parsed)[1])
    except (ValueError, psycopg.Error):  # their messages may quote the password
        message = "LONGLIFT_DATABASE_URL must be like postgresql://USER:PASSWORD@HOST:PORT,HOST:PORT/DATABASE."
        raise InvalidError("invalid_setting", message) from None
    primary_only = {"target_session_attrs": "read-write"} if "," in str(stated.get("host")) else {}
    return DEFAULTS | primary_only | stated


def postgres_engine(settings: Settings, **options: Any) -> Engine:
    # Under PgBouncer each transaction may get another session, so nothing is prepared or set for longer.
    parameters = connection_options(settings.sqlalchemy_url) | {"prepare_threshold": None}
    engine = create_engine(
        "postgresql+psycopg://", connect_args=parameters, pool_pre_ping=True, pool_size=10, max_overflow=5, **options
    )

    @event.listens_for(engine, "do_connect")
    def connect(_: Any, __: Any, ___: Any, arguments: dict[str, Any]) -> ImpatientConnection:
        return ImpatientConnection.connect(**arguments)

    @event.listens_for(engine, "begin")
    def free_the_locks_of_a_frozen_process(connection: Any) -> None:
        if connection.get_execution_options().get("writes"):
            seconds = max(settings.lease_seconds, 5)
            connection.exec_driver_sql(f"SET LOCAL idle_in_transaction_session_timeout = {seconds:.0f}000")

    @event.listens_for(engine, "before_cursor_execute")
    def prepare(connection: Any, cursor: Any, statement: str, _: Any, context: Any, __: Any) -> None:
        asked = context.execution_options if context else connection.get_execution_options()
        cursor.connection.patience = BULK_SECONDS if statement.startswith(BULK) else STATEMENT_SECONDS
        if "patience" in asked:
            cursor.connection.patience = asked["patience"]
        if asked.get("binary"):
            cursor.format = 1

    @event.listens_for(engine, "checkin")
    def expect_a_ping(connection: ImpatientConnection | None, _: Any) -> None:
        if connection:
            connection.patience = PING_SECONDS

    @event.listens_for(engine, "handle_error")
    def leave_a_demoted_primary(context: ExceptionContext) -> None:
        if isinstance(context.original_exception, psycopg.errors.ReadOnlySqlTransaction):
            context.is_disconnect = True

    return engine
