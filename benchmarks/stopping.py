"""What the readout earns when it is asked every week from 3 to 12, where effects come from how users behave.

Takes some twelve minutes on two cores.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from benchmarks import beds
from benchmarks.accuracy import FIRST_SEED, fit, summarise
from benchmarks.common import in_parallel, table
from benchmarks.readout import decision_of
from benchmarks.release import RELEASE, in_release

WEEKS = range(3, 13)
RUNS_OF_USERS, RUNS_OF_PEOPLE = 12, 5


def first_answer_of_release(fields, weeks):
    """This runs on the release's code, which has no best call."""
    from types import SimpleNamespace

    from app.analysis.describing import fit_figures

    from app.analysis.kinds.readout import standing
    from app.contracts.results import Comparison, ForecastResult, Verdict
    from app.contracts.specs import ReadoutMetric
    from app.stats.decision import decide
    from benchmarks.accuracy import fit, judgement, summarise

    for week in weeks:
        fitted = fit("auto", *summarise(SimpleNamespace(**fields), week))
        figures = {"verdict": Verdict(**vars(judgement(fitted))), **fit_figures(fitted, "a", "b")}
        result = ForecastResult.model_construct(model="auto", level=0.95, observed_periods=week, horizon=26)
        goal = standing(ReadoutMetric(outcome="y"), result, Comparison(arm="b", control="a", units={}, **figures))
        if (decision := decide([goal], 1, 0.95, week, 26).decision) in ("ship", "do_not_ship"):
            break
    return decision == "ship", decision == "ship", week


def first_answer(experiment):
    """Whether it launched, whether it said `ship`, and in which week it stopped."""
    for week in WEEKS:
        decision = decision_of(fit("auto", *summarise(experiment, week)))
        if decision.decision in ("ship", "do_not_ship"):
            break
    return decision.best_call == "ship", decision.decision == "ship", week


def run(case):
    experiment, *_ = beds.experiment_of(*case, weeks=WEEKS[-1])
    control, treated = experiment.true_means[experiment.metrics[0]][:, -1]
    pair, design = summarise(experiment, WEEKS[-1])
    seen = fit("auto", pair, replace(design, drivers=None).keeping(set())).forecast.periods
    answers = {
        "The readout": first_answer(experiment),
        RELEASE: in_release(first_answer_of_release, vars(experiment), WEEKS),
    }
    answers |= {f"Week {week} is significant": (*[bool(seen.lower[week - 1] > 0)] * 2, week) for week in (4, 12)}
    part = "kept out" if case[:2] in beds.KEPT_OUT else "tuned on"
    bed, truth = "Simulated users" if case[0] == "users" else "Real people", np.round(treated / control - 1, 6)
    return [(bed, part, rule, truth, *answer) for rule, answer in answers.items()]


def line(name, rows):
    harmful, null = rows[rows.truth < 0], rows[rows.truth == 0]
    return [
        *name,
        len(rows),
        f"{rows.truth[rows.launched].sum() / rows.truth.clip(0).sum():.0%}",
        f"{rows.week.mean():.1f}",
        f"{harmful.launched.sum()} of {len(harmful)}",
        f"{null.said_ship.sum()} of {len(null)}",
    ]


if __name__ == "__main__":
    found = in_parallel(run, beds.cases(beds.TUNING + beds.KEPT_OUT, 3 * FIRST_SEED, RUNS_OF_USERS, RUNS_OF_PEOPLE))
    rows = pd.DataFrame(
        [row for own in found for row in own], columns=["bed", "part", "rule", "truth", "launched", "said_ship", "week"]
    )
    header = ["Rule", "Runs", "Value earned", "Weeks", "Harmful ones launched", "`ship` for no effect"]
    for by in ("bed", "part"):
        table(f"By {by}", ["", *header], [line(name, own) for name, own in rows.groupby([by, "rule"], sort=False)])
    table("All", header, [line([name], own) for name, own in rows.groupby("rule", sort=False)])
