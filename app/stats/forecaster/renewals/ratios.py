"""Draws the true ratio between the arms from a noisy one."""

import numpy as np
from scipy.special import softmax

from app.stats.arrays import Array
from app.stats.forecaster import billing_constants as c


def shrinkage(control: Array, treated: Array, rng: np.random.Generator, centre: float = 0) -> Array:
    """Factors for the treated arm's replicates, which turn their ratio to the control's into its posterior.

    The prior of the log ratio lies around zero or around `centre`.
    """
    if not ((control > 0) & (treated > 0)).all():
        return np.ones(len(control))
    ratios = np.log(treated / control)
    seen, noise = ratios.mean(), ratios.var() + 1e-12
    centres = np.repeat([0, centre], len(c.RATIO_SIZES))
    sizes, chances = np.tile(np.array(list(c.RATIO_SIZES.items())).T, 2)
    spreads = sizes**2 + noise
    weights = softmax(np.log(chances) - (np.log(spreads) + (seen - centres) ** 2 / spreads) / 2)
    chosen = rng.choice(len(weights), len(ratios), p=weights)
    kept = (sizes**2 / spreads)[chosen]
    return np.asarray(np.exp(centres[chosen] + kept * (seen - centres[chosen]) + kept**0.5 * (ratios - seen) - ratios))


def lasting_share(count: int, rng: np.random.Generator) -> Array:
    """How much of a gap between the arms stays."""
    return np.where(rng.random(count) < c.LASTS, 1, rng.random(count))
