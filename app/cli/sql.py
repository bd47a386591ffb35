"""The command that prints a warehouse's query. It connects to nothing."""

import json
import shlex
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Option

from app.cli.options import Columns
from app.cli.parsing import conditions, names
from app.errors import quote

if TYPE_CHECKING:
    from app.warehouse.request import Request


def sql(
    context: typer.Context,
    *,
    dialect: Annotated[str, Option(help="postgres, duckdb, clickhouse, bigquery, snowflake, spark or trino.")],
    table: Annotated[str, Option(help="A row per unit and period, or events. May be SCHEMA.TABLE.")],
    assignments_table: Annotated[str | None, Option(help="The exposures.")] = None,
    buckets: Annotated[int, Option(min=2, max=1_000_000, help="About how many in each arm.")] = 10_000,
    salt: Annotated[str, Option(help="Of the hash. Not the one that assigned the arms.")] = "longlift",
    share: Annotated[
        list[str] | None, Option("--any", metavar="NAMES", help="Count the units in which these are not zero.")
    ] = None,
    outcome: Annotated[str | None, Option(help="The metric that you will forecast.")] = None,
    denominator: Annotated[str | None, Option(help="Of the outcome. Caps scale both by one factor.")] = None,
    cap: Annotated[float | None, Option(help="A quantile to cap each metric at, such as 0.99.")] = None,
    cap_at: Annotated[list[str] | None, Option(metavar="METRIC=SIZE", help="A given cap. May be repeated.")] = None,
    pre_periods: Annotated[int | None, Option(min=0, help="How many to keep. Default: all.")] = None,
    entry_strata: Annotated[str | None, Option(metavar="day|week", help="For a ramp: entry as a stratum.")] = None,
    table_where: Annotated[
        list[str] | None, Option(metavar="COLUMN=VALUE", help="Rows of --table, as --where picks the exposures.")
    ] = None,
    columns: Columns,
) -> None:
    """Print the query that sums an experiment by bucket in your warehouse."""
    from app.cli.advice import Advice, checked
    from app.contracts.datasets import DatasetSpec
    from app.warehouse.query import bucket_query
    from app.warehouse.request import Request

    with Advice(context).naming_flags():
        dataset = checked(DatasetSpec.model_validate, columns.stated(has_exposures=bool(assignments_table)))
        request = Request(
            dialect.lower(),
            table,
            dataset,
            assignments_table,
            buckets,
            salt,
            table_where=conditions(table_where, "--table-where") or {},
            pre_periods=pre_periods,
            entry_strata=entry_strata,
            any_of=names(share) or [],
            ratio=(outcome or denominator, denominator) if denominator else (),
            cap=cap,
            cap_at=_caps(cap_at or []),
        )
        query = bucket_query(request)
    if outcome and outcome not in request.inputs:
        raise typer.BadParameter("it is not among --metrics or --any", param_hint="--outcome")
    print(query)  # typer.echo would strip what looks like a colour code from a name
    for line in (*_assumptions(request), "Save the query's output as buckets.csv, with a header. Then:"):
        typer.echo(line, err=True)
    typer.echo(f"  {_next_command(request, outcome or request.inputs[0])}", err=True)


def _caps(pairs: list[str]) -> dict[str, float]:
    try:
        return {name: float(size) for name, _, size in (pair.rpartition("=") for pair in pairs)}
    except ValueError:
        raise typer.BadParameter("write it as METRIC=SIZE", param_hint="--cap-at") from None


def _assumptions(request: "Request") -> list[str]:
    spec = request.spec
    lines = [
        f"{quote(name)} is called {quote(heading)} in the output."
        for (kind, name), heading in request.headings.items()
        if kind in ("sum", "stratum") and name != heading
    ]
    if request.dated and not spec.end:
        lines.append("The data are taken to be complete up to the last row, even a stray one. Else set --end.")
    if request.dated and spec.start and request.counts_from_first_row:
        lines.append("The table's earliest date is period 1, so rows before --start are read. Else set --first-period.")
    elif request.dated and not spec.start:
        lines.append("The table is read from its first row, which the warehouse may bill for. Else set --start.")
    if spec.event_id and not spec.revised_at:
        lines.append(
            "Of rows with one id, the earliest counts, even if they differ. For corrections, set --revised-at."
        )
    if spec.layout == "long" and spec.blank != "zero":
        lines.append("A NULL metric counts as zero.")
    if spec.absent == "missing":
        lines.append("A gap between a unit's first and last rows counts as zero.")
    return lines


def _next_command(request: "Request", outcome: str) -> str:
    from app.warehouse.request import PASSED_ON

    headings = request.headings
    spec = request.spec.model_dump(include=PASSED_ON, exclude_defaults=True)
    if strata := [heading for (kind, _), heading in headings.items() if kind in ("stratum", "entry")]:
        spec["strata"] = strata
    if request.spec.cluster:
        spec["cluster"] = "cluster" if "cluster" in request.keys else "bucket"
    words = ["longlift", "forecast", "buckets.csv", "--layout", "buckets"]
    words += ["--spec", json.dumps(spec)] if spec else []
    words += ["--outcome", headings.get(("sum", outcome)) or headings["any", outcome]]
    words += ["--denominator", headings["sum", request.ratio[1]]] if request.ratio else []
    return shlex.join([*(word if word.isprintable() else "METRIC" for word in words), "--horizon", "26"])
