"""The options that several commands share, in groups. Each group knows its part of a spec."""

from collections.abc import Collection
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

from app.cli import parsing
from app.cli.parsing import Json


def _reading(text: str, metavar: str | None = None) -> Any:
    return Option(help=text, metavar=metavar, rich_help_panel="Reading the data")


def _column(text: str) -> Any:
    return _reading(text, "COLUMN")


def method(text: str, metavar: str | None = None) -> Any:
    return Option(help=text, metavar=metavar, rich_help_panel="The method")


def _place(text: str, *flags: str, **settings: Any) -> Any:
    return Option(*flags, help=text, rich_help_panel="Service and output", **settings)


Horizon = Annotated[int, Option(help="The last period to forecast.")]
Observed = Annotated[int | None, Option(help="Periods to learn from. Default: all.")]
CutOffs = Annotated[list[str] | None, Option(metavar="N,N", help="The cut-offs to forecast from.")]
Seed = Annotated[int, method("Of the resampling.")]


@dataclass(frozen=True)
class Columns:
    """How to read a file or a warehouse's table."""

    spec: Annotated[str, _reading("Any fields of the dataset spec: JSON, or a file of it.", "JSON")] = "{}"
    layout: Annotated[
        str | None, _reading("long, wide, events, buckets or snapshots. Default: long; events with exposures.")
    ] = None
    unit: Annotated[str | None, _column("Default: unit.")] = None
    arm: Annotated[str | None, _column("Default: arm.")] = None
    period: Annotated[str | None, _column("Default: period.")] = None
    control: Annotated[str | None, _reading("The control arm's label.")] = None
    metrics: Annotated[list[str] | None, _reading("In a file, the default is the numbers that vary.", "NAMES")] = None
    cluster: Annotated[str | None, _column("What was randomised, if not the unit.")] = None
    strata: Annotated[list[str] | None, _reading("Columns that the arms were randomised within.", "NAMES")] = None
    absent: Annotated[str | None, _reading("What an absent row means: zero or missing.")] = None
    blank: Annotated[str | None, _reading("What a blank cell means: missing or zero.")] = None
    where: Annotated[list[str] | None, _reading("Keep only these rows. May be repeated.", "COLUMN=VALUE")] = None
    event_id: Annotated[str | None, _column("Identifies an event; repeats count once.")] = None
    revised_at: Annotated[str | None, _column("Of an event's or a period's rows, the latest by this counts.")] = None
    timezone: Annotated[str | None, _reading("Of times that carry none, such as Europe/Paris.")] = None
    timestamp: Annotated[str | None, _column("The events' time. Default: timestamp.")] = None
    assigned_at: Annotated[str | None, _column("The time of exposure. Default: assigned_at.")] = None
    period_length: Annotated[str | None, _reading("day, week or a number of days.")] = None
    start: Annotated[str | None, _reading("From when the data are complete.")] = None
    end: Annotated[str | None, _reading("Until when the data are complete.")] = None
    first_period: Annotated[str | None, _reading("The date or label of period 1.")] = None
    metric_name: Annotated[str | None, _column("With a row per metric: its name.")] = None
    metric_value: Annotated[str | None, _column("With a row per metric: its value.")] = None

    def stated(self, has_exposures: bool) -> Json:
        """Each option sets the field of the dataset spec that has its name."""
        fields = parsing.without_none(asdict(self))
        for name, parse in _PARSED.items():
            if name in fields:
                fields[name] = parse(fields[name])
        stated = parsing.json_object(fields.pop("spec"), "--spec")
        if billing := {own: fields.pop(name) for name, own in _OF_BILLING.items() if name in fields}:
            if "metric" not in billing:
                raise typer.BadParameter("name the metric that holds the payments", param_hint="--billing")
            fields["billing"] = billing
        stated |= fields
        return ({"layout": "events"} if has_exposures and "period" not in stated else {}) | stated


_OF_BILLING = {"billing": "metric", "interval": "interval", "interval_column": "interval_column"}
_PARSED: dict[str, Any] = {
    **dict.fromkeys(("metrics", "strata", "cumulative"), parsing.names),
    "where": parsing.conditions,
    "allocation": parsing.allocation,
}


@dataclass(frozen=True)
class Reading(Columns):
    """How to read a file."""

    experiment: Annotated[str | None, _reading("The key that successive uploads share.")] = None
    allocation: Annotated[str | None, _reading("Planned shares, like control=90,new=10.", "ARM=SHARE,…")] = None
    cumulative: Annotated[list[str] | None, _reading("Metrics that hold running totals.", "NAMES")] = None
    columns: Annotated[str | None, _reading("wide: the names' pattern. Default: {metric}_{period}.")] = None
    day_first: Annotated[
        bool | None, Option("--day-first/--month-first", help="In 03/04/2026.", rich_help_panel="Reading the data")
    ] = None
    decimal: Annotated[str | None, _reading("The decimal mark: . or ,")] = None
    encoding: Annotated[str | None, _reading("Default: UTF-8, else cp1252.")] = None
    sheet: Annotated[str | None, _reading("Of a workbook.")] = None
    billing: Annotated[str | None, _reading("The metric that holds subscribers' payments.", "METRIC")] = None
    interval: Annotated[str | None, _reading("Of --billing: week, month, quarter or year.")] = None
    interval_column: Annotated[str | None, _column("Of --billing, where each payment names its interval.")] = None


