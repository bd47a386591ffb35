"""The hypotheses that `auto` blends. A new one is a module here and a line below."""

from app.stats.forecaster.candidates import (
    drivers,
    hazards,
    linear_model,
    not_begun,
    own_course,
    past_experiments,
    renewals,
    surrogates,
)
from app.stats.forecaster.candidates.base import Candidate

# Each sees the hypotheses of those above it.
CANDIDATES: list[Candidate] = [
    renewals.candidate,
    own_course.candidate,
    past_experiments.candidate,
    surrogates.candidate,
    drivers.candidate,
    hazards.candidate,
    linear_model.candidate,
    not_begun.candidate,
]
