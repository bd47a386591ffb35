"""Gathers what each assumption test needs."""

from collections.abc import Iterator
from functools import partial, reduce
from operator import add

import numpy as np

from app.errors import Notice
from app.ingest.source import fold
from app.services.analysis.panel import Panel
from app.services.analysis.scan import take_census
from app.services.analysis.selection import TASK_CELLS, Rows, Selection
from app.services.analysis.variables import regressors, series
from app.services.work import Work
from app.stats.arrays import Array
from app.stats.checks.attrition import attrition
from app.stats.checks.balance import NOTHING_TO_COMPARE, balance
from app.stats.checks.base import Check
from app.stats.checks.matching import Matched, MatchedArm, match
from app.stats.checks.sample_ratio import sample_ratio
from app.stats.checks.stability import Law
from app.stats.checks.summary import Summary

# Units × period pairs that matching may take in each arm. A larger arm is sampled.
MATCHING_ROWS = 3_000_000
FEWEST_MATCHED, MOST_MATCHED = 10_000, 200_000
BALANCE_PERIODS = 12


def experiment_checks(work: Work, selection: Selection) -> list[list[Check]]:
    """For each treated arm, the checks that any forecast's verdict includes."""
    ratio = check_sample_ratio(work, selection.panel)
    return [[ratio, attrition] for attrition in check_attrition(work, selection, 0.09)]


def check_sample_ratio(work: Work, panel: Panel) -> Check:
    """Of all that was randomised, whether or not its values are complete."""
    arms, planned = panel.manifest.arms, panel.spec.allocation
    counts = take_census(work, Selection(panel, ()), 0).clusters[:, 0]
    shares = {fold(label): share for label, share in (planned or {}).items()}
    return sample_ratio(
        {arm.label: int(count) for arm, count in zip(arms, counts, strict=True)},
        [shares[arm.key] for arm in arms] if planned else None,
        "clusters" if panel.manifest.clustered else "units",
    )


def check_balance(work: Work, panel: Panel, metrics: tuple[str, ...], until: float) -> list[Check]:
    """On all of the dataset's covariates, and the metrics' latest pre-periods. One check per treated arm."""
    manifest = panel.manifest
    wanted = [
        series(manifest, name, period)
        for name in metrics
        for period in range(1 - BALANCE_PERIODS, 1)
        if manifest.has(name, period)
    ]
    wanted += [variable for name in manifest.covariates for variable in regressors(manifest, name)]
    if not wanted:
        return [NOTHING_TO_COMPARE] * (len(manifest.arms) - 1)
    summarise = partial(_summaries, manifest.clustered, False)
    control, *others = _total(Selection(panel, ()).scan(work, "balance", summarise, wanted, until))
    return [balance([variable.label for variable in wanted], control, treated) for treated in others]


def check_attrition(work: Work, selection: Selection, until: float) -> list[Check]:
    arms, clustered = selection.panel.manifest.arms, selection.panel.manifest.clustered
    wanted = [variable for variable in selection.variables if variable.has_missing and not variable.optional]
    if not wanted:
        whole = [Summary.of_complete(arm.units) for arm in arms]
        return [
            attrition((arms[0].label, arm.label), whole[0], own) for arm, own in zip(arms[1:], whole[1:], strict=True)
        ]
    parts = Selection(selection.panel, ()).scan(work, "attrition", partial(_summaries, clustered, True), wanted, until)
    control, *others = _total(parts)
    return [attrition((arms[0].label, arm.label), control, own) for arm, own in zip(arms[1:], others, strict=True)]


def _summaries(clustered: bool, of_gaps: bool, shards: Iterator[list[Rows]]) -> list[Summary]:
    def of(rows: Rows) -> Summary:
        values = np.isnan(rows.values).any(axis=0, keepdims=True).astype(float) if of_gaps else rows.values
        return Summary.of(values, rows.hashes, clustered)

    return _total([of(rows) for rows in arms] for arms in shards)


def _total(parts: Iterator[list[Summary]]) -> list[Summary]:
    return reduce(lambda left, right: list(map(add, left, right)), parts)


def match_arms(
    work: Work, selection: Selection, law: Law, pairs: list[tuple[int, int]], units: Array, spread: float
) -> tuple[list[MatchedArm], list[Notice]]:
    limit = int(np.clip(MATCHING_ROWS // len(pairs), FEWEST_MATCHED, MOST_MATCHED))
    limit = min(limit, TASK_CELLS // len(selection.variables))
    shares = np.minimum(1, limit / units.clip(1))
    one_arm = partial(_match_arm, selection, law, pairs, spread)
    found = work.map("matching", one_arm, list(np.diag(shares)), 0.99, spread=units.sum() * len(pairs) > 200_000)
    arms = [MatchedArm(arm.label, own) for arm, own in zip(selection.panel.manifest.arms, found, strict=True)]
    notices = []
    if shares.min() < 1:
        message = (
            f"comparability and parallel_trends were run on a sample of about {limit:,} units an arm. Choose "
            'fewer "pairs" to give each more units.'
        )
        notices.append(Notice("units_sampled", message))
    if unmatched := sum(any(pair not in arm.by_periods for arm in arms) for pair in pairs):
        message = (
            f"In {unmatched} of {len(pairs)} pairs of periods, too few units of an arm stood alike to be compared."
        )
        notices.append(Notice("unmatched_pairs", message))
    return arms, notices


def _match_arm(
    selection: Selection, law: Law, pairs: list[tuple[int, int]], spread: float, work: Work, shares: Array
) -> dict[tuple[int, int], Matched]:
    rows, design = selection.sample(work, selection.variables, shares)[shares.argmax()], law.design
    cluster = np.tile(np.unique(rows.hashes, return_inverse=True)[1], 2)
    found = {}
    for pair in pairs:
        work.check()
        state = np.hstack([rows.values[np.r_[design.at(t - law.lag)[law.metrics], design.covariates]] for t in pair])
        outcome = np.concatenate([law.outcome @ rows.values[design.at(t)[: len(law.outcome)]] for t in pair])
        if matched := match(state, outcome, cluster, spread):
            found[pair] = matched
    return found
