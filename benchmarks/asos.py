"""A learnt prior on a retailer's real online experiments, each left out in turn."""

from benchmarks.common import table
from tests.support.data import real
from tests.support.local import Dataset

if __name__ == "__main__":
    history = Dataset(real("asos.csv").read_bytes(), layout="snapshots")
    result, _ = history.learn(observed_periods=[7, 14], horizon=56)
    early = result.scores[-1]
    rows = [
        [
            each.method.replace("_", " "),
            f"{100 * each.error:.2f} ({each.error / early.error:.2f}×)",
            f"{100 * each.interval_score:.2f} ({each.interval_score / early.interval_score:.3f}×)",
            f"{each.coverage:.1%}",
            f"{each.coverage_of_early_winners:.0%}",
        ]
        for each in result.scores
    ]
    header = [
        f"{early.forecasts} forecasts",
        "Mean error",
        "Interval score",
        "Held",
        f"Of {early.early_winners} early winners",
    ]
    table(f"{result.experiments} experiments", header, rows)
