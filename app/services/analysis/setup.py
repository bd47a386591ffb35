"""Settles a spec against a dataset: which metrics, which periods, which columns."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from app.contracts.specs import AnalysisSpec, Ratio
from app.errors import InvalidError, Notice, counted, quote, quote_all
from app.ingest.summary import absent_rows
from app.services.analysis.panel import Inputs, Panel
from app.services.analysis.selection import Rows, Selection
from app.services.analysis.variables import Variable, level_codes, level_labels, regressors, series
from app.services.work import Work
from app.stats.arrays import Array
from app.stats.buckets import MOST_STRATA
from app.stats.design import Design
from app.stats.models.base import Model
from app.stats.models.surrogate_index import SurrogateIndex

COMPLETE_SHARE = 0.9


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
        return [series(manifest, name, p) for p in periods for name in self.metrics if manifest.has(name, p)]

    def columns(self) -> tuple[Selection, Design]:
        # Period 0 of a chain is its starting point, and cannot be a fixed regressor as well.
        before = [variable for variable in self.pre_periods() if variable.period not in self.periods]
        selection, design = self._columns(self.panel, self.periods, before)
        selection = stratified(selection, self.model.strata(self.spec.covariates))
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
        variables = [series(panel.manifest, panel.metric(name), period) for period in periods for name in self.metrics]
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


def outcome_of(panel: Panel, spec: AnalysisSpec) -> tuple[str, ...]:
    """The outcome's metric, or its numerator and denominator."""
    names = [spec.outcome] if isinstance(spec.outcome, str) else [spec.outcome.numerator, spec.outcome.denominator]
    outcome = tuple(map(panel.metric, names))
    if len(set(outcome)) < len(outcome):
        raise InvalidError("invalid_outcome", "The outcome's numerator and denominator are the same metric.")
    return outcome


def set_up(inputs: Inputs, spec: AnalysisSpec, model: Model, observed: int, horizon: int) -> Setup:
    """All that can be settled without reading a shard."""
    panel = inputs.panel
    outcome = outcome_of(panel, spec)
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


def admit_surrogates(work: Work, setup: Setup, until: float) -> Setup:
    """Keep the default surrogates that nearly all of the outcome's units have in full."""
    if not setup.doubtful:
        return setup
    manifest, periods = setup.panel.manifest, setup.periods
    possible = [name for name in setup.doubtful if all(manifest.has(name, period) for period in periods)]
    admitted = set(setup.others)
    if possible:
        selection = Selection(setup.panel, tuple(series(manifest, name, p) for name in setup.outcome for p in periods))
        wanted = [series(manifest, name, period) for name in possible for period in periods]
        count = _CompleteCounter(len(possible))
        units, *complete = np.sum(list(selection.scan(work, "choosing surrogates", count, wanted, until)), axis=0)
        admitted |= {name for name, have in zip(possible, complete, strict=True) if have >= COMPLETE_SHARE * units}
    notices = setup.notices
    if dropped := [name for name in setup.doubtful if name not in admitted]:
        message = (
            f"Not used as surrogates, as under {COMPLETE_SHARE:.0%} of units have them in every period: "
            f'{quote_all(dropped)}. List them in "surrogates" to use them with fewer units.'
        )
        notices += (Notice("incomplete_surrogates", message),)
    others = tuple(name for name in manifest.metrics if name in admitted)
    return replace(setup, others=others, doubtful=(), notices=notices)


@dataclass(frozen=True)
class _CompleteCounter:
    """Counts units, then those that have each metric in every period."""

    metrics: int

    def __call__(self, shards: Iterator[list[Rows]]) -> Array:
        counts = np.zeros(1 + self.metrics, int)
        for rows in (rows for arms in shards for rows in arms):
            counts[0] += len(rows.hashes)
            counts[1:] += [(~np.isnan(block).any(axis=0)).sum() for block in np.split(rows.values, self.metrics)]
        return counts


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
