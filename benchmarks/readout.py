"""The readout's decisions beside shipping on an early significant result, and the time that ten metrics take."""

import sys
from functools import partial
from unittest import mock

import numpy as np
import pandas as pd

from app.analysis.kinds import learn
from app.analysis.kinds.forecast import OutcomeForecast
from app.analysis.kinds.readout import metric_forecast
from app.analysis.results import ArmForecast, figures, prospect_of
from app.contracts.results import Comparison, ForecastResult, Verdict
from app.contracts.specs import ReadoutMetric
from app.errors import InvalidError
from app.simulate.curves import SHAPES, draw_world
from app.stats.decision.rule import decide
from app.stats.forecaster.beliefs import LearntPrior
from app.stats.forecaster.planning import variance_left
from benchmarks.accuracy import FIRST_SEED, fit, judgement, summarise
from benchmarks.common import in_parallel, service, table
from benchmarks.speed import seconds
from tests.support.data import csv_bytes, real
from tests.support.designs import long_frame
from tests.support.local import Dataset

RUNS = 520
# An early gain that comes to nothing, or turns into harm, is where an early result misleads.
PASSING = {"novelty": lambda t, u, v: np.clip(1 - (t - t[0]) / (0.3 + 0.6 * u), 0, 1) ** (1 + 2 * v)}
FAMILIES = {
    "All shapes": SHAPES,
    "Novelty, reversal and no effect": PASSING | {each: SHAPES[each] for each in ("reversing", "null")},
}


def decision_of(fitted, better="higher"):
    """With the outcome as the only goal."""
    forecast, design = fitted.forecast, fitted.design
    left = partial(variance_left, forecast, "horizon", np.ones(design.observed))
    own = ArmForecast(forecast, [None] * design.observed, [], None, None, left)
    verdict = Verdict(**vars(judgement(fitted)))
    comparison = Comparison(arm="b", control="a", units={}, verdict=verdict, **figures(own, 0.95, 1, "a", "b"))
    result = ForecastResult.model_construct(
        model="auto", observed_periods=design.observed, horizon=design.horizon, comparisons=[comparison]
    )
    goal = ReadoutMetric(outcome="y", better=better)
    return decide([metric_forecast(goal, OutcomeForecast(result, {"b": prospect_of(own)}), 0)], 1, 0.95)


def simulated(family, seed):
    """Each experiment is decided twice, once with higher as better and once with lower."""
    world = draw_world(seed, FAMILIES[family], most_units=200_000)
    fitted = fit("auto", *summarise(world.experiment, world.observed, world.metric == "ratio"))
    early, rows = fitted.forecast.periods[world.observed - 1], []
    for sign, better in ((1, "higher"), (-1, "lower")):
        won_early = early.p_value < 0.05 and sign * early.estimate > 0
        rows.append((sign * world.truth[-1] > 0, won_early, decision_of(fitted, better).decision))
    return rows


def priors_without_each(frame):
    """What a `learn` job would find from all the other experiments. One fit serves them all."""
    with mock.patch.object(learn.Replay, "of", wraps=learn.Replay.of) as spy:
        Dataset(frame, layout="snapshots").learn(observed_periods=1000)
    learner, replay = spy.call_args.args[0], learn.Replay.of(*spy.call_args.args[:2], lambda _: None)
    for name in frame.experiment.unique():
        others = learn.Replay(**{field: own[replay.experiments != name] for field, own in vars(replay).items()})
        yield frame[frame.experiment == name], LearntPrior(learner.beliefs(without=[name]), None, others.ship_chances())


def on_asos(case):
    """With each arm and metric as the only goal: whether the last reading won, and what was decided on day 14."""
    (own, prior), rows = case, []
    if own.period.min() > 14 or own.period.max() < 21:
        return rows
    dataset, last = Dataset(own, layout="snapshots"), int(own.period.max())
    for metric in own.metric.unique():
        spec = {"observed_periods": 14, "horizon": last, "metrics": [{"outcome": metric}]}
        try:
            plain, learnt = (dataset.job("readout", prior=each, **spec) for each in (None, prior))
        except InvalidError:  # a metric with no variances
            continue
        scores = dataset.job("backtest", outcome=metric, models=["last"], observed_periods=14).scores
        for score, without, informed in zip(scores, plain.decisions, learnt.decisions, strict=True):
            if (final := score.effects[-1]).actual_std_error:
                calls = without.decision, informed.decision, informed.best_call
                rows.append(
                    [
                        final.actual > 1.96 * final.actual_std_error,
                        final.actual <= 0,
                        final.lower > 0,
                        *(each == "ship" for each in calls),
                    ]
                )
    return rows


def ten_metrics(units):
    rng, treated = np.random.default_rng(0), np.arange(units) % 2 == 1
    rate = rng.lognormal(0, 0.7, (units, 1)) * (1 + 0.05 * np.outer(treated, np.arange(-1, 7) > 0))
    frame = long_frame(treated, first=-1, **{f"m{index}": rng.poisson(rate) for index in range(10)})
    with service() as stack:
        dataset = stack.api.upload(csv_bytes(frame))

        def run(count):
            spec = {"kind": "readout", "dataset_id": dataset["id"], "horizon": 20}
            spec["metrics"] = [{"outcome": f"m{index}"} for index in range(count)]
            stack.api.result(stack.api.post("/v1/jobs", json=spec).headers["Location"])

        one, ten = (seconds(lambda count=count: run(count), 3) for count in (1, 10))
    return [f"{units:,}", one, ten, ten / one]


def timed():
    table("Seconds", ["Units", "One metric", "Ten", "Ratio"], [ten_metrics(units) for units in (20_000, 400_000)])


def in_simulation():
    lines, choices = [], ("ship", "keep_running", "do_not_ship", "review")
    for family in FAMILIES:
        runs = in_parallel(partial(simulated, family), range(2 * FIRST_SEED, 2 * FIRST_SEED + RUNS))
        found = pd.DataFrame([row for rows in runs for row in rows], columns=["good", "early", "decision"])
        for good, own in found.groupby("good"):
            shares = [own.early.mean(), *((own.decision == each).mean() for each in choices)]
            lines.append([family, "Good" if good else "Harmful or null", len(own), *(f"{each:.1%}" for each in shares)])
    headings = ["Lifts", "At the horizon", "Runs", "Early result ships", *(f"`{each}`" for each in choices)]
    table("Simulated", headings, lines)


def asos():
    cases = list(priors_without_each(pd.read_csv(real("asos.csv")).query("period <= 56")))
    won, lost, *early = np.array([row for rows in in_parallel(on_asos, cases) for row in rows]).T
    names = "A significant reading", "`ship`", "`ship`, with a prior", "`best_call`, with a prior"
    lines = [
        [name, f"{(own == won).mean():.0%}", (own & won).sum(), (own & ~won).sum(), (own & lost).sum()]
        for name, own in zip(names, early, strict=True)
    ]
    header = [
        "Ships on",
        "Agrees",
        f"Of {won.sum()} later winners, found",
        "Shipped, and no winner",
        "Of those, no gain at all",
    ]
    table(f"ASOS, {len(won)} decisions", header, lines)


if __name__ == "__main__":
    for part in (timed, in_simulation, asos):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
