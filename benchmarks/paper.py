"""The paper's simulated results, through the running service, beside the paper's own."""

import numpy as np

from benchmarks.common import service, table
from tests.support.data import scenario
from tests.support.local import parquet_bytes

UNITS, SEEDS, CUT_OFFS = 5000, 10, [2, 3, 4]
# Bias at each cut-off, then mse.
PAPER = {
    "stabilised_1": {
        "linear": [0.026, 0.029, 0.028, 0.003, 0.003, 0.004],
        "constant": [1.661, 1.244, 0.992, 2.778, 1.567, 0.989],
        "var": [1.661, 0.785, 0.392, 2.778, 1.073, 0.459],
    },
    "stabilised_2": {
        "linear": [0.015, 0.016, 0.015, 0.001, 0.001, 0.001],
        "constant": [1.338, 1.002, 0.800, 1.802, 1.007, 0.642],
        "var": [1.338, 0.048, 0.057, 1.802, 0.010, 0.007],
    },
}
# Scenario, its strength, T_E, other fields of the job, and what the paper reports.
OTHERS = [
    *[("shock", gamma, 3, {}, "more biased as γ grows") for gamma in (1, 1.5, 2, 2.5, 3)],
    *[("non_linear_1", theta, 4, {}, "stable") for theta in (0.01, 0.1, 1)],
    ("non_linear_2", 0.1, 4, {}, "stable"),
    ("no_long_term_effect", None, 3, {}, "finds zero"),
    ("omitted_surrogate", None, 2, {}, "accurate"),
    ("omitted_surrogate", None, 2, {"surrogates": []}, "fails"),
    ("irrelevant_surrogate", None, 2, {}, "fails"),
    ("alternating", None, 2, {}, "accurate"),
    ("alternating", None, 2, {"model": "linear_knots"}, "accurate"),
    ("regime_shift", None, 3, {}, "fails"),
    *[("sine_cosine", theta, 3, {}, "fails") for theta in (2, 3, 4)],
]


def stabilised(api):
    rows = []
    for name, published in PAPER.items():
        runs = []
        for seed in range(SEEDS):
            dataset = api.upload(parquet_bytes(scenario(name, UNITS, seed)[0]))
            spec = {"models": list(published), "observed_periods": CUT_OFFS, "inference": {"replicates": 100}}
            scores = api.analyse(dataset, kind="backtest", seed=seed, **spec)["scores"]
            runs.append(np.array([[score["bias"], score["mse"]] for score in scores], float))
        means = np.mean(runs, axis=0).reshape(len(published), len(CUT_OFFS), 2)
        for (model, theirs), ours in zip(published.items(), means, strict=True):
            cells = (
                f"{a:.3f} ({b:.3f})" if a < 100 else f"{a:.0e} ({b:.3f})"
                for a, b in zip(ours.T.ravel(), theirs, strict=True)
            )
            rows.append([name, model, *cells])
    header = ["Scenario", "Model", *(f"{figure}, T_E = {cut}" for figure in ("Bias", "mse") for cut in CUT_OFFS)]
    table(f"Ours, the mean of {SEEDS} seeds (the paper's in brackets)", header, rows)


def others(api):
    rows = []
    for name, strength, observed, fields, claim in OTHERS:
        frame, truth = scenario(name, UNITS, **({} if strength is None else {"strength": strength}))
        result = api.analyse(api.upload(parquet_bytes(frame)), observed_periods=observed, **fields)
        estimates = np.array([effect["estimate"] for effect in result["comparisons"][0]["effects"]])
        variant = strength or fields.get("model") or ("outcome alone" if fields else "")
        rows.append(
            [name, variant, observed, truth[-1], estimates[-1], np.abs(estimates - truth)[observed:].mean(), claim]
        )
    table(
        "`linear` against the truth",
        ["Scenario", "γ, θ or variant", "T_E", "Truth at T", "Forecast", "Bias", "Paper"],
        rows,
    )


if __name__ == "__main__":
    with service() as stack:
        stabilised(stack.api)
        others(stack.api)
