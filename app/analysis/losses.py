"""Says which units and values a comparison lacks, and whether that matters."""

import numpy as np

from app.analysis.request import FitRequest
from app.errors import Notice, counted, quote, spec_field
from app.sources.description import Description
from app.sources.summary import Summary
from app.stats.arrays import Array, divide
from app.stats.checks.missingness import cohorts_differ, moved_by_dropping
from app.stats.fitting import Fit

TOO_MANY_DROPPED = 0.1
MOSTLY_BLANK = 0.25  # of the units, in the fullest period
FLATTENED = 0.25  # of a segment's non-zero values, beyond what the cap cuts everywhere


def left_out(dataset: Description, units: Array, observed: int) -> list[Notice]:
    """`units` are those used, by arm."""
    lost = {arm.label: arm.units - int(used) for arm, used in zip(dataset.manifest.arms, units, strict=True)}
    if not any(lost.values()):
        return []
    by_arm = ", ".join(f"{count:,} in {quote(label)}" for label, count in lost.items())
    message = (
        f"Left out: {counted(sum(lost.values()), 'unit')} without every needed value through period "
        f"{observed} ({by_arm}). If the treatment affects who has values, the effects are biased."
    )
    return [Notice("units_left_out", message)]


def loss_notices(dataset: Description, summary: Summary, request: FitRequest, arm: int, fit: Fit) -> list[Notice]:
    return [
        *_incomparable(summary, request, arm),
        *_dropped(summary, request, arm),
        *_filled(dataset, fit),
        *cohorts_differ(fit.pair, fit.design),
        *_flattened(summary, request, arm),
    ]


def _incomparable(summary: Summary, request: FitRequest, arm: int) -> list[Notice]:
    census = summary.census(request.table.population).by_stratum(request.design.strata)
    lost = census.units[[0, arm]].sum(axis=0)[census.comparable(arm) == 0]
    message = (
        f"Left out: {counted(int(lost.sum()), 'unit')} in {np.count_nonzero(lost)} of the strata, which have none or "
        "next to none of one arm. The effects are those of the other strata."
    )
    return [Notice("strata_left_out", message)] if lost.any() else []


def _dropped(summary: Summary, request: FitRequest, arm: int) -> list[Notice]:
    if not (profiles := request.with_and_without_dropped):
        return []
    kept, everyone = (summary.census(each.population).units[[0, arm]].sum() for each in profiles)
    share, causes = 1 - kept / everyone, []
    among_kept, among_all = (summary.compared(each, arm) for each in profiles)
    if moved := moved_by_dropping(among_kept, among_all, request.design.ratio):
        causes.append(f"That moves the effect in period {moved.period} by {moved.shift:+.3g}.")
    if share > TOO_MANY_DROPPED:
        causes.append("The effects are those of the rest.")
    message = (
        f"{share:.1%} of the units were left out for lack of a value. {' '.join(causes)} Set "
        f"{spec_field('incomplete', 'keep')} to use them; if a blank means no activity, upload again with "
        f"{spec_field('blank', 'zero')}."
    )
    return [Notice("units_dropped", message)] if causes else []


def _filled(dataset: Description, fit: Fit) -> list[Notice]:
    units, seen = sum(arm.units for arm in fit.pair.buckets), np.add(*(arm.seen for arm in fit.pair.buckets))
    summed = dataset.manifest.summed
    if not (blanks := int((units - seen).sum())) or (summed and summed.units_vary):  # there nothing is filled
        return []
    message = (
        f"Kept: every unit, with {counted(blanks, 'missing value')} estimated from the earlier ones. That is right if "
        "going missing depends only on what was seen, as with late entry; not if units leave for unseen reasons."
    )
    manifest, notices = dataset.manifest, [Notice("gaps_filled", message)]
    # A period that a late entrant has not reached is no blank.
    reached = 1 - np.array([manifest.unreached_in(p) for p in range(1, fit.design.observed + 1)]) / manifest.units
    fullest = divide(seen[fit.design.outcome_columns], units * reached, otherwise=0).max()
    if fullest < 1 - MOSTLY_BLANK and dataset.spec.layout != "events":
        message = (
            f"In every period, {1 - fullest:.0%} or more of the units have no outcome, and are taken to be like those "
            f"that do. If a blank means no activity, upload again with {spec_field('blank', 'zero')}."
        )
        notices.append(Notice("mostly_blank", message))
    return notices


def _flattened(summary: Summary, request: FitRequest, arm: int) -> list[Notice]:
    if not (profile := request.cut_by_cap) or request.cap is None:
        return []
    both = summary.profile(profile)[0] + summary.profile(profile)[arm]
    share = both.sums.sum() / max(both.count.sum(), 1)
    message = (
        f"The cap cut {share:.0%} of this segment's non-zero values, which flattens it and hides its effect. Run the "
        f"job without {spec_field('cap')} for this segment."
    )
    return [Notice("cap_flattens_segment", message)] if share > FLATTENED + 1 - request.cap else []
