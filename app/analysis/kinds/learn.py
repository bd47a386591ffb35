"""Fits a prior to past experiments, and scores it on experiments left out."""

from collections.abc import Iterator
from dataclasses import asdict
from functools import partial

import numpy as np

from app.analysis.actuals import actuals_query
from app.analysis.inputs import Inputs
from app.contracts.priors import LearnResult, LearnSpec, PriorScore, RuleEarnings
from app.errors import InvalidError, Notice, counted, spec_field
from app.sources.columns import Outcome
from app.sources.description import Description
from app.sources.need import Need, Population, Profile
from app.sources.snapshots import read_readings
from app.stats.decision.replay import USUAL_RISK, Replay
from app.stats.forecaster.beliefs import LearntPrior
from app.stats.forecaster.learning.sampler import Learner
from app.stats.forecaster.learning.scoring import Score, score_left_out
from app.stats.forecaster.learning.series import PastLifts
from app.stats.forecaster.readings import ArmReadings
from app.steps import Executor, Stage, step
from app.storage.warnings import dataset_warnings
from app.text import fold

FEWEST, ENOUGH = 2, 20  # experiments
MOST_SERIES = 1500
LEARNING, SCORING = Stage("learning", 0.3, 0.5), Stage("scoring", 0.5, 0.75)
REPLAYING = Stage("replaying", 0.75, 0.99)


def resolve(inputs: Inputs, spec: LearnSpec) -> LearnSpec:
    if spec.dataset_id and not inputs.dataset.holds_readings:
        message = (
            f"A history must have {spec_field('layout', 'snapshots')}. To learn from other uploads, name their "
            f"{spec_field('experiments')}."
        )
        raise InvalidError("not_a_history", message)
    _period_days(inputs)
    return spec


def _period_days(inputs: Inputs) -> float | None:
    lengths = sorted({each.period_days for each in (inputs.dataset, *inputs.histories.values()) if each.period_days})
    if len(lengths) > 1:
        message = (
            f"Some of the experiments have {lengths[0]:.3g}-day periods and some {lengths[-1]:.3g}-day ones. Learn "
            "from those of one length; a job converts the prior to its own periods."
        )
        raise InvalidError("mixed_period_lengths", message)
    return lengths[0] if lengths else None


def run(executor: Executor, inputs: Inputs, spec: LearnSpec) -> LearnResult:
    datasets = [inputs.dataset, *inputs.histories.values()]
    found = [each for own in executor.map(_lifts, resolve(inputs, spec).metrics, datasets) for each in own]
    series = [own for each in found if len(own := each.until(spec.horizon or each.periods.max(initial=0)))]
    notices = list(dataset_warnings(inputs.dataset.manifest)) if spec.dataset_id else []
    if unusable := len(found) - len(series):
        message = (
            f"Left out: {unusable} of {len(found)} series, which have no lift, as the control's mean is near zero or "
            "the variances are lacking."
        )
        notices.append(Notice("series_left_out", message))
    if len(series) > MOST_SERIES:
        notices.append(Notice("series_sampled", f"A sample of {MOST_SERIES:,} of the {len(series):,} series was used."))
        series = [series[row] for row in np.random.default_rng(spec.seed).permutation(len(series))[:MOST_SERIES]]
    experiments = len({each.experiment for each in series})
    if experiments < FEWEST:
        message = (
            f"A prior needs {FEWEST} or more experiments with a lift, not {experiments}. Check {spec_field('metrics')}."
        )
        raise InvalidError("too_few_experiments", message)

    length = int(np.median([each.periods[-1] for each in series]))
    cut_offs = sorted(set(spec.observed_periods or (max(2, round(length / 6)), max(2, round(length / 3)))))
    executor.record_spec(spec.model_copy(update={"observed_periods": cut_offs}).model_dump(mode="json"))
    learner = Learner.of(series, spec.seed, partial(executor.report, LEARNING))
    scores, beliefs = score_left_out(learner, series, cut_offs, partial(executor.report, SCORING)), learner.beliefs()
    replay = Replay.of(learner, series, partial(executor.report, REPLAYING))
    prior = LearntPrior(beliefs, _period_days(inputs), replay.ship_chances() if replay else ())
    lift_left = np.mean([each.shape(length) for each in beliefs], axis=0)
    result = LearnResult(
        name=spec.name,
        experiments=experiments,
        series=len(series),
        observed_periods=cut_offs,
        lift_left=lift_left.tolist(),
        period_days=prior.period_days,
        rules=[RuleEarnings(**asdict(each)) for each in replay.earnings()] if replay else [],
        ship_chance=dict(prior.ship_chances).get(USUAL_RISK),
        scores=[PriorScore(**asdict(score)) for score in scores],
        warnings=[*notices, *_doubts(experiments, scores)],
    )
    result.keep(asdict(prior))
    return result


@step("lifts", Stage("reading", 0, 0.3))
def _lifts(executor: Executor, metrics: list[str] | None, dataset: Description) -> list[PastLifts]:
    """A series for each arm and metric. One that has no lift is empty."""
    names = [name for name in dataset.manifest.metrics if metrics is None or fold(name) in map(fold, metrics)]
    if not dataset.holds_readings:
        return list(_of_units(executor, dataset, names))
    history = len(dataset.manifest.experiments) > 1
    return [
        PastLifts.of_readings(readings.experiment if history else dataset.id, ArmReadings(readings, arm))
        for readings in read_readings(executor, dataset)
        if readings.metric in names
        for arm in range(1, len(readings.arms))
    ]


def _of_units(executor: Executor, dataset: Description, metrics: list[str]) -> Iterator[PastLifts]:
    population, last = Population(dataset.id, strata=tuple(dataset.manifest.strata)), dataset.manifest.last
    queries = [actuals_query(dataset, population, Outcome((name,)), last, {}, keep=False) for name in metrics]
    profiles = [query for query in queries if isinstance(query, Profile) and query.columns]
    summary = Inputs(dataset).summarise(Need.of(profiles), executor)
    for profile in profiles:
        periods = np.array([getattr(column, "period", 0) for column in profile.columns])
        for arm in range(1, len(dataset.arms)):
            control, treated = summary.compared(profile, arm)
            yield PastLifts.of_units(dataset.id, periods, control, treated)


def _doubts(experiments: int, scores: list[Score]) -> list[Notice]:
    notices = []
    if experiments < ENOUGH:
        message = (
            f"The prior rests on only {counted(experiments, 'experiment')}, so it says little and its scores are "
            f"rough. Learn it again from {ENOUGH} or more."
        )
        notices.append(Notice("few_experiments", message))
    if not scores:
        message = (
            "No experiment runs well past the cut-offs, so the prior could not be scored. Lower "
            f"{spec_field('observed_periods')}."
        )
        return [*notices, Notice("prior_not_scored", message)]
    with_prior, without, _ = scores
    if with_prior.interval_score >= without.interval_score:
        message = "On experiments left out, the prior did no better than none. Forecast without it, or learn from more."
        notices.append(Notice("prior_no_better", message))
    if with_prior.coverage < 0.88:
        message = (
            f"On experiments left out, its 95% intervals held only {with_prior.coverage:.0%} of the last readings."
        )
        notices.append(Notice("prior_overconfident", message))
    return notices
