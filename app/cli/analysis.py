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
    model: Annotated[str, Option(help="A model's name, or its options as JSON.")] = "auto",
    surrogates: Names = None,
    covariates: Names = None,
    pre_periods: Annotated[int | None, Option(help="How many periods before treatment to use.")] = None,
    control: Annotated[str | None, Option(help="The control arm's label.")] = None,
    by: Annotated[str | None, Option(help="A covariate whose levels are segments.")] = None,
    inference: Annotated[str, Option(help="bootstrap, permutation or rerandomization.")] = "bootstrap",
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
        "by": by,
        "inference": {"method": inference, "replicates": replicates, "level": level},
        "seed": seed,
    }
    result = _forecast(url, {"file": file}, {"name": file.name, "control": control}, job)
    if as_json:
        typer.echo(json.dumps(result, indent=2))
    else:
        _show(result)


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
    experiment = simulator.simulate(scenario, units, seed, **_given({"strength": strength}))
    write_experiment(experiment, out)
    typer.echo(json.dumps({"outcome": experiment.metrics[0], "true_effects": experiment.true_effects.tolist()}))


def demo(url: Url = None) -> None:
    """Forecast a simulated experiment from its first periods, and print the truth beside it."""
    from app.services.simulation import write_experiment
    from app.stats import simulate as simulator

    experiment = simulator.simulate("stabilised_1", units=5000, seed=0)
    typer.echo("A simulated experiment of 10,000 users. The forecast sees only its first 4 periods.")
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "demo.csv"
        write_experiment(experiment, file)
        job = {"outcome": experiment.metrics[0], "observed_periods": 4, "horizon": 10}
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
