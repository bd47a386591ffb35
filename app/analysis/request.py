"""One model fitted to every arm of one population: what that needs, as plain data."""

from dataclasses import dataclass, replace
from typing import cast

from app.analysis.checks import verdict_need
from app.analysis.matrix import Matrix, stratified
from app.analysis.plan import AnalysisPlan, inference_for
from app.contracts.specs import Inference
from app.sources.columns import Noise
from app.sources.description import Description
from app.sources.need import Need, Profile, Segment, Table
from app.stats.design import Design
from app.stats.models import AnyModel


@dataclass(frozen=True)
class FitRequest:
    model: AnyModel
    inference: Inference
    design: Design
    table: Table
    history: Table | None
    with_verdict: bool
    actuals: Profile | None = None  # the outcome in the later periods, to score the forecast against
    theta: float | None = None  # the size of an omitted surrogate, whose noise is in the table's last columns

    @classmethod
    def of(cls, plan: AnalysisPlan, matrix: Matrix, inference: Inference, *, with_verdict: bool) -> "FitRequest":
        inference = inference_for(plan.model, inference)
        return cls(cast(AnyModel, plan.model), inference, matrix.design, matrix.table, matrix.history, with_verdict)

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

    def reassignable(self, dataset: Description) -> Table | None:
        """The table whose buckets are dealt to the arms anew, under the methods that do so."""
        if self.inference.method == "bootstrap":
            return None
        population = stratified(dataset, self.table.population, self.inference.strata)
        return replace(self.table, population=population, like_size=True)

    def need(self, dataset: Description) -> Need:
        need = Need.of([self.table, self.reassignable(dataset), self.history, self.actuals])
        return need + verdict_need(dataset, self.table.population) if self.with_verdict else need
