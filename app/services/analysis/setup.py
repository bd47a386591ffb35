"""Settles a spec against a dataset: which metrics, which periods, which columns."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from app.contracts.specs import AnalysisSpec, ForecastingSpec, Ratio
from app.errors import InvalidError, Notice, counted, quote, quote_all
from app.ingest.summary import absent_rows
from app.services.analysis.panel import Inputs, Panel
from app.services.analysis.selection import Selection
from app.services.analysis.variables import Variable, level_codes, level_labels, regressors, series
from app.stats.arrays import Array
from app.stats.buckets import MOST_STRATA
from app.stats.design import Design
from app.stats.models.base import Model
from app.stats.models.surrogate_index import SurrogateIndex

BASELINE_PERIODS = 4

Forecasting = TypeVar("Forecasting", bound=ForecastingSpec)


@dataclass(frozen=True)
class Setup:
    """A spec's choice of data, with every name and default resolved."""

    panel: Panel
    spec: AnalysisSpec
    model: Model
    observed: int
    horizon: int
    outcome: tuple[str, ...]
    others: tuple[str, ...]  # the surrogates besides the outcome
    doubtful: tuple[str, ...]  # default surrogates with missing values, which only a scan can admit
    notices: tuple[Notice, ...]
    history: Panel | None = None
    caps: dict[str, float] = field(default_factory=dict)  # by metric

    @property
    def periods(self) -> range:
        return range(self.model.first_period(self.observed, self.horizon), self.observed + 1)

    @property
    def metrics(self) -> tuple[str, ...]:
        return self.outcome + self.others

    @property
    def outcome_spec(self) -> str | Ratio:
        numerator, *denominator = self.outcome
        return Ratio(numerator=numerator, denominator=denominator[0]) if denominator else numerator

    def filled(self) -> dict[str, Any]:
        """The fields that every kind's spec has, as far as they are settled."""
        return {
            "outcome": self.outcome_spec,
            "surrogates": None if self.doubtful else list(dict.fromkeys(self.metrics)),
            "covariates": [self.panel.covariate(name) for name in self.spec.covariates],
        }

    def filled_forecast(self, spec: Forecasting) -> Forecasting:
        own = {
            "observed_periods": self.observed,
            "model": self.model,
            "inference": spec.inference.for_model(self.model),
        }
        return spec.model_copy(update=self.filled() | own)

    def heading(self) -> dict[str, Any]:
        """The fields that every kind's result has."""
        return {"outcome": self.outcome_spec, "surrogates": list(self.metrics), "caps": self.caps}

    def series(self, name: str, period: int, panel: Panel | None = None) -> Variable:
        panel = panel or self.panel
        return replace(series(panel.manifest, panel.metric(name), period), cap=self.caps.get(name))

    def pre_periods(self) -> list[Variable]:
        """The chosen metrics in the pre-periods that the spec asks for."""
        manifest, asked = self.panel.manifest, self.spec.pre_periods
        if not asked:
            return []
        available = [p for p in range(manifest.first, 1) if any(manifest.has(name, p) for name in self.metrics)]
        count = max(len(available), 1) if asked is True else asked
        periods = sorted(set(count)) if isinstance(count, list) else range(1 - count, 1)
        for period in periods:
            if period not in available:
                raise InvalidError(
                    "missing_period",
                    f'"pre_periods" asks for period {period}, in which the outcome and the surrogates have no '
                    f"values. They have {counted(len(available), 'pre-period')}.",
                )
        return [self.series(name, p) for p in periods for name in self.metrics if manifest.has(name, p)]

    def baseline(self) -> list[Variable]:
        """The pre-periods that cut variance unasked: the outcome's latest, and the other metrics' period 0."""
        if self.spec.pre_periods is not None or not self.model.adjusts_for_baseline:
            return []
        manifest, variables = self.panel.manifest, []
        wanted = [(name, period) for name in self.outcome for period in range(1 - BASELINE_PERIODS, 1)]
        for name, period in [*wanted, *((name, 0) for name in self.others)]:
            if manifest.has(name, period):
                variable = replace(self.series(name, period), optional=True)
                variables.append(variable)
                if variable.has_missing:
                    mean = manifest.metrics[name].mean[period - manifest.first]
                    variables[-1:] = replace(variable, fill=mean), replace(variable, flags_missing=True)
        return variables

    def all_notices(self) -> list[Notice]:
        manifest = self.panel.manifest
        filled = sum(manifest.missing(each.name, each.period or 0) for each in self.baseline() if each.flags_missing)
        message = (
            f"Missing before the treatment: {counted(filled, 'value')}. They serve only to cut variance, so their "
            "units are kept, with the period's mean and a flag in their place."
        )
        return [*self.notices, *[Notice("pre_periods_filled", message)] * bool(filled)]

    def columns(self) -> tuple[Selection, Design]:
        # Period 0 of a chain is its starting point, and cannot be a fixed regressor as well.
        before = [variable for variable in self.pre_periods() if variable.period not in self.periods]
        selection, design = self._columns(self.panel, self.periods, before)
        variables = (*selection.variables, *self.baseline())
        design = replace(design, baseline=np.arange(len(selection.variables), len(variables)))
        selection = stratified(replace(selection, variables=variables), self.model.strata(self.spec.covariates))
        history = self.history_columns()[1] if self.history else None
        if history and len(history.covariates) != len(design.covariates):
            raise self.model.refusal('needs the same covariate levels in the history dataset, and no "pre_periods".')
        return selection, replace(design, strata=selection.stratum_count, history=history)

    def history_columns(self) -> tuple[Selection, Design]:
        """The same periods as the experiment's if the history has them, else its latest."""
        assert self.history
        assert isinstance(self.model, SurrogateIndex)
        count = self.model.history_periods(self.observed, self.horizon)
        aligned = self.history.run_length(self.metrics, self.horizon) >= count
        last = self.horizon if aligned else self.history.manifest.last
        return self._columns(self.history, range(last - count + 1, last + 1), [])

    def _columns(self, panel: Panel, periods: range, extra: list[Variable]) -> tuple[Selection, Design]:
        for name in self.metrics:
            panel.require(panel.metric(name), periods)
        variables = [self.series(name, period, panel) for period in periods for name in self.metrics]
        columns = np.arange(len(variables)).reshape(len(periods), len(self.metrics))
        for name in dict.fromkeys(map(panel.covariate, self.spec.covariates)):
            variables += regressors(panel.manifest, name)
        variables += extra
        design = Design(
            self.metrics,
            columns,
            self.horizon,
            first=periods.start,
            ratio=len(self.outcome) == 2,
            covariates=np.arange(columns.size, len(variables)),
            seed=self.spec.seed,
        )
        return Selection(panel, tuple(variables)), design


