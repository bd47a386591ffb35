"""Priors: the job that learns one, its result, and the stored resource."""

from datetime import datetime
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PrivateAttr, model_validator

from app.contracts.base import CallbackUrl, Figure, Name, Period, Reply, Seed, Spec, Team, listed
from app.errors import Notice


class LearnSpec(Spec):
    kind: Literal["learn"]
    name: Annotated[Name, Field(pattern=r"^[^\x00-\x1f\x7f/]+$")]
    """Of the prior. One that has this name already is replaced."""
    dataset_id: Name | None = None
    """A history of snapshots."""
    experiments: list[Name] | None = Field(None, min_length=1, max_length=1000)
    """In place of `dataset_id`: experiments that the service holds. Each one's latest upload is used."""
    metrics: list[Name] | None = Field(None, min_length=1, max_length=200)
    """Default: all."""
    observed_periods: Annotated[list[Period], BeforeValidator(listed)] | None = Field(None, min_length=1, max_length=10)
    """The cut-offs from which it is scored. Default: a sixth and a third of the usual length."""
    horizon: Period | None = None
    """Later periods are not used."""
    seed: Seed = 0
    callback_url: CallbackUrl | None = None

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if (self.dataset_id is None) == (self.experiments is None):
            raise ValueError('give either "dataset_id" or "experiments"')
        return self


class PriorScore(Reply):
    """Of forecasts of each experiment's last lift, with that experiment left out. Lifts are shares of the control."""

    method: Literal["prior", "no_prior", "early_reading"]
    forecasts: int
    error: Figure
    """The mean absolute error."""
    interval_score: Figure
    """The 95% interval's width, plus 40 times any miss."""
    coverage: Figure
    early_winners: int
    """Forecasts whose early reading was significantly above zero."""
    coverage_of_early_winners: Figure


class RuleEarnings(Reply):
    """What a rule would have done with each past arm and metric as its only goal, with that experiment left out."""

    rule: Literal["ship", "best_call", "significance", "significance_at_any_look"]
    """`ship` looks six times. `best_call` and `significance` look once, about a quarter of the way."""
    shipped: int
    winners: int
    """Series whose last lift was significantly above zero."""
    winners_found: int
    false_launches: int
    """Shipped, although the last lift was no gain."""
    earned: Figure
    """The sum of the last lifts that it shipped, as a share of the sum of all that were gains."""
    mean_periods: Figure


class PriorFigures(Reply):
    name: str
    experiments: int
    series: int
    """One for each experiment, treated arm and metric."""
    observed_periods: list[int]
    lift_left: list[float]
    """By period from 1: the share of a true early lift that is expected to remain in that period."""
    period_days: float | None = None
    """The length of its periods, if the past experiments showed it."""
    scores: list[PriorScore]
    rules: list[RuleEarnings] = Field(default_factory=list)
    ship_chance: float | None = None
    """The chance of a gain at which a readout with this prior ships, at the usual level; null if too few are known."""
    warnings: list[Notice]


class LearnResult(PriorFigures):
    kind: Literal["learn"] = "learn"
    _model: dict[str, Any] = PrivateAttr(default_factory=dict)

    def keep(self, model: dict[str, Any]) -> None:
        """The fitted model travels with the result to the store, and is no part of the reply."""
        self._model = model

    def kept(self) -> dict[str, Any]:
        return self._model


class Prior(PriorFigures):
    team: Team = None
    """Of the key that made it."""
    job_id: str
    updated_at: datetime
