"""The `longlift` command. Each command imports what it needs, so that `--help` is instant."""

import sys
from typing import Annotated

import typer
from pydantic import ValidationError

from app.cli import analysis, operations, simulation, sql
from app.cli.command import Command, with_groups
from app.errors import LongliftError

cli = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for command in (
    simulation.demo,
    analysis.readout,
    analysis.forecast,
    analysis.backtest,
    analysis.check,
    analysis.sensitivity,
    analysis.plan,
    analysis.design,
    analysis.learn,
    analysis.result,
    simulation.simulate,
):
    cli.command(cls=Command)(with_groups(command))
cli.command()(with_groups(sql.sql))
for operation in (operations.serve, operations.worker, operations.migrate, operations.webhook_secret):
    cli.command(cls=Command, rich_help_panel="Running the service")(operation)
cli.add_typer(operations.keys, name="keys", rich_help_panel="Running the service")


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        typer.echo(f"longlift {version('longlift')}")
        raise typer.Exit


@cli.callback()
def _longlift(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Forecast an A/B test's long-term effect from its first few weeks."""


def main() -> None:
    try:
        cli()
    except LongliftError as error:
        from app.report.figures import printable

        sys.exit(f"Error: {printable(error.message)}")
    except ValidationError as error:
        if error.title != "Settings":
            raise
        faults = (f"LONGLIFT_{str(fault['loc'][0]).upper()}: {fault['msg']}" for fault in error.errors())
        sys.exit(f"Error: {'; '.join(faults)}")
