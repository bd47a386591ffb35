"""The `longlift` command. Each command imports what it needs, so that `--help` is instant."""

import sys

import typer
from pydantic import ValidationError

from app.cli import analysis, operations, sql
from app.errors import LongliftError

cli = typer.Typer(
    help="Forecast an A/B test's long-term effect from its first few weeks.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for command in (
    analysis.demo,
    analysis.forecast,
    analysis.simulate,
    sql.sql,
    operations.serve,
    operations.worker,
    operations.migrate,
    operations.webhook_secret,
):
    cli.command()(command)
cli.add_typer(operations.keys, name="keys")


def main() -> None:
    try:
        cli()
    except LongliftError as error:
        sys.exit(f"Error: {error.message}")
    except ValidationError as error:
        if error.title != "Settings":
            raise
        faults = (f"LONGLIFT_{str(fault['loc'][0]).upper()}: {fault['msg']}" for fault in error.errors())
        sys.exit(f"Error: {'; '.join(faults)}")
