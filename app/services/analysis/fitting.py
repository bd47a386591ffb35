"""Loads each arm for a model, and refits the model over replicates."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from app.contracts.specs import Inference
from app.errors import InvalidError, Notice
from app.services.analysis.scan import BUCKET_CELLS, Census, plan_buckets, sum_buckets, take_census
from app.services.analysis.selection import Selection
from app.services.analysis.setup import Setup
from app.services.work import Work
from app.stats.arrays import Array
from app.stats.buckets import bucket_keys
from app.stats.design import Design
from app.stats.inference.intervals import Band, Inferred, degrees_of_freedom, effects_of, student_band
from app.stats.inference.reassignment import (
    Reassignment,
    at_unit_scale,
    permutation_band,
    trial_effects,
    without_effect,
)
from app.stats.inference.resampling import Bootstrap, Scheme, Statistic, batches, refit
from app.stats.models.auto import Auto
from app.stats.models.base import Model
from app.stats.sample import Group, Pair, Units

MOST_TASKS = 200


@dataclass(frozen=True)
class Arms:
    """The usable data of every arm; the control is at position 0."""

    groups: dict[int, Group]
    history: Group | None
    notices: list[Notice]

    def pair(self, position: int) -> Pair:
        return Pair(self.groups[0], self.groups[position], self.history)


def load_arms(
    work: Work,
    setup: Setup,
    selection: Selection,
    design: Design,
    census: Census,
    until: float,
    like_size: bool = False,
) -> Arms:
    plan = plan_buckets(census, len(selection.variables), like_size=like_size)
    groups = {arm: Group(buckets) for arm, buckets in sum_buckets(work, selection, plan, until).items()}
    notices = []
    if limit := setup.model.unit_limit():
        limit = min(limit, BUCKET_CELLS // (len(selection.variables) * len(plan)))
        shares = np.minimum(1, limit / census.units.sum(axis=1).clip(1))
        rows = selection.sample(work, selection.variables, np.full_like(shares, shares.min()) if like_size else shares)
        units = [
            Units(
                rows[arm].values.T,
                np.searchsorted(group.buckets.keys, bucket_keys(rows[arm].hashes, rows[arm].strata, plan[arm])),
            )
            for arm, group in groups.items()
        ]
        prepared = setup.model.prepare(units, design)
        groups = {arm: replace(groups[arm], units=own) for arm, own in zip(groups, prepared, strict=True)}
        if shares.min() < 1:
            message = (
                f'The model "{setup.model.name}" was fitted to a sample of about {limit:,} units an arm, and its '
                'intervals are as wide as that sample deserves. Raise "max_units" to use more, at a cost in time.'
            )
            notices.append(Notice("units_sampled", message))
    return Arms(groups, _load_history(work, setup, until), notices)


def _load_history(work: Work, setup: Setup, until: float) -> Group | None:
    if setup.history is None:
        return None
    selection, design = setup.history_columns()
    census = take_census(work, selection, until)
    needed = len(design.inputs(design.first, design.observed - (setup.horizon - setup.observed))) + 2
    if census.clusters[0].sum() < needed:
        raise InvalidError("arm_too_small", f"The history has too few usable units: the fit needs {needed:,}.")
    return Group(sum_buckets(work, selection, plan_buckets(census, len(selection.variables)), until)[0])


def replicate(
    work: Work, stage: str, statistic: Statistic, scheme: Scheme, count: int, until: float, slow: bool
) -> tuple[Array, Array]:
    """The statistic of the whole sample, and of each replicate. For a slow model the first is a task like any other."""
    runs = list(batches(scheme, range(count)))
    if slow:
        # Units make each replicate slow; small tasks let other jobs have their turn in between.
        size = -(-count // MOST_TASKS) if scheme.pair.control.units else len(runs[0])
        runs = [range(start, min(start + size, count)) for start in range(0, count, size)]
    whole, *replicates = work.map(stage, partial(_refit, statistic, scheme), [None, *runs], until, spread=slow)
    return whole[0], np.concatenate(replicates)


def _refit(statistic: Statistic, scheme: Scheme, work: Work, replicates: range | None) -> Array:
    if replicates is None:
        return statistic(scheme.pair.whole())
    # One at a time where each is slow, so that a cancelled job stops between them.
    runs = [range(each, each + 1) for each in replicates] if scheme.pair.control.units else [replicates]
    return np.concatenate(list(work.map("bootstrap", lambda _, run: refit(statistic, scheme, run), runs, 0)))


@dataclass(frozen=True)
class Fit:
    """One arm against the control, under one model."""

    model: Model
    pair: Pair
    design: Design
    level: float
    inferred: Inferred


def fit_model(work: Work, model: Model, pair: Pair, design: Design, count: int, level: float, until: float) -> Fit:
    model = model.tuned(pair.whole(), design)
    statistic = partial(model.evidence, design=design)
    point, replicates = replicate(work, "bootstrap", statistic, Bootstrap(pair, design.seed), count, until, model.slow)
    return Fit(model, pair, design, level, model.infer(point, replicates, pair, design, level))


def by_reassignment(work: Work, fit: Fit, pair: Pair, inference: Inference, until: float) -> Fit:
    """Redo a bootstrap's intervals by the permutation test or by rerandomization.

    A blend's forecast periods keep theirs: reassignment cannot see model error.
    """
    band, observed = fit.inferred.effect, fit.design.observed
    if isinstance(fit.model, Auto):
        seen = _reassigned_band(work, fit, pair, band.part(np.r_[:observed, -1]), inference, until)
        band = band.part(slice(observed, None)).after(seen)
    else:
        band = _reassigned_band(work, fit, pair, band, inference, until)
    return replace(fit, inferred=replace(fit.inferred, effect=band))


def _reassigned_band(work: Work, fit: Fit, pair: Pair, band: Band, inference: Inference, until: float) -> Band:
    design, slow = fit.design, fit.model.slow
    statistic = partial(fit.model.paths, design=design)

    def reassigned(data: Pair) -> Array:
        scheme = Reassignment(data, design.seed, design.strata)
        _, paths = replicate(work, inference.method, statistic, scheme, inference.replicates or 0, until, slow)
        with np.errstate(over="ignore", invalid="ignore"):
            return effects_of(paths)

    if inference.method == "rerandomization":
        with np.errstate(over="ignore", invalid="ignore"):
            spread = reassigned(at_unit_scale(pair)).std(axis=0, ddof=1)
            return student_band(band.estimate, spread, inference.level, degrees_of_freedom(pair))
    trials = trial_effects(band)
    # The test of no effect takes the data as they are, and so is exact.
    refits = [reassigned(at_unit_scale(without_effect(pair, design, effect)) if effect else pair) for effect in trials]
    return permutation_band(band, trials, np.array(refits), inference.level)
