"""A command for each kind of job."""

import re
from collections.abc import Collection
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Context, Option

from app.cli import parsing
from app.cli.options import (
    CutOffs,
    Data,
    Fit,
    Launch,
    Observed,
    Outcome,
    Output,
    Reading,
    Seed,
    Segments,
    Uncertainty,
    Variables,
    method,
)
from app.cli.parsing import Json

if TYPE_CHECKING:
    from app.cli.running import Run

_METRIC = "METRIC[:lower][:N%][:total]"


def _run(context: Context, output: Output) -> "Run":
    from app.cli.running import Run

    return Run(context, output)


def forecast(
    context: Context,
    data: Data,
    outcome: Outcome,
    fit: Fit,
    launch: Launch,
    segments: Segments,
    variables: Variables,
    uncertainty: Uncertainty,
    output: Output,
    reading: Reading,
) -> None:
    """Forecast one metric's effect in each period up to a horizon."""
    parts = outcome.fields, fit.fields, launch.fields, segments.fields, variables.fields, uncertainty.fields
    _run(context, output).analyse("forecast", data, reading, *parts)


def readout(
    context: Context,
    data: Data,
    *,
    goal: Annotated[
        list[str] | None,
        Option("--goal", "--outcome", metavar=_METRIC, help="What should get better, and by at least how much."),
    ] = None,
    guardrail: Annotated[
        list[str] | None, Option(metavar=_METRIC, help="What must not get worse, and by at most how much.")
    ] = None,
    info: Annotated[list[str] | None, Option(metavar="METRIC[:lower]", help="Shown, and decides nothing.")] = None,
    fit: Fit,
    launch: Launch,
    segments: Segments,
    variables: Variables,
    uncertainty: Uncertainty,
    output: Output,
    reading: Reading,
) -> None:
    """Should we ship? Forecast many metrics, and decide for each arm.

    Repeat an option for each metric: --goal revenue --goal 'any(orders)' --guardrail complaints/orders:lower:5%
    """
    if not goal and not guardrail:
        raise typer.BadParameter("name at least one --goal or --guardrail to decide on")
    by_role = {"goal": goal, "guardrail": guardrail, "info": info}
    asked = [(text, role) for role, texts in by_role.items() for text in dict.fromkeys(texts or ())]

    def metrics(known: Collection[str]) -> Json:
        return {"metrics": [parsing.readout_metric(text, role, known) for text, role in asked]}

    parts = metrics, fit.fields, launch.fields, segments.fields, variables.fields, uncertainty.fields
    _run(context, output).analyse("readout", data, reading, *parts)


def backtest(
    context: Context,
    data: Data,
    outcome: Outcome,
    *,
    horizon: Annotated[int | None, Option(help="The last period to score. Default: the data's last.")] = None,
    observed_periods: CutOffs = None,
    models: Annotated[
        list[str] | None,
        Option("--models", "--model", metavar="NAMES", help="Default: auto, linear, constant and last."),
    ] = None,
    variables: Variables,
    uncertainty: Uncertainty,
    output: Output,
    reading: Reading,
) -> None:
    """Score the models' forecasts against the periods that followed."""
    listed = [name for text in models or () for name in ([text] if ":" in text else text.split(","))]
    own = {
        "horizon": horizon,
        "observed_periods": parsing.whole_numbers(observed_periods, "--observed-periods"),
        "models": [parsing.model(each.strip()) for each in listed] or None,
    }
    parts = outcome.fields, variables.fields, uncertainty.fields
    _run(context, output).analyse("backtest", data, reading, *parts, lambda _: own)


def check(
    context: Context,
    data: Data,
    outcome: Outcome,
    *,
    observed_periods: Observed = None,
    pairs: Annotated[list[str] | None, method("Periods to compare, like 2:3,2:4. Default: all.", "N:N,…")] = None,
    lag: Annotated[int, method("How many periods back units are matched.")] = 1,
    match_on: Annotated[list[str] | None, method("Default: the outcome, surrogates and covariates.", "NAMES")] = None,
    variables: Variables,
    output: Output,
    reading: Reading,
) -> None:
    """Test the experiment, and the assumptions that a forecast rests on."""
    periods = [parsing.whole_numbers(pair.split(":"), "--pairs") or [] for pair in parsing.names(pairs) or ()]
    if any(len(pair) != 2 for pair in periods):
        raise typer.BadParameter("write each pair like 2:3", param_hint="--pairs")

    def own(known: Collection[str]) -> Json:
        matching = {"pairs": periods or None, "lag": lag, "match_on": parsing.names(match_on, known)}
        return {"observed_periods": observed_periods, **matching}

    _run(context, output).analyse("assumption_tests", data, reading, outcome.fields, variables.fields, own)


