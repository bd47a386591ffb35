"""`auto` beside the last release, where effects come from how users behave: the lift in week 26, from 8 weeks.

Takes some five minutes.
"""

import pandas as pd

from benchmarks import beds
from benchmarks.accuracy import FIRST_SEED
from benchmarks.common import in_parallel, table
from benchmarks.release import RELEASE, in_release

RUNS_OF_USERS, RUNS_OF_PEOPLE = 40, 14


def final_lift(fields, observed):
    """This also runs on the release's code."""
    from types import SimpleNamespace

    from benchmarks.accuracy import fit, judgement, summarise

    fitted = fit("auto", *summarise(SimpleNamespace(**fields), observed))
    lift = fitted.forecast.lift[-1]
    return float(lift.estimate), float(lift.lower), float(lift.upper), judgement(fitted).level


def run(case):
    experiment, observed, _ = beds.experiment_of(*case)
    control, treated = experiment.true_means[experiment.metrics[0]][:, -1]
    truth, row = treated / control - 1, {"bed": case[0], "mechanism": case[1], "kept_out": case[:2] in beds.KEPT_OUT}
    found = {"": final_lift(vars(experiment), observed), "old ": in_release(final_lift, vars(experiment), observed)}
    for name, (estimate, lower, upper, verdict) in found.items():
        figures = {"error": abs(estimate - truth), "width": upper - lower, "held": lower <= truth <= upper}
        row |= {name + key: value for key, value in (figures | {"verdict": verdict}).items()}
    return row


def line(name, rows):
    reliable = rows[rows.verdict == "reliable"]
    return [
        name,
        len(rows),
        *(
            cell
            for figure in ("error", "width")
            for own, old in [(rows[figure].mean(), rows[f"old {figure}"].mean())]
            for cell in (f"{100 * own:.1f}", f"{own / old:.2f}")
        ),
        f"{rows.held.mean():.0%}",
        f"{rows['old held'].mean():.0%}",
        f"{reliable.held.sum()} of {len(reliable)}",
    ]


def report(rows):
    header = [
        "Runs",
        "Error",
        f"÷ {RELEASE}'s",
        "Width",
        f"÷ {RELEASE}'s",
        "Held",
        f"{RELEASE} held",
        "`reliable`, held",
    ]
    rows = rows.assign(part=rows.kept_out.map({False: "tuned on", True: "kept out"}))
    table(
        "In points of lift",
        ["Bed", *header],
        [line(", ".join(name), own) for name, own in rows.groupby(["bed", "part"])],
    )
    by_mechanism = rows.groupby([rows.bed.where(rows.bed == "users", "people"), "mechanism"], sort=False)
    table("By mechanism", ["Mechanism", *header], [line(": ".join(name), own) for name, own in by_mechanism])


if __name__ == "__main__":
    report(
        pd.DataFrame(
            in_parallel(run, beds.cases(beds.TUNING + beds.KEPT_OUT, FIRST_SEED, RUNS_OF_USERS, RUNS_OF_PEOPLE))
        )
    )
