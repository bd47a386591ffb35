"""Takes the evidence from the data, in one bootstrap of the observed effects and of the surrogate models."""

from dataclasses import replace
from functools import partial

import numpy as np

from app.stats.arrays import Array
from app.stats.data.design import Design
from app.stats.data.effects import adjusted_means, observed_paths
from app.stats.data.moments import solve
from app.stats.data.paths import Paths, Resampled
from app.stats.data.sample import Pair, Sample
from app.stats.forecaster import constants as c
from app.stats.forecaster.observations import Chain, LinearFit, Transfer, UnitEvidence
from app.stats.forecaster.structure import idle_chance, is_share
from app.stats.inference.effective import Calibration
from app.stats.inference.resampling import Bootstrap, Refitter, Statistic
from app.stats.models.linear import Linear


@np.errstate(over="ignore", invalid="ignore")
def gather(
    pair: Pair,
    design: Design,
    slopes: Array | None,
    refitter: Refitter,
    calibration: Calibration,
    *,
    with_linear: bool = True,
) -> UnitEvidence:
    """`slopes` adjust the observed periods for the pre-treatment ones."""
    names, reached = design.metrics[design.outcome_width :], min(arm.reached_units for arm in pair.buckets)
    models = {"linear": Linear()} | ({"linear_one_lag": Linear(lags=1)} if design.observed > 2 else {})
    models = {name: model for name, model in models.items() if with_linear and reached >= model.regressors(design) + 2}
    of_means: dict[str, Statistic] = {
        "outcome": partial(observed_paths, design=design, slopes=slopes),
        "surrogates": partial(
            _paths_of, design.columns[1 - design.first :, design.outcome_width :].ravel(), design, slopes
        ),
    }
    if len(design.active):
        of_means["active"] = partial(_paths_of, design.active, design, slopes)
    of_slopes: dict[str, Statistic] = {}
    for name, model in models.items():
        of_slopes[name] = partial(model.predict_both, design=design)
        if design.observed > 2:
            of_slopes[f"{name} errors"] = partial(_one_step_errors, model, design)
    scheme = Bootstrap(pair, design.seed)
    found: dict[str, Resampled] = {}
    fewer = replace(refitter, replicates=min(refitter.replicates, c.LINEAR_REPLICATES))
    for statistics, own in ((of_means, refitter), (of_slopes, fewer)):
        refits = own.bootstrap_all(list(statistics.values()), scheme)
        found |= dict(zip(statistics, map(calibration.apply, refits), strict=True))

    def by_metric(paths: Resampled | None, count: int) -> list[Resampled]:
        return [paths.during(slice(index, None, count)) for index in range(count)] if paths else []

    surrogates = dict(zip(names, by_metric(found["surrogates"], len(names)), strict=True))
    return UnitEvidence(
        outcome=found["outcome"],
        surrogates=surrogates,
        chain=_chain(scheme.whole, design, found, surrogates),
        linear_fits={
            name: LinearFit(found[name], by_metric(found.get(f"{name} errors"), 1 + len(names))) for name in models
        },
        transfer=_transfer(scheme.whole, design) if names and not design.ratio else None,
    )


def _paths_of(columns: Array, design: Design, slopes: Array | None, sample: Sample) -> Paths:
    return Paths(*(means[:, columns] for means in adjusted_means(sample, design, slopes)))


def _one_step_errors(model: Linear, design: Design, sample: Sample) -> Paths:
    def with_outcome(means: Array) -> Array:
        return np.column_stack([design.outcome(means), means[:, design.outcome_width :]])

    periods = []
    for last in range(max(2, design.observed - c.BACKTESTS), design.observed):
        cut = design.cut(last, last + 1)
        inputs = np.r_[model.start(cut), design.covariates]
        errors = (
            with_outcome(step(arm.mean[:, inputs])) - with_outcome(arm.mean[:, design.at(last + 1)])
            for step, arm in zip(model.steps(sample, cut), sample.arms, strict=True)
        )
        periods.append(Paths(*errors))
    return Paths.join(periods, axis=1)


def _chain(
    sample: Sample, design: Design, found: dict[str, Resampled], surrogates: dict[str, Resampled]
) -> Chain | None:
    if design.drivers is None:
        return None
    means: dict[str | None, Resampled] = {name: surrogates[name] for name in design.drivers}
    means[design.metrics[0]] = found["outcome"]
    if "active" in found and np.ptp(found["active"].deviations.control) > c.TINY:
        # A yes or no is the active share itself.
        active = found["active"].whole.control
        means = {None: found["active"]} | {
            name: own for name, own in means.items() if not np.allclose(own.whole.control, active)
        }
        return Chain(list(means), list(means.values()), idle_chance(sample.control, design.active))
    return Chain(list(means), list(means.values()), None) if design.drivers or is_share(sample, design) else None


def _transfer(sample: Sample, design: Design) -> Transfer | None:
    """None if the units are too few for its slopes, or if the outcome would never settle under them."""
    lags, pooled = min(c.TRANSFER_LAGS, design.observed - 1), sample.pooled
    windows = [
        np.r_[design.span(period - lags, period - 1), design.before, design.at(period)[0]]
        for period in range(lags + 1, design.observed + 1)
    ]
    if sum(arm.group.buckets.reached_units for arm in sample.arms) < c.TRANSFER_UNITS_PER_SLOPE * len(windows[0]):
        return None
    covariance = np.sum([pooled.block(window, window) for window in windows], axis=0)
    slopes = solve(covariance[:, :-1, :-1], covariance[:, :-1, -1:])[0, : lags * len(design.metrics), 0]
    by_lag = slopes.reshape(lags, -1)[::-1]
    settles = np.abs(np.roots(np.r_[1, -by_lag[:, 0]])).max(initial=0) < 1
    return Transfer(by_lag[:, 0], by_lag[:, 1:]) if settles else None
