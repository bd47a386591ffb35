"""Commands that run the service."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated

import typer

from app.errors import InvalidError, LongliftError
from app.settings import Settings


@contextmanager
def _database_reachable() -> Iterator[None]:
    from sqlalchemy.exc import OperationalError

    try:
        yield
    except OperationalError as error:
        cause = str(error.orig).splitlines()[0]
        raise LongliftError(
            "database_unavailable", f"Cannot use the database: {cause}. Check LONGLIFT_DATABASE_URL."
        ) from None


def serve(host: str = "127.0.0.1", port: int = 8000) -> None:
    """Migrate the database, then serve. With no broker set, run the jobs too."""
    from app.main import web_server

    with _database_reachable():
        server = web_server(Settings(), host, port)
    server.run()


def worker(
    concurrency: Annotated[int | None, typer.Option(min=1, help="Processes. Default: one per core.")] = None,
) -> None:
    """Run a Celery worker."""
    from worker.celery_worker import run_worker

    settings = Settings()
    if not settings.broker_url:
        raise InvalidError(
            "no_broker",
            "Set LONGLIFT_BROKER_URL (redis://…) and LONGLIFT_DATABASE_URL as for the API. Without a broker, "
            "`longlift serve` runs the jobs itself.",
        )
    run_worker(settings, concurrency)


def migrate() -> None:
    """Bring the database to the current schema."""
    from app.db.engine import Database
    from app.db.migrate import migrate as upgrade

    with _database_reachable():
        upgrade(Database(Settings()))
    typer.echo("The database is at the current schema.")
