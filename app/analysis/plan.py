"""Settles a spec against a dataset: which model, metrics and periods."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from pydantic import TypeAdapter

from app.analysis.inputs import Inputs
from app.analysis.refusals import refuse_on_snapshots, refuse_on_sums, require_history
from app.contracts.models import ModelOptions, ModelSpec
from app.contracts.specs import AnalysisSpec, ForecastingSpec, Inference, OutcomeSpec, Ratio, Share
from app.errors import InvalidError, Notice, quote_all, spec_field
from app.sources.columns import Outcome, Series
from app.sources.description import Description
from app.sources.need import Population
from app.stats.data.buckets import MOST_STRATA
from app.stats.forecaster.auto import Auto
from app.stats.forecaster.beliefs import LearntPrior
from app.stats.models.base import Model
from app.stats.registry import MODELS
from app.storage.warnings import job_warnings

FEW_REACHED = 0.5
_CUMULATIVE = Notice(
    "readings_are_cumulative",
    "Each period's figure is the reading over everything since the start, so there is no sum over periods. A "
    "forecast's interval includes the noise of that reading.",
)

Forecasting = TypeVar("Forecasting", bound=ForecastingSpec)
_options: TypeAdapter[ModelOptions] = TypeAdapter(ModelSpec)


@dataclass(frozen=True)
class AnalysisPlan:
    """A spec's choice of data, with every name and default resolved."""

    dataset: Description
    spec: AnalysisSpec
    model: Model
    observed: int
    horizon: int
    outcome: Outcome
    surrogates: tuple[str, ...]  # besides the outcome
    incomplete_surrogates: tuple[str, ...]  # default ones with blanks, which only a scan can admit
    notices: tuple[Notice, ...]
    strata: tuple[str, ...]  # covariates within whose levels the arms were randomised
    keeps_units: bool  # that lack a value
    history: Description | None = None
    caps: dict[str, float] = field(default_factory=dict)  # by metric
    drivers: tuple[str, ...] | None = (
        None  # None if the outcome is not split. Only a look at the data finds the default.
    )

    @property
    def periods(self) -> range:
        return range(self.model.first_period(self.observed, self.horizon), self.observed + 1)

    @property
    def metrics(self) -> tuple[str, ...]:
        return self.outcome.metrics + self.surrogates

    @property
    def outcome_spec(self) -> OutcomeSpec:
        metric, *denominator = self.outcome.metrics
        if denominator:
            return Ratio(numerator=metric, denominator=denominator[0])
        return Share(any=metric) if self.outcome.is_any else metric

    @property
    def everyone(self) -> Population:
        return everyone(self.dataset, self.outcome, self.observed, self.strata)

    def series(self, metric: str, period: int) -> Series:
        return self.outcome.series(metric, period, self.caps)

    def outcome_series(self, periods: Sequence[int]) -> tuple[Series, ...]:
        """For a ratio, the numerators and then the denominators."""
        return tuple(self.series(name, period) for name in self.outcome.metrics for period in periods)

    def filled(self) -> dict[str, Any]:
        """The fields that every kind's spec has, as far as they are settled."""
        return {
            "outcome": self.outcome_spec,
            "surrogates": None if self.incomplete_surrogates else list(self.metrics),
            "covariates": [self.dataset.covariate(name) for name in self.spec.covariates],
        }

    def filled_forecast(self, spec: Forecasting) -> Forecasting:
        own = {
            "observed_periods": self.observed,
            "incomplete": "keep" if self.keeps_units else "drop",
            "model": _options.validate_python(
                {name: getattr(self.model, name) for name in type(spec.model).model_fields}
            ),
            "inference": inference_for(self.model, spec.inference),
        }
        return spec.model_copy(update=self.filled() | own)

    def heading(self) -> dict[str, Any]:
        """The fields that every kind's result has."""
        return {"outcome": self.outcome_spec, "surrogates": list(self.metrics), "caps": self.caps}


