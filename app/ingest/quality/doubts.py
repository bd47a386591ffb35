"""Warns when the values suggest that the file was misread."""

from itertools import product

import numpy as np

from app.errors import Notice, counted, quote, quote_all, spec_field
from app.ingest.layouts.base import Layout
from app.ingest.layouts.partition import Tally
from app.ingest.quality import totals
from app.ingest.quality.absences import young_cohorts
from app.ingest.quality.edges import Edges, differ_in_period_zero, edge_periods, short_share
from app.ingest.quality.totals import Moves
from app.storage.manifest import ArmInfo, Doubt, MetricInfo
from app.storage.periods import implied_period_days
from app.text import is_among

# With more negative values than this, a mean is no amount that a short period would have a share of.
MOST_NEGATIVE = 0.25


def value_doubts(layout: Layout, tally: Tally, arms: list[ArmInfo], metrics: dict[str, MetricInfo]) -> list[Doubt]:
    doubts, flows = [], {}
    for name, info in metrics.items():
        moves = Moves(*tally.sums["moves", info.key])
        if is_among(name, layout.spec.cumulative):
            doubts += totals.check_running_total(name, info, tally.sums["changes", info.key], layout.periods)
        else:
            doubts += totals.suspect_running_total(name, info, moves, layout.periods)
        doubts += _blanks(name, info, tally, layout.periods)
        # A state that units only leave, or only enter, moves by steps of its own.
        if moves.starts + moves.rises and moves.falls and moves.negative <= MOST_NEGATIVE * moves.pairs:
            flows[name] = info
    periods = edge_periods(layout.periods)
    edges = {
        name: [Edges(periods, tally.sums[f"edges {arm.key}", info.key]) for arm in arms]
        for name, info in metrics.items()
    }
    doubts += young_cohorts(tally, metrics, layout.periods, sum(arm.units for arm in arms))
    return [*doubts, *edge_doubts(layout, flows, edges)]


def edge_doubts(layout: Layout, flows: dict[str, MetricInfo], edges: dict[str, list[Edges]]) -> list[Doubt]:
    """`flows` are the metrics of which a short period would have a share."""
    return [*_short_periods(layout, flows, edges), *_period_zero(layout, edges)]


def _blanks(name: str, info: MetricInfo, tally: Tally, periods: range) -> list[Doubt]:
    blanks = tally.sums.get(("blank", info.key), np.zeros(len(periods), int))
    if not blanks.any():
        return []
    message = (
        f"Counted as zero, as {spec_field('blank')} says: {counted(int(blanks.sum()), 'blank cell')} in {quote(name)}."
    )
    doubts = [Doubt(notice=Notice("blanks_as_zero", message), metrics=[name])]
    if empty := [periods[row] for row in np.flatnonzero((blanks > 0) & (blanks >= info.recorded))]:
        listed = quote_all(empty).replace('"', "")
        message = (
            f"Every cell of {quote(name)} is blank in period {listed}, and {spec_field('blank')} makes them zero. If "
            "it was not measured then, leave those periods out."
        )
        doubts.append(Doubt(notice=Notice("suspected_blank_period", message), metrics=[name], periods=empty))
    return doubts


def _short_periods(layout: Layout, flows: dict[str, MetricInfo], edges: dict[str, list[Edges]]) -> list[Doubt]:
    ends = {"last": 1, "first": -1}
    if layout.has_exposures:
        # Only whole periods are kept, unless the spec overstates how far the data go.
        ends = {"last": 1} if layout.spec.end else {}
    doubts, daily = [], _is_daily(layout)
    for end, way in ends.items():
        periods, shares = layout.periods[::way], {}
        for name, info in flows.items():
            means = np.where(info.recorded, info.mean, np.nan)[::way]
            if end == "first" and means[-1] == 0:
                continue  # nothing was due yet; part of a period would have some
            if (share := short_share(means, periods, edges[name], daily)) is not None:
                shares[name] = share
        if not shares:
            continue
        advice = (
            f"set {spec_field('observed_periods')} to {periods[-2]}"
            if end == "last"
            else "export it whole or leave it out"
        )
        listed = ", ".join(f"{quote(name)} is {share:.0%}" for name, share in list(shares.items())[:5])
        message = (
            f"The {end} period, {periods[-1]}, may be incomplete: in every arm it is far below its neighbours "
            f"({listed} of the usual). If the data cover only part of the period, {advice}."
        )
        # Where most metrics show it, the rest are cut short too.
        concerned = [] if 2 * len(shares) > len(flows) else list(shares)
        notice = Notice(f"suspected_partial_{end}_period", message)
        doubts.append(Doubt(notice=notice, metrics=concerned, periods=[periods[-1]]))
    return doubts


def _is_daily(layout: Layout) -> bool:
    named = implied_period_days(layout.spec, layout.units_file.options.roles.notices)
    return (layout.spec.period_days or layout.period_days or named) == 1


def _period_zero(layout: Layout, edges: dict[str, list[Edges]]) -> list[Doubt]:
    spec, arms = layout.spec, len(next(iter(edges.values())))
    if 0 not in layout.periods or spec.first_period or spec.history or layout.has_exposures:
        return []
    pairs = list(product(edges, range(1, arms)))
    # Strata with unequal shares make the arms differ in every period, so there only a change is telling.
    differing = {
        name: None
        for name, arm in pairs
        if differ_in_period_zero(edges[name][0], edges[name][arm], len(pairs), needs_earlier=bool(spec.strata))
    }
    if not differing:
        return []
    advice = f"set {spec_field('first_period')} to 0; if it began in period 1, set it to 1"
    message = (
        f"Period 0 was read as before the treatment, yet the arms already differ in it, in {quote_all(differing)}. "
        f"If the periods count from 0, {advice if spec.layout != 'wide' else 'number the columns from 1'}."
    )
    # Every period's number would be off by one, so this concerns every job.
    return [Doubt(notice=Notice("suspected_period_zero", message))]
