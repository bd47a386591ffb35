"""Simulated experiments with known effects."""

import inspect
import re
from collections.abc import Callable

import numpy as np

from app.errors import InvalidError, quote
from app.simulate import markov, paper, product, shop, users
from app.simulate.experiment import Experiment

SCENARIOS: dict[str, Callable[..., Experiment]] = {
    "stabilised_1": paper.stabilised_1,
    "stabilised_2": paper.stabilised_2,
    "shock": paper.shock,
    "non_linear_1": paper.non_linear_1,
    "non_linear_2": paper.non_linear_2,
    "no_long_term_effect": paper.no_long_term_effect,
    "omitted_surrogate": paper.omitted_surrogate,
    "irrelevant_surrogate": paper.irrelevant_surrogate,
    "alternating": paper.alternating,
    "regime_shift": paper.regime_shift,
    "sine_cosine": paper.sine_cosine,
    "markov": markov.markov,
    **{f"product_{shape}": product.product(shape) for shape in product.SHAPES},
    **{f"users_{mechanism}": users.scenario(mechanism) for mechanism in users.MECHANISMS},
    "more_ads": users.more_ads,
    "shop": shop.shop,
}


def simulate(scenario: str, units: int, seed: int, **options: float) -> Experiment:
    """`units` in each arm. Options are the scenario's own, such as `strength`."""
    generate = next((SCENARIOS[name] for name in SCENARIOS if _plain(name) == _plain(scenario)), None)
    if generate is None:
        raise InvalidError(
            "unknown_scenario", f"There is no scenario {quote(scenario)}. Choose from {', '.join(SCENARIOS)}."
        )
    if unknown := options.keys() - inspect.signature(generate).parameters:
        raise InvalidError("unknown_option", f"The scenario {quote(scenario)} takes no {min(unknown)}.")
    return generate(units, np.random.default_rng(seed), **options)


def _plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower()).replace("ized", "ised")
