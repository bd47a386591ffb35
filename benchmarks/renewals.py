"""A year's subscription revenue from its first weeks, beside release 2's forecast of it.

`python -m benchmarks.renewals [RUNS] [tuning]`: so many runs of each mechanism, and only those used in tuning.
"""

import sys
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from app.simulate import subscriptions as sim
from benchmarks.common import table
from benchmarks.release import in_release
from tests.support.data import REAL

CURVES = REAL / "people" / "retention_curves.csv"
WEEKS = (12, 6)
# In points. Release 2 is now and then out by thousands, and uncut those few runs would decide every mean.
WORST, WIDEST = 30, 200


def totals(payments, exposures, spec, cut_offs, past=None):
    """For each cut-off: the year's effect with its bounds, and the seconds that it took."""
    import time

    from tests.support.local import Dataset

    dataset, history = Dataset(payments, exposures, **spec), past and Dataset(*past[:2], **past[2])
    found = []
    for weeks in cut_offs:
        for options in [{}, {"history": history, "history_dataset_id": history.panel.id}] if past else [{}]:
            began = time.process_time()
            result = dataset.job("forecast", outcome="revenue", horizon=52, observed_periods=weeks, **options)
            total = result.comparisons[0].cumulative
            found.append((total.estimate, total.lower, total.upper, time.process_time() - began))
    return found


def files(export, billing=None):
    return (
        export.payments.to_pandas(),
        export.exposures.to_pandas(),
        export.spec | ({"billing": billing} if billing else {}),
    )


def real_hazards(rng):
    """A published curve's, with its last hazards carried on."""
    curves = [own.retained_pct.to_numpy() for _, own in pd.read_csv(CURVES).groupby("series")]
    curve = curves[rng.integers(len(curves))][: sim.BILLS]
    hazards = (1 - curve[1:] / curve[:-1]).clip(0.003)
    return np.r_[hazards, np.full(sim.BILLS - len(curve), hazards[-3:].mean())]


def case(mechanism, seed, real):
    """The experiment's files, the history's, the spec's `billing`, and the control's and the arm's true totals."""
    rng = np.random.default_rng([seed, list(sim.MECHANISMS).index(mechanism), real])
    usual = sim.Business.random(rng)
    if real:
        usual = replace(usual, hazards=real_hazards(rng), unlike=0)
    arms = {"control": usual, "treatment": sim.MECHANISMS[mechanism](usual, rng)}
    units = int(10_000 * 4 ** rng.random())
    # One history in five is from a time when subscribers left at another rate.
    earlier = replace(usual, churn=rng.choice([-0.4, 0.4]) if rng.random() < 0.2 else 0)
    by_column = any(each.yearly for each in arms.values()) or rng.random() < 0.3
    billing = {"metric": "revenue"} | ({"interval_column": "plan"} if by_column else {"interval": "month"})
    exports = sim.export(arms, units, max(WEEKS), rng), sim.export({"": earlier}, units, sim.HISTORY_WEEKS - 3, rng)
    return *exports, billing, [each.weekly_means().sum() for each in arms.values()]


def run(mechanism, seed, real=False):
    """By cut-off and forecaster: the error and the width in points of lift, whether it held, and the seconds."""
    experiment, history, billing, (control, treated) = case(mechanism, seed, real)
    old = in_release(totals, *files(experiment), WEEKS)
    new = totals(*files(experiment, billing), WEEKS, files(history, billing))
    keys = [(weeks, "release 2") for weeks in WEEKS] + [(w, name) for w in WEEKS for name in ("alone", "with history")]
    truth = treated - control
    return {
        key: (
            min(100 * abs(estimate - truth) / control, WORST),
            min(100 * (upper - lower) / control, WIDEST),
            lower <= truth <= upper,
            seconds,
        )
        for key, (estimate, lower, upper, seconds) in zip(keys, old + new, strict=True)
    }


def report(groups):
    for weeks in WEEKS:
        rows = []
        for name, runs in groups.items():
            old, *new = (
                np.mean([each[weeks, who] for each in runs], axis=0) for who in ("release 2", "alone", "with history")
            )
            cells = [
                f"{own[0]:.1f} ({own[0] / old[0]:.2f}), {own[1]:.0f}, {own[2]:.0%}, {own[3] / old[3]:.1f}×"
                for own in new
            ]
            rows.append([name, len(runs), f"{old[0]:.1f}, {old[1]:.0f}, {old[2]:.0%}", *cells])
        title = f"From {weeks} weeks: error (as a share of release 2's), width, held, time"
        table(title, ["", "Runs", "Release 2", "No history", "With history"], rows)


def main(runs=10, only_tuning=False):
    threadpool_limits(1)
    groups = defaultdict(list)
    for mechanism in sim.TUNING_MECHANISMS if only_tuning else sim.MECHANISMS:
        groups[mechanism] = [run(mechanism, seed) for seed in range(runs)]
    for name, mechanisms in {"All tuned on": sim.TUNING_MECHANISMS, "All kept out": sim.KEPT_OUT_MECHANISMS}.items():
        if own := [each for mechanism in mechanisms for each in groups.get(mechanism, ())]:
            groups[name] = own
    if CURVES.exists() and not only_tuning:
        groups["Real curves"] = [run(each, seed, real=True) for each in sim.MECHANISMS for seed in range(runs // 3)]
    report(groups)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 10, "tuning" in sys.argv)