@dataclass(frozen=True)
class Data:
    files: Annotated[
        list[Path] | None,
        typer.Argument(exists=True, dir_okay=False, help="The experiment's data. Several are parts of one table."),
    ] = None
    assignments: Annotated[
        list[Path] | None,
        Option(
            exists=True, dir_okay=False, help="The exposures. Repeat for parts.", rich_help_panel="Reading the data"
        ),
    ] = None
    dataset: Annotated[str | None, _place("One stored at --url, in place of files.", metavar="ID")] = None


@dataclass(frozen=True)
class Output:
    url: Annotated[str | None, _place("A running service. Default: run here, and keep nothing.")] = None
    key: Annotated[str | None, _place("An API key for the service at --url.", envvar="LONGLIFT_API_KEY")] = None
    report: Annotated[Path | None, _place("Where to save it. Default: here.", dir_okay=False)] = None
    as_json: Annotated[bool, _place("Print the result as JSON.", "--json")] = False


@dataclass(frozen=True)
class Outcome:
    outcome: Annotated[str, Option(help="A metric, a ratio such as clicks/views, or a share such as 'any(orders)'.")]
    denominator: Annotated[str | None, Option(help="A metric to divide the outcome by.")] = None
    share: Annotated[bool, Option("--any", help="Take the share of units whose outcome is not zero.")] = False

    def fields(self, known: Collection[str]) -> Json:
        if self.share and self.denominator:
            raise typer.BadParameter("a share has no --denominator", param_hint="--any")
        if self.denominator:
            return {"outcome": {"numerator": self.outcome, "denominator": self.denominator}}
        return {"outcome": {"any": self.outcome} if self.share else parsing.outcome(self.outcome, known)}


@dataclass(frozen=True)
class Segments:
    by: Annotated[str | None, Option(help="A covariate whose levels are segments.")] = None
    quantiles: Annotated[int | None, Option(help="Split --by, a number or a metric in period 0, in so many.")] = None

    def fields(self, known: Collection[str]) -> Json:
        if self.quantiles is None:
            return {"by": self.by}
        if not self.by:
            raise typer.BadParameter("name what to split with --by", param_hint="--quantiles")
        return {"by": {"metric": self.by, "quantiles": self.quantiles}}


@dataclass(frozen=True)
class Launch:
    population: Annotated[float, Option(help="How many units a launch would reach, to give its value.")] = 1
    discount_rate: Annotated[str, Option(metavar="N%", help="Yearly, for that value.")] = "0%"

    def fields(self, known: Collection[str]) -> Json:
        return {"population": self.population, "discount_rate": parsing.share(self.discount_rate, "--discount-rate")}


@dataclass(frozen=True)
class Variables:
    surrogates: Annotated[list[str] | None, method("Default: the other metrics.", "NAMES")] = None
    surrogate_set: Annotated[str | None, method("A list stored in the service at --url.")] = None
    covariates: Annotated[list[str] | None, method("Comma-separated, or repeat the option.", "NAMES")] = None
    pre_periods: Annotated[int | None, method("How many periods before treatment to use.")] = None
    cap: Annotated[float | None, method("A quantile to cap each metric at, such as 0.99.")] = None
    incomplete: Annotated[str | None, method("Units with gaps. Default: keep for auto, else drop.", "keep|drop")] = None
    real_steps: Annotated[list[str] | None, method("Periods in which one arm's sudden step is real.", "N,N")] = None
    seed: Seed = 0

    def fields(self, known: Collection[str]) -> Json:
        named = {name: parsing.names(getattr(self, name), known) for name in ("surrogates", "covariates")}
        return asdict(self) | named | {"real_steps": parsing.whole_numbers(self.real_steps, "--real-steps")}


@dataclass(frozen=True)
class Uncertainty:
    prior: Annotated[str | None, method("One that `longlift learn` stored in the service at --url.", "NAME")] = None
    drivers: Annotated[
        list[str] | None,
        method("What the outcome is made through, widest first; '' for none. Default: found.", "NAMES"),
    ] = None
    history_dataset_id: Annotated[
        str | None, method("Earlier, untreated units that the service at --url holds.", "ID")
    ] = None
    inference: Annotated[str, method("bootstrap, permutation or rerandomization.")] = "bootstrap"
    replicates: Annotated[int | None, method("Default: 1,000, or fewer for the slow models.")] = None
    level: Annotated[float, method("Of the intervals.")] = 0.95

    def fields(self, known: Collection[str]) -> Json:
        inference = {"method": self.inference, "replicates": self.replicates, "level": self.level}
        of_auto = {"prior": self.prior, "drivers": parsing.names(self.drivers, known)}
        return of_auto | {"history_dataset_id": self.history_dataset_id, "inference": inference}


@dataclass(frozen=True)
class Fit:
    horizon: Horizon
    observed_periods: Observed = None
    model: Annotated[str, method("A model's name, with any options, such as knn:k=30.")] = "auto"

    def fields(self, known: Collection[str]) -> Json:
        return asdict(self) | {"model": parsing.model(self.model)}
