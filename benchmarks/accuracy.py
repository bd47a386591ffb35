"""`auto` against `linear`, `constant` and `last` on simulated experiments, and what its verdicts are worth.

The data go straight into buckets, as an upload would leave them. Takes some ten minutes.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from app.simulate import simulate
from app.simulate.curves import HISTORY, KEPT_OUT_SHAPES, LEADING, TUNING_SHAPES, draw_world
from app.stats.data.buckets import Buckets
from app.stats.data.design import Design
from app.stats.data.sample import Group, Pair
from app.stats.decision.case import Labels, case_of
from app.stats.decision.verdict import judge
from app.stats.fitting import fit_model
from app.stats.forecaster.planning import widths_by_run
from app.stats.forecaster.structure import find_drivers
from app.stats.inference.resampling import Refitter
from app.stats.inference.trust import doubts
from app.stats.registry import MODELS
from benchmarks.common import in_parallel, table

FIXED = ["linear", "constant", "last"]
FIRST_SEED, RUNS = 100_000, 60  # for each shape; the priors were chosen on seeds under 2,000
UNITS = {"standard errors": "std_error", "shares of the control's mean": "control", "shares of the effect": "size"}
PAPER = ["stabilised_1", "stabilised_2", "non_linear_1", "omitted_surrogate", "no_long_term_effect"]


def summarise(experiment, observed, ratio=False):
    pre, width, groups = 1 - experiment.first_period, 1 + ratio, []
    chain = find_drivers(experiment.control[:10_000, pre : pre + observed].reshape(-1, len(experiment.metrics)).T)
    for arm in (experiment.control, experiment.treated):
        parts = [
            arm[:, pre : pre + observed],
            arm[:, pre : pre + observed, [*chain, 0][0]] != 0,
            arm[:, max(pre - HISTORY, 0) : pre, :width],
            arm[:, :pre, width:][:, -1:],
        ]
        values = np.hstack([part.reshape(len(arm), -1) for part in parts]).T.astype(float, order="C")
        groups.append(
            Group(Buckets.of(values, (np.arange(len(arm)) * min(len(arm), 1024) // len(arm)).astype(np.uint64)))
        )
    columns = np.arange(observed * len(experiment.metrics)).reshape(observed, -1)
    design = Design(experiment.metrics, columns, len(experiment.true_effects), ratio=ratio)
    active, baseline = np.split(np.arange(columns.size, len(values)), [observed])
    drivers = None if ratio else tuple(experiment.metrics[index] for index in chain)
    return Pair(*groups), replace(design, baseline=baseline, active=active, drivers=drivers)


def fit(name, pair, design):
    return fit_model(MODELS[name](), pair, design, Refitter(200, lambda _: None), 0.95)


def scored(name, fitted, truth):
    final = fitted.forecast.final
    miss = max(final.lower - truth, truth - final.upper, 0)
    error, score = abs(final.estimate - truth), final.upper - final.lower + 40 * miss
    return {f"{name} error": error, f"{name} score": score, f"{name} held": miss == 0}


def judgement(fitted):
    labels = Labels("control", "treatment", [""] * len(fitted.pair.control.buckets.centre))
    case = case_of(fitted, labels, "horizon", 0, lambda _: None)
    return judge(replace(case, notices=doubts(fitted.pair, fitted.design, 0, None) + case.notices))


def simulated(case):
    shape, seed = case
    world = draw_world(seed, shape=shape)
    pair, design = summarise(world.experiment, world.observed, world.metric == "ratio")
    auto, truth = fit("auto", pair, design), world.truth[-1]
    std_error = auto.forecast.periods.std_error[world.observed - 1]
    row = {"shape": shape, "surrogate": world.surrogate, "verdict": judgement(auto).level, "std_error": std_error}
    row |= {"control": auto.forecast.control_mean[: world.observed].mean(), "effect": np.abs(world.truth).max()}
    row |= {"size": max(row["effect"], std_error), "clarity": np.abs(world.truth[: world.observed]).max() / std_error}
    for name in ("auto", *FIXED):
        row |= scored(name, auto if name == "auto" else fit(name, pair, design), truth)
    if world.surrogate in LEADING:
        row |= scored("alone", fit("auto", pair, design.keeping(set())), truth)
    if seed % 6 == 0 and world.observed >= 6:
        cut = world.observed // 2
        row["planned"] = widths_by_run(fit("auto", pair, design.cut(cut, design.horizon)).forecast, np.ones(cut))[
            world.observed - cut
        ]
        row["real"] = auto.forecast.final.upper - auto.forecast.final.lower
    if seed % 3 == 0:
        arms = {name: getattr(world.experiment, name)[::4] for name in ("control", "treated")}
        quarter = summarise(replace(world.experiment, **arms), world.observed, world.metric == "ratio")
        row["quarter"] = judgement(fit("auto", *quarter)).level
    return row


def paper(case):
    name, observed, seed = case
    experiment = simulate(name, 5000, seed)
    data, truth = summarise(experiment, observed), experiment.true_effects[-1]
    return (
        {"name": name, "observed": observed}
        | scored("auto", fit("auto", *data), truth)
        | scored("linear", fit("linear", *data), truth)
    )


def ratio(rows, figure, unit, others=FIXED):
    means = {name: (rows[f"{name} {figure}"] / rows[unit]).mean() for name in ("auto", *others)}
    return f"{means['auto'] / min(means[name] for name in others):.2f}"


def held(rows):
    return f"{rows['auto held'].mean():.1%}"


def report(rows):
    sets = {"kept out": rows[rows["shape"].isin(KEPT_OUT_SHAPES)], "tuned on": rows[rows["shape"].isin(TUNING_SHAPES)]}
    lines = []
    for name, own in sets.items():
        leading = own[own.surrogate.isin(LEADING)]
        lines += [
            [
                name,
                words,
                ratio(own, "error", unit),
                ratio(own, "score", unit),
                ratio(leading, "error", unit, ["alone"]),
            ]
            for words, unit in UNITS.items()
        ]
    table("Ratios", ["Shapes", "Averaged in", "Error", "Interval score", "With a leading surrogate ÷ without"], lines)
    lines = [
        [name, len(own), held(own), ratio(own, "error", "std_error")]
        for name, own in (*sets.items(), *rows.groupby("shape", sort=False))
    ]
    table("By shape", ["Shape", "Runs", "Held", "Error"], lines)
    bands = rows.groupby(
        pd.cut(rows.clarity, [-1, 1, 3, 10, np.inf], labels=["under 1", "1 to 3", "3 to 10", "over 10"]), observed=True
    )
    lines = [
        [
            name,
            len(own),
            held(own),
            ratio(own, "error", "size"),
            ratio(own, "score", "size"),
            ratio(own[own.surrogate.isin(LEADING)], "error", "size", ["alone"]),
        ]
        for name, own in bands
    ]
    table(
        "By the largest effect so far, in standard errors",
        ["Effect", "Runs", "Held", "Error", "Interval score", "Leading"],
        lines,
    )
    lines = [
        [name, level, len(own), held(own), f"{(own['auto error'] / own.effect)[own.effect > 0].mean():.0%}"]
        for name, rows_of_set in sets.items()
        for level in ("reliable", "caution", "unreliable")
        for own in [rows_of_set[rows_of_set.verdict == level]]
    ]
    table("By verdict", ["Shapes", "Verdict", "Runs", "Held", "Mean error, of the effect"], lines)
    rank, both = {"reliable": 0, "caution": 1, "unreliable": 2}, rows.dropna(subset="quarter")
    better = both.quarter.map(rank) < both.verdict.map(rank)
    earned = (better & (both.quarter == "reliable")).sum()
    print(f"\nA quarter of the units had a better verdict in {better.sum()} of {len(both)}; `reliable` in {earned}.")
    ratios = (rows.real / rows.planned).dropna()
    print(f"Real ÷ planned width, {len(ratios)} runs, at 10%, 50% and 90%:", *ratios.quantile([0.1, 0.5, 0.9]).round(2))


if __name__ == "__main__":
    shapes = [*KEPT_OUT_SHAPES, *TUNING_SHAPES]
    cases = [(shape, FIRST_SEED + RUNS * index + run) for index, shape in enumerate(shapes) for run in range(RUNS)]
    report(pd.DataFrame(in_parallel(simulated, cases)))
    cases = [(name, observed, FIRST_SEED + run) for name in PAPER for observed in (2, 3, 4) for run in range(8)]
    means = pd.DataFrame(in_parallel(paper, cases)).groupby(["name", "observed"], sort=False).mean()
    cells = means.apply(lambda row: f"{row['auto error']:.3f} ({row['linear error']:.3f})", axis=1).unstack()
    table(
        "The paper's simulations: `auto`'s error (`linear`'s)",
        ["Scenario", "T_E = 2", "T_E = 3", "T_E = 4"],
        cells.reset_index().to_numpy(),
    )
