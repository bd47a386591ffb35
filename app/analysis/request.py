"""One model fitted to every arm of one population: what that needs, as plain data."""

from dataclasses import dataclass, replace
from typing import cast

from app.analysis.actuals import ActualsQuery
from app.analysis.billing import BillingRequest
from app.analysis.experiment_checks import ExperimentChecks
from app.analysis.matrix import Matrix
from app.analysis.plan import AnalysisPlan, inference_for
from app.contracts.specs import Inference
from app.errors import Notice
from app.sources.columns import Noise, Series, WasCut
from app.sources.description import Description
from app.sources.need import Count, Need, Profile, Segment, Sizes, Table
from app.stats.data.design import Design
from app.stats.inference.forecast import Basis
from app.stats.registry import AnyModel


@dataclass(frozen=True)
class FitRequest:
    model: AnyModel
    inference: Inference
    design: Design
    table: Table
    history: Table | None
    checks: ExperimentChecks
    cap: float | None
    data_notices: tuple[Notice, ...]  # what is known against the data before any fit
    with_verdict: bool
    billing: BillingRequest
    real_steps: tuple[int, ...] = ()  # the periods in which the user says that a step is no fault
    with_widths: bool = False  # of the final interval, after each longer run
    with_prospects: bool = False  # for a decision
    basis: Basis | None = None  # None for the metric's own default
    population: float = 1
    least_lift: float = 0  # that the verdict must resolve
    actuals: ActualsQuery | None = None  # the outcome in the later periods, to score the forecast against
    theta: float | None = None  # the size of an omitted surrogate, whose noise is in the table's last columns

    @classmethod
    def of(cls, plan: AnalysisPlan, matrix: Matrix, inference: Inference, *, with_verdict: bool) -> "FitRequest":
        return cls(
            model=cast(AnyModel, plan.model),
            inference=inference_for(plan.model, inference),
            design=matrix.design,
            table=matrix.table,
            history=matrix.history,
            checks=matrix.checks,
            cap=plan.spec.cap,
            data_notices=plan.notices,
            with_verdict=with_verdict,
            billing=BillingRequest.of(plan),
            real_steps=tuple(plan.spec.real_steps or ()),
        )

    @property
    def segment(self) -> str | None:
        segment = self.table.population.segment
        return segment.label if segment else None

    def within(self, segment: Segment) -> "FitRequest":
        return replace(self, table=replace(self.table, population=replace(self.table.population, segment=segment)))

    def keeping(self, surrogates: set[str]) -> "FitRequest":
        return replace(self, design=self.design.keeping(surrogates))

    def with_omitted_surrogate(self, theta: float) -> "FitRequest":
        noise = (Noise(self.design.seed, index) for index in range(self.design.observed))
        return replace(self, table=replace(self.table, columns=(*self.table.columns, *noise)), theta=theta)

    @property
    def reassignable(self) -> Table | None:
        """The table whose buckets are dealt to the arms anew, under the methods that do so."""
        return None if self.inference.method == "bootstrap" else replace(self.table, like_size=True)

    @property
    def with_and_without_dropped(self) -> tuple[Profile, Profile] | None:
        """The observed outcome among the units that are used, and among all, if there is a verdict to tell."""
        kept = replace(self.table.population, divided_by=())
        if not (kept.required and self.with_verdict):
            return None
        return Profile(kept, self._outcome, bucketed=True), Profile(replace(kept, required=()), self._outcome, True)

    @property
    def cut_by_cap(self) -> Profile | None:
        if not (self.cap and self.segment):
            return None
        population = replace(self.table.population, strata=(), divided_by=())
        return Profile(population, tuple(map(WasCut, self._outcome[: self.design.observed])))

    @property
    def unit_sizes(self) -> Sizes | None:
        """Where a few extreme units could mislead a verdict."""
        if not (self.with_verdict and self.table.columns) or self.billing.is_stated or self._outcome[0].is_any:
            return None
        return Sizes(replace(self.table.population, divided_by=()), self._outcome, self.design.outcome_width)

    def need(self, dataset: Description) -> Need:
        need = Need.of([self.table, self.reassignable, self.history, self.actuals, self.cut_by_cap, self.unit_sizes])
        for profile in self.with_and_without_dropped or ():
            need += Need.of([profile, Count(profile.population)])
        need += self.billing.need(self.table.population)
        return need + self.checks.need(dataset)

    @property
    def _outcome(self) -> tuple[Series, ...]:
        """In the observed periods; for a ratio, the numerators and then the denominators."""
        design = self.design
        positions = [*design.outcome_columns, *(design.denominator_columns if design.ratio else ())]
        return tuple(cast(Series, self.table.columns[position]) for position in positions)
