"""Test data: the real experiments, and small simulated panels."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from app.services.simulation import long_tables
from app.simulate import simulate
from app.simulate.experiment import Experiment

ROOT = Path(__file__).parents[2]
REAL = ROOT.parent / "shared" / "data"

# File, outcome, T_E, T, and the forecast at T from a unit-by-unit least-squares recursion.
RIGHT_ANSWERS = [
    ("ctn0027.csv", "dosed_days", 4, 24, 3.319094),
    ("ctn0027.csv", "dosed_days", 6, 24, 2.002905),
    ("ctn0027.csv", "dosed_days", 8, 24, 3.993366),
    ("jobcorps.csv", "weeks_employed", 4, 16, -0.460393),
    ("jobcorps.csv", "weeks_employed", 6, 16, 0.040768),
    ("jobcorps.csv", "weeks_employed", 8, 16, 0.317748),
]


def real(name):
    if not (REAL / name).exists():
        pytest.skip(f"{name} is not in ../shared/data; the real experiments are not part of the project")
    return REAL / name


def frame_of(experiment):
    return pa.concat_tables(long_tables(experiment)).to_pandas()


def scenario(name, units=2000, seed=0, **options):
    """A simulated experiment's long frame and its true effects."""
    experiment = simulate(name, units, seed, **options)
    return frame_of(experiment), experiment.true_effects


def autoregressive(units=400, periods=6, seed=0, first=1, lifts=None, sizes=None):
    """Metrics y and s that follow one stationary linear law, pushed up in each treated arm."""
    rng = np.random.default_rng(seed)
    frames, offset = [], 0
    for arm, lift in (lifts or {"control": 0, "treatment": 0.3}).items():
        count = (sizes or {}).get(arm, units)
        x, region = rng.normal(size=count), rng.choice(["north", "south", "west"], count)
        state = np.zeros((count, 2))
        for period in range(first - 20, periods + 1):
            push = 1 + 0.3 * x + 0.2 * (region == "west") + lift * (period > 0)
            state = state @ np.array([[0.5, 0.1], [0.2, 0.4]]) + push[:, None] + rng.normal(size=(count, 2))
            if period >= first:
                keys = {"unit": offset + np.arange(count), "arm": arm, "period": period}
                frames.append(pd.DataFrame(keys | {"y": state[:, 0], "s": state[:, 1], "x": x, "region": region}))
        offset += count
    return pd.concat(frames, ignore_index=True)


def cube(frame, arm, metrics, periods):
    """One arm's values as (units, periods, metrics)."""
    rows = frame[frame.arm == arm]
    return np.dstack([rows.pivot(index="unit", columns="period", values=name)[list(periods)] for name in metrics])


def csv_bytes(frame, **options):
    frame = frame.to_pandas() if isinstance(frame, pa.Table) else frame
    return frame.to_csv(index=False, **options).encode()


def panel_frame(control, treated, metrics=("y", "s"), first=1):
    """From two arrays of (units, periods, metrics)."""
    return frame_of(Experiment(metrics, control, treated, np.zeros(0), first))


def one_law(kind, units, seed, periods=5, shocks=(0, 0)):
    """Each arm follows one law throughout, from a start far from its steady state.

    `shocks` are added to each arm's y in period 3, in residual standard deviations.
    """
    rng = np.random.default_rng(seed)
    carry, arms = np.array([[0.5, 0.1], [0.2, 0.4]]), []
    for lift, shock in zip((0, 0.3), shocks, strict=True):
        state, path = rng.poisson(rng.lognormal(0, 0.8, (units, 1)), (units, 2)).astype(float), []
        for period in range(periods + 1):
            mean = 0.4 + lift * (period > 0) + state @ carry
            if kind == "counts":
                state = rng.poisson(mean * rng.gamma(1, 1, (units, 1))).astype(float)
            else:
                state = rng.normal(3 * np.sqrt(1 + mean**2) - 2 * mean if kind == "curved" else mean)
            state[:, 0] += shock * (period == 3)
            path.append(state)
        arms.append(np.stack(path, axis=1))
    return panel_frame(*arms, first=0)


def wide_window(units, skew=0, seed=0, periods=11, metrics=20, horizon=24):
    """Two arms of `units` under a linear law with one lag, and y's true effects. `skew` spreads units' scales."""
    rng = np.random.default_rng(seed)
    law = 0.6 * np.eye(metrics) + 0.3 / metrics
    treated = np.arange(2 * units) % 2
    scale = rng.lognormal(0, skew, (2 * units, 1))
    state, effect, states, truth = 3 * scale * rng.normal(size=(2 * units, metrics)), np.zeros(metrics), [], []
    for period in range(horizon):
        truth.append((effect := effect @ law + 0.05)[0])
        if period < periods:
            states.append(state := state @ law + 0.05 * treated[:, None] + scale * rng.normal(size=state.shape))
    frame = pd.DataFrame(np.concatenate(states), columns=["y", *(f"s{each}" for each in range(1, metrics))])
    keys = {"unit": np.arange(2 * units), "arm": treated}
    keys = {name: np.tile(each, periods) for name, each in keys.items()}
    return frame.assign(**keys, period=np.repeat(np.arange(1, periods + 1), 2 * units)), truth
