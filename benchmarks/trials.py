"""`auto` against `linear`, `constant` and `last` on real trials: every later period, in its own standard errors."""

import json

import numpy as np
import pandas as pd

from benchmarks.common import in_parallel, table
from tests.support.data import real
from tests.support.local import Dataset, figures

MODELS = ["auto", "linear", "constant", "last"]
LONG_TRIALS = {
    "ctn0027": ["dosed_days", "opioid_free_urine", "urine_given", "reported_opioid_days"],
    "jobcorps": ["weeks_employed", "any_employed", "employed_last_week"],
}


def cut_offs(file, horizon):
    return (3, 4, 6, 8) if file in LONG_TRIALS else sorted({max(3, horizon // share) for share in (2, 3, 4)})


def backtest(case):
    group, file, outcome = case
    frame = pd.read_csv(real(f"{file}.csv"))
    by_arm = frame.query("period > 0").groupby(["arm", "period"])[outcome]
    seen = (by_arm.mean()["treatment"] - by_arm.mean()["control"]).to_numpy()
    noise = np.hypot(by_arm.sem()["treatment"], by_arm.sem()["control"]).to_numpy()
    dataset, horizon, rows = Dataset(frame), len(seen), []
    for observed in cut_offs(file, horizon):
        later = (np.arange(horizon) >= observed) & (noise > 0)
        for model in MODELS:
            result = dataset.forecast(model, horizon, 300, outcome=outcome, observed_periods=observed)
            error, lower, upper = (
                (figures(result, each) - seen)[later] / noise[later] for each in ("estimate", "lower", "upper")
            )
            score = upper - lower + 40 * np.maximum(lower, -upper).clip(0)
            held = np.abs(error) <= np.hypot(np.where(error > 0, error - lower, upper - error), 1.96)
            rows.append([group, model, np.abs(error).mean(), score.mean(), held.mean()])
    return rows


def cases():
    outcomes = json.loads(real("trials/outcomes.json").read_text())
    small = [
        ("Seven trials kept out" if index % 2 else "Seven trials tuned on", f"trials/{name}", outcome)
        for index, name in enumerate(sorted(outcomes))
        for outcome in outcomes[name]
    ]
    return small + [(f"{name}, tuned on", name, outcome) for name, own in LONG_TRIALS.items() for outcome in own]


if __name__ == "__main__":
    rows = [row for found in in_parallel(backtest, cases()) for row in found]
    means = pd.DataFrame(rows, columns=["group", "model", "error", "score", "held"]).groupby(["group", "model"]).mean()
    cells = means.apply(lambda row: f"{row.error:.2f}, {row.score:.0f}, {row.held:.0%}", axis=1).unstack()[MODELS]
    table("Error, interval score, held", ["Data", *MODELS], cells.reset_index().to_numpy())
