"""The hypotheses that `auto` blends. A new one is a module here and a line below."""

from app.stats.forecaster.candidates import linear_model, not_begun, past_experiments, renewals, shapes, surrogates
from app.stats.forecaster.candidates.base import Candidate

# Each sees the hypotheses of those above it.
CANDIDATES: list[Candidate] = [
    shapes.candidate,
    past_experiments.candidate,
    surrogates.candidate,
    linear_model.candidate,
    not_begun.candidate,
    renewals.candidate,
]
