"""The three tests of how one period follows from another: comparability, parallel trends and stability."""

from dataclasses import dataclass

import numpy as np

from app.analysis.inputs import Inputs
from app.analysis.matrix import Matrix
from app.analysis.refusals import NO_UNITS
from app.errors import Notice, spec_field
from app.sources.need import Need, UnitSample
from app.sources.summary import Summary
from app.stats.checks.base import Check, CheckName
from app.stats.checks.comparability import comparability
from app.stats.checks.matching import Matched, MatchedArm, match_periods
from app.stats.checks.parallel_trends import parallel_trends
from app.stats.checks.stability import TransitionRegression, stability
from app.steps import Executor, Stage, step
from app.text import fold

Pairs = list[tuple[int, int]]

NAMES: tuple[CheckName, ...] = ("comparability", "parallel_trends", "stability")
# Units × period pairs, and units × columns, that matching may take in each arm. A larger arm is sampled.
MATCHING_ROWS, MATCHING_CELLS = 3_000_000, 16_000_000
FEWEST_MATCHED, MOST_MATCHED = 10_000, 200_000


def not_applicable(reason: str) -> list[Check]:
    return [Check(name, "not_applicable", reason) for name in NAMES]


def check_transitions(
    executor: Executor, inputs: Inputs, summary: Summary, matrix: Matrix, pairs: Pairs, lag: int, match_on: list[str]
) -> tuple[list[list[Check]], list[Notice]]:
    """For each treated arm."""
    labels, design = inputs.dataset.arms, matrix.design
    buckets = {arm: group.buckets for arm, group in summary.groups(matrix.table).items()}
    too_few = not_applicable("Too few units of an arm have every needed value. Choose fewer metrics or periods.")
    if 0 not in buckets:
        return [too_few for _ in labels[1:]], []
    metrics = np.flatnonzero([fold(name) in map(fold, match_on) for name in design.metrics])
    periods = sorted({period for pair in pairs for period in pair})
    regression = TransitionRegression(design, periods, lag, metrics, design.linear_outcome(buckets[0].mean))
    std = max(regression.outcome_std(arm) for arm in buckets.values())
    if not std:
        constant = not_applicable("The outcome does not vary between units, so there is no law to test.")
        return [constant for _ in labels[1:]], []
    is_summed, matching = inputs.dataset.manifest.summed, _Matching(inputs, regression, pairs, std)
    matched, notices = ([], []) if is_summed else _match_arms(executor, summary, matrix, matching)

    def by_matching(arm: int) -> list[Check]:
        if is_summed:
            return not_applicable(f"Matching {NO_UNITS} Upload a sample of the units' rows to run this test.")[:2]
        return [test((matched[0], matched[arm]), lag, std) for test in (comparability, parallel_trends)]

    checks = [
        [*by_matching(arm), stability(regression, {labels[0]: buckets[0], labels[arm]: buckets[arm]})]
        if arm in buckets
        else too_few
        for arm in range(1, len(labels))
    ]
    return checks, notices


@dataclass(frozen=True)
class _Matching:
    inputs: Inputs
    regression: TransitionRegression
    pairs: Pairs
    std: float


def _match_arms(
    executor: Executor, summary: Summary, matrix: Matrix, matching: _Matching
) -> tuple[list[MatchedArm], list[Notice]]:
    table, pairs = matrix.table, matching.pairs
    units = summary.census(table.population).units.sum(axis=1)
    limit = int(np.clip(MATCHING_ROWS // len(pairs), FEWEST_MATCHED, MOST_MATCHED))
    limit = min(limit, MATCHING_CELLS // len(table.columns))
    shares = np.minimum(1, limit / units.clip(1))
    samples = [UnitSample(table.population, table.columns, tuple(own)) for own in np.diag(shares).tolist()]
    found = executor.map(_match, matching, samples, distribute=units.sum() * len(pairs) > 200_000)
    arms = [MatchedArm(label, own) for label, own in zip(matching.inputs.dataset.arms, found, strict=True)]
    notices = []
    if shares.min() < 1:
        message = (
            f"comparability and parallel_trends were run on a sample of about {limit:,} units an arm. Choose "
            f"fewer {spec_field('pairs')} to give each more units."
        )
        notices.append(Notice("units_sampled", message))
    if unmatched := sum(any(pair not in arm.by_periods for arm in arms) for pair in pairs):
        message = (
            f"In {unmatched} of {len(pairs)} pairs of periods, too few units of an arm stood alike to be compared."
        )
        notices.append(Notice("unmatched_pairs", message))
    return arms, notices


@step("match", Stage("matching", 0.4, 0.99))
def _match(executor: Executor, matching: _Matching, one_arm: UnitSample) -> dict[tuple[int, int], Matched]:
    """Asks for its own rows, which are too many to be stored with a task."""
    rows = matching.inputs.summarise(Need.of([one_arm]), executor).sample(one_arm)[int(np.argmax(one_arm.shares))]
    clusters = np.unique(rows.hashes, return_inverse=True)[1]
    found = {}
    for pair in matching.pairs:
        executor.check()
        if matched := match_periods(rows.values, clusters, matching.regression, pair, matching.std):
            found[pair] = matched
    return found
