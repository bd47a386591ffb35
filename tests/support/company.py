"""A simulated company's experiments, as its platform would log them."""

import numpy as np
import pandas as pd


def readouts(rng, name, lift, lasting=1.0, days=30, daily_users=20_000):
    """Each day brings new users, whose lift is that day's. Returns the frame, and the true lift of each reading."""
    day = np.arange(1, days + 1)
    true = lift * (lasting + (1 - lasting) * np.exp((1 - day) / 5))
    daily, frames = np.diff(true * day, prepend=0), []
    for arm, lifts in (("control", 0 * daily), ("treatment", daily)):
        means = rng.normal(2 * (1 + lifts), 4 / np.sqrt(daily_users))
        figures = {"period": day, "units": daily_users * day, "mean": means.cumsum() / day, "variance": 16.0}
        frames.append(pd.DataFrame({"experiment": name, "arm": arm, "metric": "y"} | figures))
    return pd.concat(frames, ignore_index=True), true


def history(rng, count=40, size=0.1, null_share=0.5, **options):
    lifts = rng.normal(0, size, count) * (rng.random(count) >= null_share)
    return pd.concat(readouts(rng, f"e{index}", lift, **options)[0] for index, lift in enumerate(lifts))
