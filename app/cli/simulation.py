"""Commands that simulate an experiment."""

import json
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from app.cli.options import Data, Output, Reading
from app.cli.parsing import without_none

DEMO_UNITS, DEMO_WEEKS = 100_000, 8
DEMO_SPEC = {"metrics": [{"outcome": "revenue"}], "horizon": 26, "population": 2_000_000, "discount_rate": 0.1}


def simulate(
    scenario: Annotated[str | None, typer.Argument(help="Leave it out to list the scenarios.")] = None,
    out: Annotated[Path | None, Option(dir_okay=False, help="A .csv or .parquet file to write.")] = None,
    units: Annotated[int, Option(min=2, max=5_000_000, help="In each arm.")] = 5000,
    strength: Annotated[float | None, Option(min=0, max=100, help="The paper's γ or θ, where there is one.")] = None,
    seed: Annotated[int, Option(min=0)] = 0,
) -> None:
    """Write a simulated experiment, and print its true effects as JSON."""
    from app import simulate as simulator
    from app.services.simulation import write_experiment

    if scenario is None:
        for name, generate in simulator.SCENARIOS.items():
            typer.echo(f"{name:24}{generate.__doc__}")
        return
    if out is None or not out.parent.is_dir():
        raise typer.BadParameter("name a file in a folder that exists", param_hint="--out")
    experiment = simulator.simulate(scenario, units, seed, **without_none({"strength": strength}))
    write_experiment(experiment, out)
    typer.echo(json.dumps({"outcome": experiment.metrics[0], "true_effects": experiment.true_effects.tolist()}))


def demo(
    context: typer.Context, *, seed: Annotated[int, Option(min=0, help="Of the simulation.")] = 0, output: Output
) -> None:
    """Decide on a simulated experiment from its first weeks, and print the truth beside the forecast."""
    import numpy as np
    import pyarrow as pa
    from pyarrow.parquet import write_table

    from app.cli.running import Run
    from app.services.simulation import long_tables
    from app.simulate.users import more_ads

    experiment = more_ads(DEMO_UNITS, np.random.default_rng(seed), DEMO_WEEKS)
    control, treated = experiment.true_means["revenue"]
    typer.echo(
        f"A simulated experiment shows more ads to half of {2 * DEMO_UNITS:,} users. Revenue is up in each of its "
        f"first {DEMO_WEEKS} weeks.\nOn a file of your own, the command is:\n  longlift readout FILE --goal revenue "
        "--horizon 26 --population 2000000 --discount-rate 10%\n",
        err=output.as_json,
    )
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "demo.parquet"
        write_table(pa.concat_tables(long_tables(experiment)).rename_columns({"unit": "user", "period": "week"}), file)
        run = Run(context, replace(output, report=output.report or Path("demo-report.html")), [treated / control - 1])
        reading = Reading(json.dumps({"name": "Simulated demo"}), unit="user", period="week")
        run.analyse("readout", Data([file]), reading, lambda _: DEMO_SPEC)
