"""Commands that analyse a file, as clients of the service."""

import json
import tempfile
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

Url = Annotated[str | None, Option(help="A running service. Default: a throwaway one, inside this command.")]
Key = Annotated[str | None, Option(envvar="LONGLIFT_API_KEY", help="An API key for the service at --url.")]
Report = Annotated[Path | None, Option(dir_okay=False, help="Where to save it. Default: NAME-report.html, here.")]
Names = Annotated[list[str] | None, Option(metavar="NAMES", help="Comma-separated, or repeat the option.")]


def _file_option(text: str, metavar: str | None = None) -> Any:
    return Option(help=text, metavar=metavar, rich_help_panel="Reading the file")


def _column(text: str) -> Any:
    return _file_option(text, "COLUMN")


def forecast(
    context: typer.Context,
    files: Annotated[
        list[Path],
        typer.Argument(
            exists=True, dir_okay=False, help="Per-user metrics, or events. Several are parts of one table."
        ),
    ],
    outcome: Annotated[str, Option(help="The metric to forecast.")],
    horizon: Annotated[int, Option(help="The last period to forecast.")],
    denominator: Annotated[str | None, Option(help="A metric to divide the outcome by.")] = None,
    share: Annotated[bool, Option("--any", help="Forecast the share of units whose outcome is not zero.")] = False,
    observed_periods: Annotated[int | None, Option(help="Periods to learn from. Default: all.")] = None,
    model: Annotated[str, Option(help="A model's name, or its options as JSON.")] = "auto",
    surrogates: Names = None,
    surrogate_set: Annotated[str | None, Option(help="A list stored in the service at --url.")] = None,
    covariates: Names = None,
    pre_periods: Annotated[int | None, Option(help="How many periods before treatment to use.")] = None,
    cap: Annotated[float | None, Option(help="A quantile to cap each metric at, such as 0.99.")] = None,
    by: Annotated[str | None, Option(help="A covariate whose levels are segments.")] = None,
    incomplete: Annotated[
        str | None, Option(metavar="keep|drop", help="Units with gaps. Default: keep for auto, else drop.")
    ] = None,
    inference: Annotated[str, Option(help="bootstrap, permutation or rerandomization.")] = "bootstrap",
    replicates: int | None = None,
    level: Annotated[float, Option(help="Of the intervals.")] = 0.95,
    seed: int = 0,
    url: Url = None,
    key: Key = None,
    report: Report = None,
    as_json: Annotated[bool, Option("--json", help="Print the result as JSON.")] = False,
    spec: Annotated[str, _file_option("Any fields of the dataset spec: JSON, or a file of it.", "JSON")] = "{}",
    layout: Annotated[
        str | None,
        _file_option(
            "long, wide, events, buckets or snapshots. Default: long; events with --assignments, no --period."
        ),
    ] = None,
    assignments: Annotated[
        list[Path] | None,
        Option(
            exists=True, dir_okay=False, help="The exposures. Repeat for parts.", rich_help_panel="Reading the file"
        ),
    ] = None,
    experiment: Annotated[str | None, _file_option("The key that successive uploads share.")] = None,
    unit: Annotated[str | None, _column("Default: unit.")] = None,
    arm: Annotated[str | None, _column("Default: arm.")] = None,
    period: Annotated[str | None, _column("Default: period.")] = None,
    control: Annotated[str | None, _file_option("The control arm's label.")] = None,
    metrics: Annotated[list[str] | None, _file_option("Default: the numbers that vary.", "NAMES")] = None,
    cluster: Annotated[str | None, _column("What was randomised, if not the unit.")] = None,
    strata: Annotated[list[str] | None, _file_option("Columns that the arms were randomised within.", "NAMES")] = None,
    allocation: Annotated[str | None, _file_option("Planned share by arm.", "JSON")] = None,
    absent: Annotated[str | None, _file_option("What an absent row means: zero or missing.")] = None,
    blank: Annotated[str | None, _file_option("What a blank cell means: missing or zero.")] = None,
    cumulative: Annotated[list[str] | None, _file_option("Metrics that hold running totals.", "NAMES")] = None,
    where: Annotated[list[str] | None, _file_option("Keep only these rows. May be repeated.", "COLUMN=VALUE")] = None,
    event_id: Annotated[str | None, _column("Identifies an event; repeats count once.")] = None,
    timezone: Annotated[str | None, _file_option("Of times that carry none, such as Europe/Paris.")] = None,
    columns: Annotated[str | None, _file_option("wide: the names' pattern. Default: {metric}_{period}.")] = None,
    timestamp: Annotated[str | None, _column("events: their time.")] = None,
    assigned_at: Annotated[str | None, _column("In --assignments: the time of exposure.")] = None,
    period_length: Annotated[str | None, _file_option("day, week or a number of days.")] = None,
    start: Annotated[str | None, _file_option("From when the data are complete.")] = None,
    end: Annotated[str | None, _file_option("Until when the data are complete.")] = None,
    first_period: Annotated[str | None, _file_option("The date or label of period 1.")] = None,
    metric_name: Annotated[str | None, _column("With a row per metric: its name.")] = None,
    metric_value: Annotated[str | None, _column("With a row per metric: its value.")] = None,
    day_first: Annotated[
        bool | None, Option("--day-first/--month-first", help="In 03/04/2026.", rich_help_panel="Reading the file")
    ] = None,
    decimal: Annotated[str | None, _file_option("The decimal mark: . or ,")] = None,
    encoding: Annotated[str | None, _file_option("Default: UTF-8, else cp1252.")] = None,
    sheet: Annotated[str | None, _file_option("Of a workbook.")] = None,
) -> None:
    """Upload a file, wait, and print its forecast."""
    from app.contracts.datasets import DatasetSpec

    if share and denominator:
        raise typer.BadParameter("a share has no --denominator", param_hint="--any")
    ratio = {"numerator": outcome, "denominator": denominator} if denominator else None
    # Each option that is named like a field of the dataset spec sets that field; --covariates is the job's.
    file_options = {name: context.params.get(name) for name in DatasetSpec.model_fields} | {
        "metrics": _split(metrics),
        "covariates": None,
        "strata": _split(strata),
        "cumulative": _split(cumulative),
        "where": _conditions(where),
        "allocation": allocation and _json(allocation, "--allocation"),
    }
    stated = _json(spec, "--spec") | _without_none(file_options)
    defaults = {"name": files[0].name[:200], "layout": "events" if assignments and "period" not in stated else None}
    job = {
        "outcome": {"any": outcome} if share else ratio or outcome,
        "horizon": horizon,
        "observed_periods": observed_periods,
        "model": _json(model, "--model") if model.startswith("{") else model,
        "surrogates": _split(surrogates),
        "surrogate_set": surrogate_set,
        "covariates": _split(covariates),
        "pre_periods": pre_periods,
        "cap": cap,
        "by": by,
        "incomplete": incomplete,
        "inference": {"method": inference, "replicates": replicates, "level": level},
        "seed": seed,
    }
    fields = {"file": files, "assignments": assignments or []}
    result, page = _forecast(url, key, fields, defaults | stated, job)
    if as_json:
        typer.echo(json.dumps(result, indent=2))
    else:
        _show(result)
    _save(page, report or Path(f"{files[0].name.split('.')[0]}-report.html"), quietly=as_json)


