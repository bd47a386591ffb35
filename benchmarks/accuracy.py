"""`auto` against the best of `linear`, `constant` and `last`; the verdicts; and the planner."""

import numpy as np
import pandas as pd

from app.stats.simulate.product import PERIODS, SHAPES
from benchmarks.common import in_parallel, table
from tests.support.data import real, scenario
from tests.support.local import Dataset, figures

MODELS = ["auto", "linear", "constant", "last"]
UNITS, RUNS = 50_000, 20
FIRST_SEED = 10_000  # the priors were chosen on seeds under 1,000
TRIALS = {
    "ctn0027.csv": ["dosed_days", "opioid_free_urine", "urine_given", "reported_opioid_days"],
    "jobcorps.csv": ["weeks_employed", "any_employed", "employed_last_week"],
}


def scores(dataset, outcome, observed, truth, unit=1, **labels):
    """A row per model and later period, with errors in `unit`s."""
    frames = []
    for model in MODELS:
        result = dataset.forecast(model, len(truth), 500, outcome=outcome, observed_periods=observed)
        estimate, lower, upper = (figures(result, field) for field in ("estimate", "lower", "upper"))
        miss = np.maximum(lower - truth, truth - upper).clip(0)
        columns = {
            "error": abs(estimate - truth) / unit,
            "score": (upper - lower + 40 * miss) / unit,
            "held": miss == 0,
        }
        columns |= {"final": np.arange(1, len(truth) + 1) == len(truth), "verdict": result.comparisons[0].verdict.level}
        frames.append(pd.DataFrame(columns | labels | {"model": model, "observed": observed})[observed:])
    return pd.concat(frames)


def planned(dataset, observed):
    """The planner's width for longer runs, and the width that each really gave."""
    options = dataset.job("plan", outcome="clicks", observed_periods=observed, horizon=PERIODS, target_width=1).options
    rows = []
    for option in options[2], options[5]:
        result = dataset.forecast("auto", PERIODS, outcome="clicks", observed_periods=option.observed_periods)
        width = (figures(result, "upper") - figures(result, "lower"))[-1]
        rows.append(
            {"run": f"{observed} to {option.observed_periods}", "planned": option.expected_width, "real": width}
        )
    return rows


def simulated(case):
    shape, seed = case
    frame, truth = scenario(f"product_{shape}", UNITS, seed)
    dataset = Dataset(frame[frame.period <= 12])
    rows = pd.concat(scores(dataset, "clicks", observed, truth, shape=shape) for observed in (3, 6))
    return rows, planned(dataset, 3) + planned(dataset, 6) if seed % 4 == 0 else []


def trial(case):
    file, outcome = case
    by_arm = pd.read_csv(real(file)).query("period > 0").groupby(["arm", "period"])[outcome]
    truth = (by_arm.mean()["treatment"] - by_arm.mean()["control"]).to_numpy()
    unit = np.hypot(by_arm.sem()["treatment"], by_arm.sem()["control"]).to_numpy()
    dataset = Dataset(real(file).read_bytes())
    return pd.concat(scores(dataset, outcome, observed, truth, unit) for observed in (3, 4, 6, 8))


def stabilised(seed):
    frame, truth = scenario("stabilised_1", 5000, seed)
    return scores(Dataset(frame), "y", 4, truth)


def rms(errors):
    return np.sqrt((errors**2).mean())


def summary(title, rows, error):
    by_model = rows.groupby("model").agg(error=("error", error), score=("score", "mean"), held=("held", "mean"))
    lines = [[model, *by_model.loc[model][:2], f"{by_model.held[model]:.1%}"] for model in MODELS]
    lines.append(["`auto` ÷ the best other", *(by_model.loc["auto"] / by_model.drop("auto").min())[:2], ""])
    table(title, ["Model", "RMSE" if error is rms else "Mean error", "Interval score", "Held"], lines)


def verdicts(title, rows):
    groups = rows[rows.model.isin(["auto", "linear"])].groupby(["model", "verdict"])
    lines = [[*key, group.final.sum(), group.error.mean(), f"{group.held.mean():.0%}"] for key, group in groups]
    table(title, ["Model", "Verdict", "Forecasts", "Mean error", "Held"], lines)


if __name__ == "__main__":
    trials = pd.concat(in_parallel(trial, [(file, outcome) for file in TRIALS for outcome in TRIALS[file]]))
    summary("Real trials, every later period, in standard errors", trials, "mean")
    verdicts("Real trials by verdict", trials)
    exact = pd.concat(in_parallel(stabilised, range(FIRST_SEED, FIRST_SEED + RUNS)))
    summary("Stabilised 1, T_E = 4, every later period", exact, rms)
    verdicts("Stabilised 1 by verdict", exact)

    cases = [(shape, FIRST_SEED + RUNS * index + run) for index, shape in enumerate(SHAPES) for run in range(RUNS)]
    runs, plans = zip(*in_parallel(simulated, cases), strict=True)
    rows = pd.concat(runs)
    final = rows[rows.final]
    summary("Simulated, the final period", final, rms)
    summary("Simulated, every later period", rows, rms)
    by_shape = final.groupby(["shape", "model"]).error.agg(rms).unstack()[MODELS]
    held = final[final.model == "auto"].groupby("shape").held.mean()
    lines = [[shape, *by_shape.loc[shape], f"{held[shape]:.0%}"] for shape in SHAPES]
    table("Final RMSE by shape", ["Shape", *MODELS, "`auto` held"], lines)
    verdicts("Simulated by verdict, the final period", final)
    plans = pd.DataFrame([row for plan in plans for row in plan]).eval("ratio = real / planned").groupby("run")
    lines = [[run, each.planned.mean(), each.real.mean(), *each.ratio.quantile([0.1, 0.9])] for run, each in plans]
    table("The planner", ["Periods", "Planned width", "Real width", "Real ÷ planned: 10%", "90%"], lines)
