"""The width of the final period's interval, were the experiment to run for longer."""

import numpy as np

from app.stats.arrays import Array
from app.stats.curves import expected_widths
from app.stats.design import Design
from app.stats.inference.intervals import Inferred


def widths_by_run(inferred: Inferred, design: Design, level: float) -> Array:
    """After T_E, T_E + 1, … T periods."""
    widths = (inferred.effect.upper - inferred.effect.lower)[design.observed - 1 : design.horizon]
    # A forecast k periods ahead should be as sure then as it is now, and an observed period too.
    by_distance: Array = widths[::-1]
    if (blend := inferred.blend) is None:
        return by_distance
    scaled = blend.effects / blend.scale, blend.noise / blend.scale**2
    # The curves also learn the effect's shape as periods come in.
    learning = blend.scale * expected_widths(*scaled, blend.control, design.horizon, level, design.seed)
    mixed = np.r_[learning, widths[0]] * (1 - blend.surrogate_weight) + by_distance * blend.surrogate_weight
    between = np.minimum.accumulate(mixed[1:-1].clip(*sorted(widths[[0, -1]])))
    return np.concatenate([widths[-1:], between, widths[:1]])
