"""Rolling a fitted one-period step forward."""

from collections.abc import Callable

import numpy as np

from app.errors import Notice
from app.stats.arrays import Array
from app.stats.data.moments import LinearMap

# A recursion explodes when it would multiply a disturbance by this much before the horizon.
EXPLOSIVE_GROWTH = 2.0


def roll_forward(step: Callable[[Array], Array], window: Array, fixed: Array, steps: int) -> Array:
    """Predict a period, slide the window over it, and repeat. Returns (rows, steps, metrics)."""
    path = []
    for _ in range(steps):
        predicted = step(np.concatenate([window, fixed], axis=1))
        window = np.concatenate([window[:, predicted.shape[1] :], predicted], axis=1)
        path.append(predicted)
    return np.stack(path, axis=1)


def spectral_radius(step: LinearMap, window: int) -> float:
    """The factor by which the first replicate's recursion grows per period, in the long run."""
    metrics = step.slopes.shape[2]
    companion = np.eye(window, k=metrics)
    companion[-metrics:] = step.slopes[0, :window].T
    return float(np.abs(np.linalg.eigvals(companion)).max())


def explosion(radius: float, steps: int) -> list[Notice]:
    if radius <= EXPLOSIVE_GROWTH ** (1 / steps):
        return []
    return [
        Notice(
            "explosive_recursion",
            f"The fitted recursion explodes: it multiplies any error by {radius:.2f} at each step (its "
            "spectral radius), so the forecast can run away. Use fewer surrogates or lags, or a nearer horizon.",
        )
    ]
