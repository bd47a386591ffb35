"""How far to trust a forecast, and why."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from app.errors import Notice
from app.stats.blend import MISS, Blend
from app.stats.checks.base import SMALL, Check
from app.stats.design import Design
from app.stats.forecast import Band

Level = Literal["reliable", "caution", "unreliable"]

# Stricter than a test's own level, as every forecast is put through several.
FAILS_BELOW = 0.005
LARGE = 0.2  # standard deviations
FAR, VERY_FAR = 4, 10  # times T_E
# The forecast's standard error, as a share of the effect's size, or of four standard errors if that is more.
UNSURE, VERY_UNSURE = 0.35, 0.8
GRAVE = {
    "explosive_recursion",
    "undefined_estimate",
    "underdetermined_fit",
    "additive_overshoots",
    "arms_entered_apart",
}
SUSPICION = "suspected_"  # begins the code of a doubt, about how a file was read, that could change the answer
DOUBTFUL = {
    *("few_units", "heavy_tails", "no_variation", "coarse_surrogates", "treatment_stops"),
    *("units_dropped", "mostly_blank", "cohorts_differ", "unequal_shares", "split_unchecked", "cap_flattens_segment"),
}


@dataclass(frozen=True)
class Reason:
    code: str
    message: str
    grave: bool = False


@dataclass(frozen=True)
class Case:
    """What is known about one forecast."""

    design: Design
    final: Band  # the effect at the horizon
    level: float
    blend: Blend | None  # the forecast's own, or else a second opinion
    blended: bool
    reliance: float  # how much of the forecast rests on one period following from another by a fixed law
    miss: float  # of period T_E from the earlier ones, in standard errors; NaN if untested
    checks: list[Check]
    notices: list[Notice]


def judge(case: Case) -> tuple[Level, list[Reason]]:
    reasons = [
        *_failed_checks(case),
        *(
            Reason(each.code, each.message, each.code in GRAVE)
            for each in case.notices
            if each.code in GRAVE | DOUBTFUL or each.code.startswith(SUSPICION)
        ),
        *_backtest(case),
        *_disagreement(case),
        *_horizon(case.design),
    ]
    reasons.sort(key=lambda reason: not reason.grave)
    return "reliable" if not reasons else "unreliable" if reasons[0].grave else "caution", reasons


def _failed_checks(case: Case) -> Iterator[Reason]:
    for check in case.checks:
        if check.status != "fail" or (check.p_value or 0) >= FAILS_BELOW:
            continue
        size = check.size or 0
        if check.name != "stability" or size >= (SMALL / 2 if case.reliance > 0.25 else LARGE):
            grave = check.name == "sample_ratio" or (check.name == "stability" and size * case.reliance >= LARGE)
            yield Reason(f"{check.name}_failed", check.message, grave)


def _backtest(case: Case) -> Iterator[Reason]:
    observed = case.design.observed
    if observed == 2:
        yield Reason(
            "untested", "With only 2 observed periods, none was left over to try the model on. Wait for a third."
        )
    elif case.miss > MISS:
        message = (
            f"Tried on the experiment itself, the model missed the effect in period {observed} by {case.miss:.1f} "
            "standard errors, looking just one period ahead. It is likely to miss further out as well."
        )
        yield Reason("backtest_missed", message, case.miss > 2 * MISS)


def _disagreement(case: Case) -> Iterator[Reason]:
    if (blend := case.blend) is None or not np.isfinite(case.final.lower + case.final.upper):
        return
    size = max(np.abs(blend.series.effects).max(), 4 * blend.series.std_error[-1])
    unsure = case.final.std_error / size
    if case.blended and unsure > UNSURE:
        plausible = [each.periods[-1] for each in blend.candidates if each.weight >= 0.05]
        ends = (min(plausible), max(plausible)) if len(plausible) > 1 else (case.final.lower, case.final.upper)
        message = (
            "The observed periods fit several futures: the forecasts that carry weight run from "
            f"{ends[0]:+.3g} to {ends[1]:+.3g}. Go by the interval and not the estimate, or run for longer."
        )
        yield Reason("candidates_disagree", message, unsure > VERY_UNSURE)
    if case.blended:
        return
    inside = (blend.periods.below(case.final.upper) - blend.periods.below(case.final.lower))[-1]
    if inside < 0.8 * case.level:
        message = (
            "This model's interval counts sampling noise only. Given the other futures that fit the observed "
            f'periods, it has about a {inside:.0%} chance to hold the final effect. Use "auto".'
        )
        yield Reason("candidates_disagree", message, inside < 0.4 * case.level)
    elif unsure > UNSURE:
        message = (
            "The forecast's noise is large beside the effect. Go by the interval, or use fewer surrogates or lags."
        )
        yield Reason("imprecise", message, unsure > VERY_UNSURE)


def _horizon(design: Design) -> Iterator[Reason]:
    if design.horizon > FAR * design.observed:
        message = (
            f"The horizon is {design.horizon / design.observed:.1f} times as long as the {design.observed} observed "
            "periods. Whatever acts more slowly than that has not shown itself yet."
        )
        yield Reason("far_horizon", message, design.horizon > VERY_FAR * design.observed)
