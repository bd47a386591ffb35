"""How often the 95% intervals of observed effects hold the truth, by design. Takes some ten minutes."""

import sys
from functools import partial
from unittest import mock

import numpy as np

from app.analysis import comparisons
from app.contracts.results import Verdict
from benchmarks.common import in_parallel, table
from tests.support import designs
from tests.support.local import figures

SEEDS = range(1000, 1300)  # the tests, and all tuning, use seeds under 1,000
EQUAL, UNEQUAL = np.full(5, 40), np.ceil(np.geomspace(100, 3, 20)).astype(int)
DESIGNS = {
    "Plain": designs.plain,
    "Three strata with unequal shares": designs.strata,
    "… by permutation": partial(designs.strata, method="permutation"),
    "Sixty strata of about eight units": designs.small_strata,
    "A ramp from 10% to 50%, with late entry": designs.ramp,
    "Even entry over six weeks": designs.late_entry,
    "Drop-out after a low value": designs.drop_out,
    "Scattered blanks, more after a low value": designs.scattered_blanks,
    "A ratio, blank over zero": designs.blank_over_zero,
    "A capped ratio": designs.capped_ratio,
    "Five equal clusters an arm": partial(designs.clusters, sizes=EQUAL),
    "… by permutation of clusters": partial(designs.clusters, sizes=EQUAL, method="permutation"),
    "… by rerandomization of clusters": partial(designs.clusters, sizes=EQUAL, method="rerandomization"),
    "Twenty clusters an arm, of 3 to 100 units": partial(designs.clusters, sizes=UNEQUAL),
    "One cluster holds 60% of each arm": designs.giant_cluster,
    "… by permutation, with that giant": partial(designs.giant_cluster, method="permutation"),
    "A holdout of 200, 1% converting": designs.rare_holdout,
    "… by permutation, in that holdout": partial(designs.rare_holdout, method="permutation"),
    "25 treated of 30,000, by rerandomization": partial(designs.small_arm, method="rerandomization"),
    "100 treated of 1,000, three times as noisy, by permutation": partial(
        designs.small_arm, method="permutation", units=1000, treated_units=100, noise=3
    ),
}


def run(name, seed):
    """For each observed period: the error, the standard error, whether it held, and whether p and interval agree."""
    case = DESIGNS[name](np.random.default_rng(seed))
    with mock.patch.object(comparisons, "_verdict", return_value=Verdict(level="unreliable", reasons=[])):
        result = case.forecast("last", incomplete="keep")
    fields = ("estimate", "std_error", "lower", "upper", "p_value")
    estimate, std_error, lower, upper, p_value = (figures(result, each)[: result.observed_periods] for each in fields)
    holds_zero = (lower <= 0) & (upper >= 0)
    held = (lower <= case.effect) & (case.effect <= upper)
    return estimate - case.effect, std_error, held, holds_zero == (p_value > 0.05)


if __name__ == "__main__":
    rows = []
    for name in [name for name in DESIGNS if not sys.argv[1:] or any(word in name for word in sys.argv[1:])]:
        error, std_error, held, agrees = np.swapaxes(in_parallel(partial(run, name), SEEDS), 0, 1)
        bias = error[:, -1].mean() / std_error[:, -1].mean()
        rows.append([name, f"{held.mean():.1%}", f"{held[:, -1].mean():.1%}", f"{bias:+.2f}", int((agrees == 0).sum())])
    header = ["Design", "Held", "Held at T_E", "Bias at T_E, in standard errors", "p disagrees"]
    table(f"{len(SEEDS)} seeds each", header, rows)
