"""Commands that analyse a file, as clients of the service."""

import json
import tempfile
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

Url = Annotated[str | None, Option(help="A running service. Default: a throwaway one, inside this command.")]
Names = Annotated[list[str] | None, Option(metavar="NAMES", help="Comma-separated, or repeat the option.")]


def forecast(
    file: Annotated[Path, typer.Argument(exists=True, dir_okay=False, help="Per-user metrics by period.")],
    outcome: Annotated[str, Option(help="The metric to forecast.")],
    horizon: Annotated[int, Option(help="The last period to forecast.")],
    observed_periods: Annotated[int | None, Option(help="Periods to learn from. Default: all.")] = None,
    model: Annotated[str, Option(help="A model's name, or its options as JSON.")] = "linear",
    surrogates: Names = None,
    covariates: Names = None,
    pre_periods: Annotated[int | None, Option(help="How many periods before treatment to use.")] = None,
    control: Annotated[str | None, Option(help="The control arm's label.")] = None,
    replicates: int | None = None,
    level: Annotated[float, Option(help="Of the intervals.")] = 0.95,
    seed: int = 0,
    url: Url = None,
    as_json: Annotated[bool, Option("--json", help="Print the result as JSON.")] = False,
) -> None:
    """Upload a file, wait, and print its forecast."""
    job = {
        "outcome": outcome,
        "horizon": horizon,
        "observed_periods": observed_periods,
        "model": _json(model, "--model") if model.startswith("{") else model,
        "surrogates": _split(surrogates),
        "covariates": _split(covariates),
        "pre_periods": pre_periods,
        "inference": {"replicates": replicates, "level": level},
        "seed": seed,
    }
    result = _forecast(url, {"file": file}, {"name": file.name, "control": control}, job)
    if as_json:
        typer.echo(json.dumps(result, indent=2))
    else:
        _show(result)


def demo(url: Url = None) -> None:
    """Forecast a simulated experiment from its first periods, and print the truth beside it."""
    from app.services.simulation import write_experiment
    from app.stats.simulate import simulate

    experiment = simulate("stabilised_1", units=5000, seed=0)
    typer.echo("A simulated experiment of 10,000 users. The forecast sees only its first 4 periods.")
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "demo.csv"
        write_experiment(experiment, file)
        job = {"outcome": experiment.metrics[0], "observed_periods": 4, "horizon": 10, "model": "linear"}
        result = _forecast(url, {"file": file}, {"name": "Simulated demo"}, job)
    _show(result, experiment.true_effects.tolist())


def _forecast(url: str | None, files: dict[str, Path], spec: dict[str, Any], job: dict[str, Any]) -> dict[str, Any]:
    from app.cli.client import connect

    with connect(url) as client:
        dataset = client.upload(files, _given(spec))
        return client.run({"kind": "forecast", "dataset_id": dataset["id"], **_given(job)})[1]


def _show(result: dict[str, Any], truth: list[float] | None = None) -> None:
    from app.cli.display import show_forecast
    from app.contracts.results import ForecastResult

    show_forecast(ForecastResult.model_validate(result), truth)


def _given(fields: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if value is not None}


def _split(values: list[str] | None) -> list[str] | None:
    return values and [name.strip() for value in values for name in value.split(",") if name.strip()]


def _json(text: str, option: str) -> Any:
    try:
        return json.loads(text)
    except ValueError as error:
        raise typer.BadParameter(f"not valid JSON: {error}", param_hint=option) from None
