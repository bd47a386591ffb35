"""How far to trust a forecast, and why."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import ndtri

from app.errors import Notice, counted
from app.stats.arrays import Array, divide
from app.stats.checks.base import SMALL, Check
from app.stats.forecaster.auto import BlendedForecast
from app.stats.forecaster.blend import Miss
from app.stats.forecaster.constants import TINY
from app.stats.inference.distribution import Distribution
from app.stats.inference.forecast import Band, Basis

Level = Literal["reliable", "caution", "unreliable"]

# Stricter than a test's own level, as every forecast is put through several.
FAILS_BELOW = 0.005
LARGE = 0.2  # standard deviations
RELIES = 0.25  # of a forecast's weight
MISS, MATERIAL_MISS = 3, 0.1  # in standard errors; as a share of the effect's size
FAR, VERY_FAR = 4, 10  # times T_E
# As shares of the effect's size: the forecast's standard error, and the observed periods'.
UNSURE, VERY_UNSURE, NOISY = 0.4, 0.9, 0.17
NEGLIGIBLE_LIFT = 0.01  # a smaller effect is sized as if it were this large
GRAVE = {
    "explosive_recursion",
    "undefined_estimate",
    "underdetermined_fit",
    "additive_overshoots",
    "arms_entered_apart",
}
DOUBTFUL = {
    *("few_units", "heavy_tails", "no_variation", "coarse_surrogates", "treatment_stops", "no_renewal_seen"),
    *("units_dropped", "mostly_blank", "cohorts_differ", "unequal_shares", "split_unchecked", "cap_flattens_segment"),
}
SUSPICION = "suspected_"  # begins the code of a doubt, about how a file was read, that could change the answer


@dataclass(frozen=True)
class Reason:
    code: str
    message: str
    grave: bool = False


@dataclass(frozen=True)
class Judgement:
    level: Level
    reasons: list[Notice]
    notes: list[Notice]  # why a check that failed, or might, does not count against the forecast


@dataclass(frozen=True)
class Outlook:
    """What `auto` makes of the data."""

    final: Distribution
    size: float  # of the effect: the largest so far or to come. It does not grow with the noise.
    noise: float  # the last observed effect's standard error
    periods: float = 1  # that these figures are sums over

    @classmethod
    def of(cls, forecast: BlendedForecast, basis: Basis, weights: Array, least_lift: float) -> "Outlook":
        """`weights` are those of the discounted total."""
        blend = forecast.blend
        observations, posterior = blend.observations, blend.posterior
        series, last = observations.series, observations.observed - 1
        sizes, control = np.abs(posterior.weights @ posterior.effects), np.abs(blend.control_mean)
        size, noise = max(sizes[: last + 1].max(), sizes[-1]), series.std_error[series.known][-1]
        if basis == "total":
            seen, of_control = weights[: last + 1] * series.known, weights @ np.nan_to_num(control)
            # The observed sum's noise is taken as a lift, and carried over the whole horizon.
            noise = (
                np.sqrt(seen @ np.nan_to_num(series.covariance) @ seen)
                * of_control
                / (seen @ np.nan_to_num(control[: last + 1]) or 1)
            )
            size = max(weights @ sizes, max(NEGLIGIBLE_LIFT, least_lift) * of_control, TINY * observations.scale)
            return cls(forecast.summed.effect(1), size, noise, float(weights.sum()))
        if readings := observations.readings:
            # The observed readings keep their noise, and a reading's mean grows, so all is taken as of the horizon.
            base = np.ones(len(control)) if readings.base else observations.control.level
            size = max(sizes[last + 1] / base[last + 1] * base[-1], sizes[-1])
            noise, last = noise / base[: last + 1][series.known][-1] * base[-1], -1
        elif observations.control.keeps_sign and not (observations.event or observations.billing):
            # Where the control dwindles, an early effect is no measure of one at the horizon.
            left = np.fmin(divide(control[-1], control[: last + 1]), 1)
            size, noise, last = max((sizes[: last + 1] * left).max(), sizes[-1]), noise * left[series.known][-1], -1
        negligible = max(NEGLIGIBLE_LIFT, least_lift) * control[last] + TINY * observations.scale
        return cls(posterior.effect(-1), max(size, negligible), noise)


@dataclass(frozen=True)
class Case:
    """What is known about one forecast."""

    observed: int
    horizon: int
    final: Band  # the effect at the horizon, or in total
    level: float
    outlook: Outlook | None  # the forecast's own, or else a second opinion
    blended: bool
    reliance: float  # how much of the forecast rests on one period following from another by a fixed law
    miss: Miss | None  # None if untested
    checks: list[Check]
    notices: list[Notice]


def judge(case: Case) -> Judgement:
    failed = [check for check in case.checks if check.status == "fail"]
    excuses = {check.name: excuse for check in failed if (excuse := _excuse(check, case))}
    reasons = [
        *(_failure(check, case) for check in failed if check.name not in excuses),
        *(Reason(each.code, each.marked, each.code in GRAVE) for each in case.notices if _casts_doubt(each)),
        *_backtest(case),
        *_precision(case),
        *_horizon(case),
    ]
    reasons.sort(key=lambda reason: not reason.grave)
    notes = [Notice(f"{name}_discounted", f"The {name} check fails, but {excuse}.") for name, excuse in excuses.items()]
    level: Level = "unreliable" if reasons and reasons[0].grave else "caution" if reasons else "reliable"
    if level == "reliable":
        notes.append(_on_the_other_tests(case))
    return Judgement(level, [Notice(each.code, each.message) for each in reasons], notes)


def _casts_doubt(notice: Notice) -> bool:
    return notice.code in GRAVE | DOUBTFUL or notice.code.startswith(SUSPICION)


def _excuse(check: Check, case: Case) -> str | None:
    size = check.size or 0
    # Seasons and shocks move both arms' slopes. A large change in one arm alone is the treatment's doing.
    in_one_arm = check.name == "stability" and size >= max(LARGE, 2 * min(arm["size"] for arm in check.details))
    if check.name == "stability" and case.reliance <= RELIES and not in_one_arm:
        return f"it tests the surrogate model's fixed law, on which only {case.reliance:.0%} of this forecast rests"
    if check.name == "stability" and size < SMALL / 2:
        return f"the slopes move a prediction by only {size:.2g} standard deviations"
    if (check.p_value or 0) >= FAILS_BELOW:
        return f"only at p = {check.p_value:.2g}, which chance gives often among a forecast's several checks"
    return None


def _failure(check: Check, case: Case) -> Reason:
    grave = check.name == "sample_ratio" or (check.name == "stability" and (check.size or 0) * case.reliance >= LARGE)
    return Reason(f"{check.name}_failed", check.message, grave)


def _on_the_other_tests(case: Case) -> Notice:
    """An `assumption_tests` job has two tests that need units, and that a forecast does not run."""
    if case.reliance <= RELIES:
        why = f"they test the surrogate model's fixed law, on which only {case.reliance:.0%} of this forecast rests"
    else:
        why = "the same assumption was tried on the effect itself, which the model predicted one period ahead"
    return Notice("law_tests_not_needed", f"This verdict does not depend on comparability or parallel_trends: {why}.")


def _backtest(case: Case) -> Iterator[Reason]:
    size = case.outlook.size / case.outlook.periods if case.outlook else 0
    if case.observed == 2:
        yield Reason(
            "untested", "With only 2 observed periods, none was left over to try the model on. Wait for a third."
        )
    elif case.miss is None:
        yield Reason("untested", "This model was not tried on the experiment's own periods. Run a backtest.")
    elif case.miss.std_errors > MISS and case.miss.size > MATERIAL_MISS * size * case.observed / case.horizon:
        message = (
            f"Tried on the experiment itself, the model missed the effect in period {case.observed} by "
            f"{case.miss.std_errors:.1f} standard errors, looking {counted(case.miss.periods_ahead, 'period')} ahead. "
            "It is likely to miss further out as well."
        )
        yield Reason("backtest_missed", message, case.miss.std_errors > 2 * MISS)


def _precision(case: Case) -> Iterator[Reason]:
    """`reliable` takes an effect that stands clear of the noise, and a forecast that is narrow beside it."""
    final, outlook = case.final, case.outlook
    if outlook is None or not final.exists:
        return
    unsure = (final.upper - final.lower) / (2 * ndtri((1 + case.level) / 2)) / outlook.size
    if outlook.noise > NOISY * outlook.size:
        message = (
            "The observed effects are too noisy to show their course, so the checks are weak too and the estimate is "
            "rough. Go by the interval, or collect more units."
        )
        yield Reason("imprecise", message, unsure > VERY_UNSURE)
    elif unsure > UNSURE and case.blended:
        message = (
            f"The observed periods fit several futures, from {final.lower:+.3g} to {final.upper:+.3g}. Go by the "
            "interval and not the estimate, or run for longer."
        )
        yield Reason("candidates_disagree", message, unsure > VERY_UNSURE)
    elif unsure > UNSURE:
        message = (
            "The forecast's noise is large beside the effect. Go by the interval, or use fewer surrogates or lags."
        )
        yield Reason("imprecise", message, unsure > VERY_UNSURE)
    futures = outlook.final
    if not case.blended and (inside := (futures.below(final.upper) - futures.below(final.lower))) < 0.9 * case.level:
        message = (
            "This model's interval counts sampling noise only. Given the other futures that fit the observed "
            f'periods, it has about a {inside:.0%} chance to hold the final effect. Use "auto".'
        )
        yield Reason("candidates_disagree", message, bool(inside < 0.4 * case.level))


def _horizon(case: Case) -> Iterator[Reason]:
    if case.horizon > FAR * case.observed:
        message = (
            f"The horizon is {case.horizon / case.observed:.1f} times as long as the {case.observed} observed "
            "periods. Whatever acts more slowly than that has not shown itself yet."
        )
        yield Reason("far_horizon", message, case.horizon > VERY_FAR * case.observed)
