"""What a default readout would say of one simulated experiment."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from app.analysis.results import prospect_of
from app.contracts.specs import Inference
from app.stats.arrays import Array
from app.stats.data.design import Design
from app.stats.data.effects import EffectSeries
from app.stats.decision.metric import MetricForecast
from app.stats.decision.rule import decide
from app.stats.decision.verdict import Case, Outlook, judge
from app.stats.forecaster.auto import BlendedForecast, forecast_from
from app.stats.forecaster.beliefs import LearntPrior
from app.stats.forecaster.blend import Miss
from app.stats.forecaster.observations import Observations
from app.stats.inference.forecast import Basis
from app.stats.inference.intervals import bootstrap_forecast
from app.stats.sizing.trial import Trial

LEVEL = Inference().level
SUREST = 1 - 1e-9


@dataclass(frozen=True)
class Rehearsal:
    trial: Trial
    design: Design
    treated_arms: int
    prior: LearntPrior | None

    @property
    def basis(self) -> Basis:
        return "total" if self.trial.event == "at" else "horizon"

    def __call__(self, size: float, noise: Array, seed: int) -> tuple[float, float]:
        """As normal scores: the chance to win, and the chance that `ship` takes. The first is higher only on `ship`."""
        trial, design, observed = self.trial, replace(self.design, seed=seed), noise.shape[1]
        units = trial.evidence(size, noise)
        observations = Observations(
            EffectSeries.of(units.outcome),
            design.horizon,
            is_share=trial.is_share,
            period_days=design.period_days,
            prior=self.prior,
            units=units,
            event=trial.event,
        )
        seen = bootstrap_forecast(units.outcome, np.full(observed, np.inf), LEVEL, design.total_weights)
        forecast = forecast_from(observations, seen, LEVEL, design)
        assert isinstance(forecast, BlendedForecast)
        final, outlook = forecast.effect_on(self.basis), Outlook.of(forecast, self.basis, design.total_weights[1], 0)
        verdict = judge(
            Case(observed, design.horizon, final, LEVEL, outlook, True, 0, forecast.blend.miss or Miss(), [], [])
        )
        goal = MetricForecast(
            name=design.metrics[0],
            is_goal=True,
            threshold=0,
            prospect=prospect_of(forecast, self.basis, np.ones(1)),
            chance_to_win=float(final.chance_positive if trial.lift > 0 else 1 - final.chance_positive),
            observed=observed,
            horizon=design.horizon,
            reasons=verdict.reasons,
            is_unreliable=verdict.level == "unreliable",
        )
        chances = np.array([goal.chance, goal.needed_chance((1 - LEVEL) / self.treated_arms)])
        score, needed = ndtri(np.clip(chances, 1 - SUREST, SUREST)).tolist()
        ships = decide([goal], self.treated_arms, LEVEL).decision == "ship"
        return score if ships else min(score, needed - 0.1), needed