def everyone(dataset: Description, outcome: Outcome, last: int, strata: tuple[str, ...]) -> Population:
    return Population(
        dataset.id, strata=strata, readings=(outcome.metrics[0], last) if dataset.holds_readings else None
    )


def model_of(options: ModelOptions) -> Model:
    return MODELS[options.name](**options.model_dump())


def inference_for(model: Model, asked: Inference) -> Inference:
    floor = asked.fewest_permutations if asked.method == "permutation" else 0
    replicates = max(asked.replicates or model.default_replicates, floor, model.fewest_replicates)
    return asked.model_copy(update={"replicates": replicates})


def observed_periods(dataset: Description, asked: int | None) -> int:
    last = dataset.manifest.last
    if asked and asked > last:
        raise InvalidError(
            "invalid_periods", f"{spec_field('observed_periods')} is {asked}, but the data end at period {last}."
        )
    observed = asked or last
    if observed < 2:
        cause = f"{spec_field('observed_periods')} is {observed}" if asked else f"The data end at period {last}"
        raise InvalidError("invalid_periods", f"{cause}, but at least 2 observed periods are needed to learn from.")
    return observed


def require_horizon(observed: int, horizon: int) -> None:
    if horizon <= observed:
        raise InvalidError(
            "invalid_horizon",
            f"{spec_field('horizon')} is {horizon}, which is not past the {observed} observed periods. Raise it, or "
            f"lower {spec_field('observed_periods')}.",
        )


def outcome_of(dataset: Description, asked: OutcomeSpec) -> Outcome:
    metrics = tuple(map(dataset.metric, [asked] if isinstance(asked, str) else asked.model_dump().values()))
    if len(set(metrics)) < len(metrics):
        raise InvalidError("invalid_outcome", "The outcome's numerator and denominator are the same metric.")
    return Outcome(metrics, isinstance(asked, Share))


def strata_of(dataset: Description, named: Sequence[str]) -> tuple[str, ...]:
    """The job's strata, then the dataset's."""
    own = dataset.manifest.strata
    strata = (*(name for name in dict.fromkeys(map(dataset.covariate, named)) if name not in own), *own)
    require_few_strata(dataset, strata)
    return strata


def require_few_strata(dataset: Description, covariates: Sequence[str]) -> None:
    if dataset.combinations(covariates) > MOST_STRATA:
        raise InvalidError(
            "too_many_strata", f"{quote_all(covariates)} would make over {MOST_STRATA} strata. Use fewer."
        )


def _few_reached(dataset: Description, outcome: str, observed: int) -> list[Notice]:
    manifest = dataset.manifest
    have = [manifest.units - manifest.missing(outcome, period) for period in range(1, observed + 1)]
    if have[-1] >= FEW_REACHED * max(have):
        return []
    enough = max(period for period, count in enumerate(have, 1) if count >= FEW_REACHED * max(have))
    message = (
        f"Few units have reached period {observed}: {have[-1]:,} of {manifest.units:,}. The latest periods rest on "
        f"those, and early entrants are often the heavy users. Half have reached period {enough}; compare with that "
        f"as {spec_field('observed_periods')}."
    )
    return [Notice("few_reached_last_period", message)]


def _named_drivers(dataset: Description, spec: AnalysisSpec, outcome: Outcome) -> tuple[str, ...] | None:
    names = tuple(
        name
        for name in dict.fromkeys(map(dataset.metric, spec.drivers or ()))
        if name not in outcome.metrics or outcome.is_any
    )
    if spec.drivers and (len(outcome.metrics) == 2 or outcome.is_any):
        message = (
            f"A ratio or a share is not a product of {spec_field('drivers')}. Leave them out, or forecast a metric."
        )
        raise InvalidError("invalid_drivers", message)
    return None if spec.drivers == [] or len(outcome.metrics) == 2 or dataset.holds_readings else names


