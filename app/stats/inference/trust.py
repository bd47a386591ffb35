"""When an interval should not be taken at its word, and what would help."""

import numpy as np

from app.errors import Notice, spec_field
from app.stats.data.design import Design
from app.stats.data.moments import UNITS_PER_SLOPE
from app.stats.data.sample import Pair
from app.stats.inference.effective import HEAVY_TAILS, bucket_shares, effective_number, tail_weight

FEW_UNITS = 50
FEW_EFFECTIVE_CLUSTERS = 10
BUCKETS_PER_SLOPE = 100  # with fewer, the slopes' noise widens a forecast far past what the units allow


def doubts(pair: Pair, design: Design, regressors: int, cap: float | None, is_billed: bool = False) -> list[Notice]:
    """They depend on the data alone: no method of inference makes the units more."""
    giant = _giant_cluster(pair, design)
    few = _few_units if pair.control.buckets.rows is None else _few_buckets
    return giant or [*few(pair, regressors), *_heavy_tails(pair, design, cap, is_billed)]


def _giant_cluster(pair: Pair, design: Design) -> list[Notice]:
    shares = min((bucket_shares(arm, design) for arm in pair.whole().arms), key=effective_number)
    if not pair.clusters or effective_number(shares) >= min(FEW_EFFECTIVE_CLUSTERS, len(shares) / 2):
        return []
    message = (
        f"One cluster holds {shares.max():.0%} of its arm, so that its clusters are worth only "
        f"{effective_number(shares):.1f} of equal size. The intervals are wide to allow for that, and rough. To narrow "
        "them, leave out the largest clusters of every arm, or upload each cluster's mean as one unit."
    )
    return [Notice("few_units", message)]


def _few_units(pair: Pair, regressors: int) -> list[Notice]:
    units = min(arm.reached_units for arm in pair.buckets)
    randomised = min(units, *pair.clusters) if pair.clusters else units
    too_many_slopes = units < UNITS_PER_SLOPE * regressors
    if randomised >= FEW_UNITS and not too_many_slopes:
        return []
    size = f"{units:,} units" if randomised == units else f"{randomised:,} clusters of {units:,} units"
    advice = f"Only more {'units' if randomised == units else 'clusters'} will steady them."
    if units < min(arm.units for arm in pair.buckets):
        size, advice = f"{size} in the last observed period", f"Try fewer {spec_field('observed_periods')}."
    if too_many_slopes:
        size, advice = f"{size}, for a fit with {regressors} slopes", "Use fewer lags or surrogates."
    message = f"The smaller arm has only {size}, so the estimates are unsteady and the intervals rough. {advice}"
    return [Notice("few_units", message)]


def _few_buckets(pair: Pair, regressors: int) -> list[Notice]:
    arm = min(pair.buckets, key=lambda each: each.reached_units)
    buckets, units = min([arm.reached_units, *(pair.clusters or ())]), int(arm.reached.count.sum())
    size = f"The smaller arm has only {buckets:,} buckets, of {units:,} units"
    size += " that reached the last observed period" if units < arm.units else ""
    size += f", for a fit with {regressors} slopes" if regressors else ""
    advice = "Run the query with more buckets: about 10,000 an arm."
    can_split = units > 2 * buckets
    if buckets < max(FEW_UNITS, UNITS_PER_SLOPE * regressors):
        advice = (
            advice if can_split else f"Use fewer surrogates or {spec_field('observed_periods')}, or collect more units."
        )
        return [Notice("few_units", f"{size}, so the estimates are unsteady and the intervals rough. {advice}")]
    if can_split and buckets < BUCKETS_PER_SLOPE * regressors:
        return [Notice("few_buckets", f"{size}, so the forecast is less sure than those units allow. {advice}")]
    return []


def _heavy_tails(pair: Pair, design: Design, cap: float | None, is_billed: bool) -> list[Notice]:
    if tail_weight(pair, design, margin=2 / np.sqrt(design.observed)).mean() < HEAVY_TAILS:
        return []
    larger = max(pair.buckets, key=lambda arm: arm.units).select(design.outcome_columns)
    mean, variance = np.abs(larger.mean).mean(), larger.variance.mean()
    if is_billed:  # a cap would cut the price of the dearest plan
        cause, advice = "So few units pay, or pay so much, that a few bills decide the outcome", "Collect more units."
    elif mean < 0.5 and mean / 2 < variance < 2 * mean:  # a rare yes, or a small count: there is nothing to cap
        cause, advice = "The outcome is so rare that a few events decide it", "Use longer periods, or more units."
    else:
        cause = "A few extreme units carry most of the outcome's variance"
        advice = f"Set a {spec_field('cap')}, such as 0.99."
        if larger.rows is not None:
            advice = "Cap the metric in the query: `longlift sql --cap`."
        elif cap:
            advice = f"The {spec_field('cap')} of {cap:g} still leaves them: lower it, or collect more units."
    return [Notice("heavy_tails", f"{cause}, so the intervals are rough. {advice}")]