def stratified(selection: Selection, covariates: Sequence[str]) -> Selection:
    """The selection, divided further by the levels of some covariates."""
    panel = selection.panel
    names = list(dict.fromkeys(map(panel.covariate, covariates)))
    added = [(level_codes(panel.manifest, name), len(level_labels(panel.manifest, name))) for name in names]
    selection = replace(selection, strata=(*added, *selection.strata))
    if math.prod(levels for _, levels in selection.strata) > MOST_STRATA:
        raise InvalidError("too_many_strata", f"{quote_all(names)} would make over {MOST_STRATA} strata. Use fewer.")
    return selection


def observed_periods(panel: Panel, asked: int | None) -> int:
    last = panel.manifest.last
    if asked and asked > last:
        raise InvalidError("invalid_periods", f'"observed_periods" is {asked}, but the data end at period {last}.')
    observed = asked or last
    if observed < 2:
        cause = f'"observed_periods" is {observed}' if asked else f"The data end at period {last}"
        raise InvalidError("invalid_periods", f"{cause}, but at least 2 observed periods are needed to learn from.")
    return observed


def require_horizon(observed: int, horizon: int) -> None:
    if horizon <= observed:
        raise InvalidError(
            "invalid_horizon",
            f'"horizon" is {horizon}, which is not past the {observed} observed periods. Raise it, or lower '
            '"observed_periods".',
        )


