"""Commands that run the service."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated

import typer

from app.errors import InvalidError, LongliftError
from app.settings import Settings

if TYPE_CHECKING:
    from app.db.engine import Database


@contextmanager
def _database_reachable() -> Iterator[None]:
    from app.db.failures import DATABASE_ERRORS, cause

    try:
        yield
    except DATABASE_ERRORS as error:
        message = f"Cannot use the database: {cause(error)}. Check LONGLIFT_DATABASE_URL."
        raise LongliftError("database_unavailable", message) from None


def serve(host: str = "127.0.0.1", port: int = 8000) -> None:
    """Migrate the database, then serve. With no broker set, run the jobs too."""
    from app.main import web_server

    with _database_reachable():
        server = web_server(Settings(), host, port)
    server.run()


def worker(
    concurrency: Annotated[
        int | None, typer.Option(min=1, help="Processes. Default: one for each core that it may use.")
    ] = None,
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


@contextmanager
def _migrated() -> Iterator["Database"]:
    from app.db.engine import Database
    from app.db.migrate import migrate as upgrade

    with _database_reachable():
        database = Database(Settings())
        upgrade(database)
        yield database


def migrate() -> None:
    """Bring the database to the current schema."""
    with _migrated():
        typer.echo("The database is at the current schema.")


def webhook_secret() -> None:
    """Print the secret that callbacks are signed with."""
    from app.services.callbacks import signing_secret

    with _migrated() as database:
        typer.echo(signing_secret(Settings(), database))


keys = typer.Typer(help="API keys. Once one has been made, callers need one.", no_args_is_help=True)


@keys.command("create")
def create_key(
    name: str,
    read_only: Annotated[bool, typer.Option("--read-only", help="It may only GET.")] = False,
    team: Annotated[str | None, typer.Option(help="It sees only what this team's keys made. Default: all.")] = None,
) -> None:
    """Make a key and print it. It cannot be shown again."""
    from app.services.keys import create

    with _migrated() as database:
        typer.echo(create(database, name, read_only, team))


@keys.command("list")
def list_keys() -> None:
    """List each key's name, rights, age and team."""
    from app.services.keys import listing

    with _migrated() as database:
        for row in listing(database):
            rights = "read-only" if row.read_only else "full"
            if row.live_name is None:
                rights = "revoked"
            typer.echo(f"{row.name}\t{rights}\t{row.created_at:%Y-%m-%d %H:%M} UTC\t{row.team}".rstrip())


@keys.command("revoke")
def revoke_key(name: str) -> None:
    """Refuse a key from now on."""
    from app.services.keys import revoke

    with _migrated() as database:
        revoke(database, name)