def sensitivity(
    context: Context,
    data: Data,
    outcome: Outcome,
    fit: Fit,
    *,
    subsets: Annotated[
        list[str] | None,
        Option("--subset", metavar="NAMES", help="Surrogates to refit on; may be repeated. Default: each left out."),
    ] = None,
    thetas: Annotated[
        list[str] | None, Option(metavar="N,N", help="Sizes of an omitted surrogate, in standard deviations.")
    ] = None,
    variables: Variables,
    uncertainty: Uncertainty,
    output: Output,
    reading: Reading,
) -> None:
    """See how far a forecast moves when its inputs change, and what would overturn it."""

    def own(known: Collection[str]) -> Json:
        lists = [parsing.names([each], known) for each in subsets or ()]
        return {"subsets": lists or None, "thetas": parsing.names(thetas)}

    parts = outcome.fields, fit.fields, variables.fields, uncertainty.fields
    _run(context, output).analyse("sensitivity", data, reading, *parts, own)


def plan(
    context: Context,
    data: Data,
    outcome: Outcome,
    fit: Fit,
    *,
    target_relative_width: Annotated[
        str | None, Option(metavar="N%", help="Of the lift's interval. Default: 4%, which is ±2 points.")
    ] = None,
    target_width: Annotated[float | None, Option(help="In its place: in the outcome's units.")] = None,
    variables: Variables,
    uncertainty: Uncertainty,
    output: Output,
    reading: Reading,
) -> None:
    """Find how much longer to run for a narrow enough interval."""
    relative = (
        None if target_relative_width is None else parsing.share(target_relative_width, "--target-relative-width")
    )
    if relative and relative >= 1 and "%" not in str(target_relative_width):
        raise typer.BadParameter(f"write {relative:g}% or {100 * relative:g}%", param_hint="--target-relative-width")
    own = {"target_width": target_width, "target_relative_width": relative}
    parts = outcome.fields, fit.fields, variables.fields, uncertainty.fields
    _run(context, output).analyse("plan", data, reading, *parts, lambda _: own)


def design(
    context: Context,
    data: Data,
    outcome: Outcome,
    *,
    lift: Annotated[str, Option(metavar="N%", help="The lasting lift to find; negative where lower is better.")],
    horizon: Annotated[int, Option(help="The period that the readout will forecast.")],
    power: Annotated[str, Option(metavar="N%", help="The chance of `ship` that is wanted.")] = "80%",
    units_per_period: Annotated[int | None, Option(help="New units in each. Default: all enter at the start.")] = None,
    pre_periods: Annotated[int | None, Option(help="How many the test will have. Default: as the history.")] = None,
    through: Annotated[
        str, method("Whether units act more often, or each act is worth more.", "frequency|worth")
    ] = "frequency",
    cap: Annotated[float | None, method("A quantile to cap each metric at, as the readout will.")] = None,
    prior: Annotated[str | None, method("One stored at --url, which the readout will use.", "NAME")] = None,
    seed: Seed = 0,
    output: Output,
    reading: Reading,
) -> None:
    """Find how many units and periods a test needs, from untreated history or an experiment's control.

    --allocation is the planned test's: the treated share, such as 20%, or control=80,new=20.
    """
    size = parsing.share(lift, "--lift")
    if abs(size) >= 1 and "%" not in lift:
        raise typer.BadParameter(f"write {size:g}% or {100 * size:g}%", param_hint="--lift")
    split = reading.allocation
    is_share = split and re.fullmatch(r"[\d.%\s]+", split)
    own = {
        "lift": size,
        "horizon": horizon,
        "power": parsing.share(power, "--power"),
        "allocation": split and (parsing.share(split, "--allocation") if is_share else parsing.allocation(split)),
        "units_per_period": units_per_period,
        "pre_periods": pre_periods,
        "through": through,
        "cap": cap,
        "prior": prior,
        "seed": seed,
    }
    _run(context, output).analyse("design", data, replace(reading, allocation=None), outcome.fields, lambda _: own)


def learn(
    context: Context,
    data: Data,
    *,
    name: Annotated[str | None, Option(help="To store it under at --url. It replaces a prior of that name.")] = None,
    experiments: Annotated[
        list[str] | None, Option(metavar="KEYS", help="Experiments that --url holds, in place of a history.")
    ] = None,
    observed_periods: CutOffs = None,
    horizon: Annotated[int | None, Option(help="Later periods are not used.")] = None,
    seed: Seed = 0,
    output: Output,
    reading: Reading,
) -> None:
    """Learn a prior from past experiments: a history of snapshots, or those that a service holds.

    Without --url the prior is scored, and not kept.
    """
    if output.url and not name:
        raise typer.BadParameter("give the name to store the prior under", param_hint="--name")

    def own(known: Collection[str]) -> Json:
        return {
            "name": name or "history",
            "experiments": parsing.names(experiments),
            "metrics": parsing.names(reading.metrics, known),
            "observed_periods": parsing.whole_numbers(observed_periods, "--observed-periods"),
            "horizon": horizon,
            "seed": seed,
        }

    _run(context, output).analyse("learn", data, replace(reading, metrics=None), own)


def result(context: Context, job: Annotated[str, typer.Argument(help="The job's id.")], output: Output) -> None:
    """Wait for a job in the service at --url, print its result and save its report."""
    _run(context, output).fetch(job)