def outcome_of(panel: Panel, asked: str | Ratio) -> tuple[str, ...]:
    """The outcome's metric, or its numerator and denominator."""
    names = [asked] if isinstance(asked, str) else [asked.numerator, asked.denominator]
    outcome = tuple(map(panel.metric, names))
    if len(set(outcome)) < len(outcome):
        raise InvalidError("invalid_outcome", "The outcome's numerator and denominator are the same metric.")
    return outcome


def set_up(inputs: Inputs, spec: AnalysisSpec, model: Model, observed: int, horizon: int) -> Setup:
    """All that can be settled without reading a shard."""
    panel = inputs.panel
    if len(panel.manifest.arms) < 2:
        raise InvalidError("one_arm", 'The dataset is untreated history. Name it in a model\'s "history_dataset_id".')
    outcome = outcome_of(panel, spec.outcome)
    history = inputs.histories.get(getattr(model, "history_dataset_id", ""))
    untreated = history.run_length(outcome, history.manifest.last) if history else panel.run_length(outcome, 0)
    model = model.resolved(observed, horizon, untreated)
    periods = range(model.first_period(observed, horizon), observed + 1)
    manifest = panel.manifest
    named = [panel.metric(name) for name in spec.surrogates or ()]
    listed = [name for name in manifest.metrics if name not in outcome and (spec.surrogates is None or name in named)]
    if not model.uses_surrogates:
        listed = []
    for name in (*outcome, *(listed if spec.surrogates is not None else ())):
        panel.require(name, periods)

    doubtful = [name for name in listed if spec.surrogates is None and any(manifest.missing(name, p) for p in periods)]
    others = tuple(name for name in listed if name not in doubtful)
    notices = (*manifest.warnings, *absent_rows(manifest, periods.start, observed))
    setup = Setup(panel, spec, model, observed, horizon, outcome, others, tuple(doubtful), notices, history)
    _require_arms(setup)
    return setup


def set_up_forecast(inputs: Inputs, spec: ForecastingSpec) -> Setup:
    observed = observed_periods(inputs.panel, spec.observed_periods)
    require_horizon(observed, spec.horizon)
    stratified(Selection(inputs.panel, ()), spec.inference.strata)
    return set_up(inputs, spec, spec.model, observed, spec.horizon)


def require_units(setup: Setup, design: Design, arm: str, units: Array, clusters: Array) -> None:
    """Refuse an arm, given its counts by stratum, that is too small for the fit."""
    needed = setup.model.regressors(design) + 2
    smallest = int(min(units[units > 0], default=0))
    if smallest < needed:
        where = " in its smallest stratum" if len(units) > 1 else ""
        way_out = (
            "Use fewer lags, surrogates or covariates, or" if needed > 2 < smallest else "Check for missing values, or"
        )
        raise InvalidError(
            "arm_too_small",
            f"The arm {quote(arm)} is too small for the fit: it has {counted(smallest, 'usable unit')}{where}, and "
            f'the model "{setup.model.name}" needs at least {needed:,}. {way_out} collect more units.',
        )
    if clusters.sum() < 2:
        raise InvalidError("arm_too_small", f"The arm {quote(arm)} has one cluster; an interval needs at least 2.")


def _require_arms(setup: Setup) -> None:
    """Refuse early the columns that the dataset lacks, and the fits that its arms' full sizes rule out."""
    if not (setup.doubtful and setup.spec.pre_periods):
        _, design = setup.columns()
        for arm in setup.panel.manifest.arms:
            require_units(setup, design, arm.label, np.array([arm.units]), np.array([arm.units]))
