"""The lift is like those of past experiments, by the model in `beliefs.py`. Readings always have this candidate."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from app.stats.forecaster import constants as c
from app.stats.forecaster.beliefs import LearntPrior, drift_variances, glitch
from app.stats.forecaster.candidates.base import Curves, Hypotheses
from app.stats.forecaster.control import additive, proportional
from app.stats.forecaster.gaussian import Measurements, NormalPrior, NormalPriors, random_walk
from app.stats.forecaster.observations import Observations
from app.stats.forecaster.readings import thinned

NAME = "past experiments"


def candidate(observations: Observations, rivals: Sequence[Hypotheses] = ()) -> Iterator[Curves]:
    readings, horizon = observations.readings, observations.horizon
    if not (readings or (observations.prior and observations.control.keeps_sign)):
        return
    prior, name = (observations.prior, NAME) if observations.prior else (LearntPrior.vague(), "any lift")
    span, t = prior.span(observations.period_days), np.arange(1, horizon + 1)
    base = np.full(horizon, readings.base) if readings and readings.base else observations.control.level
    to_effects = observations.averaging.T * base
    seen, drift = observations.measurements, random_walk(drift_variances(horizon, span)) * base
    if readings:
        # A reading's noise goes on into the later readings, so it is a process here and no error of measurement.
        rows = thinned(np.flatnonzero(observations.series.known) + 1, c.FORECAST_SPAN) - 1
        seen = Measurements(np.eye(horizon)[rows], observations.series.effects[rows], np.zeros((len(rows),) * 2))
        hidden = c.HIDDEN_IN_READINGS * readings.std[rows[-1]] * random_walk(np.log(t / t[rows[-1]]).clip(0)) * base
    else:
        wobble = c.WOBBLE * to_effects

    odds = c.PRIOR_ODDS / len(prior.beliefs)
    for belief in prior.beliefs:
        shape = belief.shape(horizon, span) @ to_effects
        regimes = {
            "ordinary": (shape, belief.drift, 1),
            "wild": (shape, c.WILD_DRIFT * belief.drift, c.WILD_NOISE),
            "glitch": (glitch(horizon, span) @ to_effects, 0, 1),
        }
        priors = [
            NormalPrior(
                name,
                c.REGIME_WEIGHTS[regime] * weight,
                [size * curve],
                [size * step, *([noise * belief.inflation, 1] if readings else [size])],
            )
            for (regime, (curve, step, noise)), (size, weight) in product(
                regimes.items(), zip(c.PRIOR_SIZES, belief.size_weights, strict=True)
            )
        ]
        if readings:
            clock = readings.units * t ** (2 * belief.forgetting)
            processes = [drift, random_walk(clock) / np.sqrt(clock) * readings.std * base, hidden]
        else:
            processes = [drift, wobble]
        found = NormalPriors.of(priors, processes).given(seen)
        coupling = additive if readings and readings.base else proportional
        yield replace(Curves.of(observations, found, odds, coupling), may_turn=not readings)
