"""The outcome records an event that happens once to a unit, such as leaving or a first purchase.

Among the units still at risk, the control's hazard is forecast as any control's mean is, and the log hazard ratio takes
one of the shapes. Each arm's survival goes on from where it was seen: S(t) = S(T_E) × exp(−the hazards since). Or
the gap between the arms closes as the control's hazard dies away.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from app.stats.arrays import Array, divide
from app.stats.forecaster import constants as c
from app.stats.forecaster.candidates.base import Draws, Hypotheses, own_curves, total_log_weight
from app.stats.forecaster.control import ControlForecast, forecast_control, periods_in_a_week
from app.stats.forecaster.gaussian import square_root
from app.stats.forecaster.log_lifts import LogLiftForecast, LogLifts
from app.stats.forecaster.observations import EventForm, Observations
from app.stats.forecaster.odds import log_odds


def survival_of(outcome: Array, form: EventForm) -> Array:
    return outcome if form == "until" else 1 - (outcome if form == "since" else outcome.cumsum(axis=-1))


def outcome_of(survival: Array, form: EventForm) -> Array:
    return survival if form == "until" else 1 - survival if form == "since" else -np.diff(survival, prepend=1)


def group_of(form: EventForm) -> str:
    """Curves can follow a running share, but hardly the events in each period, so the two have their own odds."""
    return "hazards of events" if form == "at" else "hazards of shares"


def hazards_of(survival: Array) -> Array:
    return np.asarray(-np.diff(np.log(survival.clip(c.ROUNDING)), prepend=0).clip(max=0))


@dataclass(frozen=True, kw_only=True)
class Hazards(Hypotheses):
    observations: Observations
    form: EventForm
    seen: Array  # (2, observed periods): the control's outcome, and the treated arm's
    units: Array  # How many independent units each arm is worth.
    control_hazard: ControlForecast
    log_ratio: LogLiftForecast

    def draw(self, chosen: Array, rng: np.random.Generator) -> Draws:
        observed, count = self.observations.observed, len(chosen)
        series, readings = self.observations.series, self.observations.readings
        hazards, log_ratios = self.control_hazard.draw_levels(count, rng), self.log_ratio.draw(count, rng)[:, :, 0]
        # A later reading has the same noise as the last one, and that of the new events too.
        noise = rng.standard_normal((count, observed)) @ square_root(np.nan_to_num(series.covariance)) * (not readings)
        control = self._survival(np.broadcast_to(self.seen[0], noise.shape), hazards[:, observed:])
        treated = self._survival(
            self.seen[1] + np.array([noise, -noise]), (hazards * np.exp(log_ratios))[..., observed:]
        )

        # Where the arms have nearly stopped parting, the treatment may only have brought the events forward.
        early, latest = log_ratios[..., :observed].mean(axis=-1), log_ratios[..., observed - 1]
        only_sooner = (2 * latest * early < early**2) & (rng.random(count) < c.ONLY_SOONER)
        still_to_come = (
            hazards[:, observed:] / np.median(hazards[:, max(observed - 3, 0) : observed], axis=1, keepdims=True)
        ).clip(max=1)
        gaps = (treated - control)[..., observed - 1, None] * still_to_come
        caught_up = np.minimum.accumulate(
            np.minimum(control[:, observed:] + gaps, treated[..., observed - 1, None]), axis=-1
        )
        treated[only_sooner, observed:] = caught_up.clip(0)[only_sooner]

        control, treated = outcome_of(control, self.form), outcome_of(treated, self.form)
        centres, deviations, _ = Draws.of_pairs(*treated - control)
        if readings:
            events = np.abs(np.diff([control, treated[0]])[..., observed - 1 :]) / self.units[:, None, None]
            deviations[:, observed:] += (np.sqrt(events.sum(axis=0)) * rng.standard_normal(events.shape[1:])).cumsum(
                axis=1
            )
        return Draws(centres, deviations, control)

    def _survival(self, seen: Array, hazards: Array) -> Array:
        survival = survival_of(seen, self.form)
        later = survival[..., -1:].clip(0, 1) * np.exp(-hazards.cumsum(axis=-1))
        return np.concatenate([survival, later], axis=-1)


def candidate(observations: Observations, rivals: Sequence[Hypotheses]) -> Iterator[Hazards]:
    series, form = observations.series, observations.event
    if not form:
        return
    periods, known = np.arange(observations.observed), np.flatnonzero(np.isfinite(series.effects))
    seen = np.array(
        [np.interp(periods, known, each[known]) for each in (series.control, series.control + series.effects)]
    )
    survival = survival_of(seen, form).clip(c.ROUNDING, 1)
    control_variance = np.diag(series.control_covariance)
    variances = np.array(
        [control_variance, (np.diag(series.covariance) - control_variance).clip(control_variance / c.FAR**2)]
    )
    units = divide((seen * (1 - seen))[:, series.known].sum(axis=1), variances[:, series.known].sum(axis=1))
    if not (units > 0).all():
        return
    # Half an event is added, so that a period with none has a logarithm.
    at_risk = units[:, None] * np.c_[np.ones(2), survival[:, :-1]]
    hazards = hazards_of(survival) + 1 / 2 / at_risk
    events = at_risk * -np.expm1(-hazards)
    history = None if observations.history is None else hazards_of(survival_of(observations.history, form))
    week = periods_in_a_week(observations.period_days)
    control = forecast_control(
        hazards[0], np.diag(hazards[0] ** 2 / events[0]), observations.horizon, False, week, history, "control's hazard"
    )
    ratios = np.where(events.sum(axis=0) > 2, np.log(hazards[1] / hazards[0]), np.nan)
    if not control.keeps_sign or np.isfinite(ratios).sum() < 2:
        return
    log_ratio = LogLifts(ratios[None], np.diag((1 / events).sum(axis=0)), observations.horizon)
    share = (
        c.HAZARDS_IN_READINGS if observations.readings else float(expit(log_odds({f"share of {group_of(form)}": 1})))
    )
    yield Hazards(
        names=np.array(["hazards"]),
        log_weights=np.array([total_log_weight(own_curves(rivals)) + np.log(share)]),
        takes_over=share,
        observations=observations,
        form=form,
        seen=seen,
        units=units,
        control_hazard=control,
        log_ratio=log_ratio.by_shapes("hazard", None),
    )