def simulate(
    scenario: Annotated[str | None, typer.Argument(help="Leave it out to list the scenarios.")] = None,
    out: Annotated[Path | None, Option(dir_okay=False, help="A .csv or .parquet file to write.")] = None,
    units: Annotated[int, Option(min=2, max=5_000_000, help="In each arm.")] = 5000,
    strength: Annotated[float | None, Option(min=0, max=100, help="The paper's γ or θ, where there is one.")] = None,
    seed: Annotated[int, Option(min=0)] = 0,
) -> None:
    """Write a simulated experiment, and print its true effects as JSON."""
    from app.services.simulation import write_experiment
    from app.stats import simulate as simulator

    if scenario is None:
        for name, generate in simulator.SCENARIOS.items():
            typer.echo(f"{name:24}{generate.__doc__}")
        return
    if out is None or not out.parent.is_dir():
        raise typer.BadParameter("name a file in a folder that exists", param_hint="--out")
    experiment = simulator.simulate(scenario, units, seed, **_without_none({"strength": strength}))
    write_experiment(experiment, out)
    typer.echo(json.dumps({"outcome": experiment.metrics[0], "true_effects": experiment.true_effects.tolist()}))


def demo(url: Url = None, key: Key = None, report: Report = None) -> None:
    """Forecast a simulated experiment from its first periods, and print the truth beside it."""
    from app.services.simulation import write_experiment
    from app.stats import simulate as simulator

    experiment = simulator.simulate("stabilised_1", units=5000, seed=0)
    typer.echo("A simulated experiment of 10,000 users. The forecast sees only its first 4 periods.")
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "demo.csv"
        write_experiment(experiment, file)
        job = {"outcome": experiment.metrics[0], "observed_periods": 4, "horizon": 10}
        result, page = _forecast(url, key, {"file": [file]}, {"name": "Simulated demo"}, job)
    _show(result, experiment.true_effects.tolist())
    _save(page, report or Path("demo-report.html"))


def _forecast(
    url: str | None, key: str | None, files: dict[str, list[Path]], spec: dict[str, Any], job: dict[str, Any]
) -> tuple[dict[str, Any], bytes]:
    """The result and its report."""
    from app.cli.client import connect

    with connect(url, key) as client:
        dataset = client.upload(files, _without_none(spec))
        path = client.run({"kind": "forecast", "dataset_id": dataset["id"], **_without_none(job)})
        result = client.request("GET", f"{path}/result").json()
        report = client.request("GET", f"{path}/artifacts/report.html").content
    return result, report


def _save(page: bytes, path: Path, quietly: bool = False) -> None:
    """`quietly` keeps standard output for the JSON."""
    try:
        path.write_bytes(page)
    except OSError as error:
        typer.echo(
            f"The report could not be saved as {path}: {error.strerror}. Choose a place with --report.", err=True
        )
    else:
        typer.echo(f"Report: {path.resolve()}", err=quietly)


def _show(result: dict[str, Any], truth: list[float] | None = None) -> None:
    from app.cli.display import show_forecast
    from app.contracts.results import ForecastResult

    show_forecast(ForecastResult.model_validate(result), truth)


def _without_none(fields: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if value is not None}


def _split(values: list[str] | None) -> list[str] | None:
    return [name.strip() for value in values for name in value.split(",") if name.strip()] if values else None


def _conditions(pairs: list[str] | None) -> dict[str, list[str]] | None:
    """A column that is named twice may have either value."""
    conditions: dict[str, list[str]] = {}
    for pair in pairs or ():
        column, equals, value = pair.partition("=")
        if not equals:
            raise typer.BadParameter("write it as COLUMN=VALUE", param_hint="--where")
        conditions.setdefault(column.strip(), []).append(value.strip())
    return conditions or None


def _json(text: str, option: str) -> dict[str, Any]:
    """An object, written out or in a file."""
    try:
        return dict(json.loads(text if text.lstrip().startswith("{") else Path(text).read_bytes()))
    except (ValueError, TypeError, OSError) as error:
        raise typer.BadParameter(f"not a JSON object, or a file of one: {error}", param_hint=option) from None