def _prior_notices(prior: LearntPrior, period_days: float | None) -> list[Notice]:
    if not (prior.period_days and period_days):
        whose = "this dataset's periods" if prior.period_days else "the periods that the prior was learnt on"
        message = (
            f"The length of {whose} is not known, so the prior's periods were taken to be as long as the dataset's. "
            f"To be sure, upload both with {spec_field('period_length')}, and learn the prior again."
        )
        return [Notice("prior_period_unknown", message)]
    message = (
        f"The prior was learnt on {prior.period_days:.3g}-day periods, and was converted to this dataset's "
        f"{period_days:.3g}-day ones. It knows only as much time as the past experiments ran for."
    )
    return [] if prior.period_days == period_days else [Notice("prior_converted", message)]


def plan_analysis(
    inputs: Inputs, spec: AnalysisSpec, model: Model, observed: int, horizon: int, *, compares: bool = True
) -> AnalysisPlan:
    """All that can be settled without reading the data."""
    dataset, manifest = inputs.dataset, inputs.dataset.manifest
    if compares and len(manifest.arms) < 2:
        raise InvalidError(
            "one_arm",
            f"The dataset is untreated history. Name it in a model's {spec_field('history_dataset_id')}, or run a "
            "design on it.",
        )
    if dataset.holds_readings:
        refuse_on_snapshots(dataset, spec, model)
    outcome = outcome_of(dataset, spec.outcome)
    history_id = spec.history_dataset_id if isinstance(model, Auto) else getattr(model, "history_dataset_id", None)
    history = inputs.histories.get(history_id or "")
    for each in (dataset, history):
        if each and each.manifest.summed:
            refuse_on_sums(each, model, outcome, spec.cap)
    if history and isinstance(model, Auto):
        require_history(history, dataset, outcome, observed)
    untreated = (
        history.run_length(outcome.metrics, history.manifest.last)
        if history
        else dataset.run_length(outcome.metrics, 0)
    )
    model = model.resolved(observed, horizon, untreated)
    periods = range(model.first_period(observed, horizon), observed + 1)

    drivers = _named_drivers(dataset, spec, outcome) if isinstance(model, Auto) else None
    named = [dataset.metric(name) for name in spec.surrogates or ()]
    others = [name for name in manifest.metrics if name not in outcome.metrics and model.uses_surrogates]
    if dataset.holds_readings:  # One metric's readings say nothing of another's, and any period may be skipped.
        others = []
    if spec.surrogates is None:
        others = [name for name in others if name not in manifest.on_request]
        incomplete = tuple(name for name in others if any(manifest.missing(name, period) for period in periods))
        surrogates = tuple(name for name in others if name not in incomplete)
    else:
        incomplete, surrogates = (), tuple(name for name in others if name in named)
    surrogates += tuple(name for name in drivers or () if name not in surrogates)
    incomplete = tuple(name for name in incomplete if name not in surrogates)
    for name in (*outcome.metrics, *surrogates):
        dataset.require(name, () if dataset.holds_readings else periods)
    notices = job_warnings(manifest, (*outcome.metrics, *surrogates, *incomplete), periods.start, observed)
    notices = [
        *notices,
        *([_CUMULATIVE] if dataset.holds_readings else _few_reached(dataset, outcome.metrics[-1], observed)),
    ]
    if inputs.prior and isinstance(model, Auto):
        model = replace(model, prior=inputs.prior)
        notices += _prior_notices(inputs.prior, dataset.period_days)
    return AnalysisPlan(
        dataset,
        spec,
        model,
        observed,
        horizon,
        outcome,
        surrogates,
        incomplete,
        notices=tuple(notices),
        strata=strata_of(dataset, spec.strata()),
        keeps_units=spec.incomplete == "keep" if spec.incomplete else model.keeps_incomplete_units,
        history=history,
        drivers=drivers,
    )


def plan_forecast(inputs: Inputs, spec: ForecastingSpec) -> AnalysisPlan:
    observed = observed_periods(inputs.dataset, spec.observed_periods)
    require_horizon(observed, spec.horizon)
    return plan_analysis(inputs, spec, model_of(spec.model), observed, spec.horizon)
