"""Fits the odds of `auto`'s hypotheses, and writes them to `fitted_odds.json`. Takes some five minutes.

The odds minimise two scores of the forecasts at the horizon, on simulated experiments, on treatments planted on
real people, and on real trials. The log score keeps the tails honest. The continuous ranked probability score (CRPS)
keeps errors and widths small. Nothing that the other benchmarks call "kept out" is used.
"""

import json
from dataclasses import dataclass
from unittest import mock

import numpy as np
import pandas as pd
from scipy import sparse, stats
from scipy.optimize import minimize
from scipy.special import logit, softmax

from app.simulate import product
from app.stats.forecaster import auto, odds
from app.stats.forecaster.blend import blend
from app.stats.forecaster.candidates import drivers, hazards, own_course, surrogates
from app.stats.inference.resampling import Refitter
from benchmarks import beds, trials
from benchmarks.accuracy import summarise
from benchmarks.common import in_parallel
from tests.support.data import real
from tests.support.local import Dataset

# How much one case of each bed counts. Real trials are few, and precious.
WEIGHTS = {"curves": 1, "events": 1, "funnel": 1, "users": 1, "learners": 1.5, "grocery": 1.5, "trials": 2}
CRPS_WEIGHT, LEAST_UNIT, CONTROL_UNIT = 6, 0.02, 0.3
SHARES = np.linspace(0.03, 0.97, 48)
SAMPLED = 500
PRIOR_STD = 0.5  # of each log odds
# Most simulated surrogates that move do lead the outcome. Real ones often do not, so the fit may go no further.
MOST_FOLLOWING = np.log(2)
UNFORESEEN = 0.002  # the chance of a truth that no hypothesis allows, so that one such case cannot steer the fit


@dataclass
class Case:
    bed: str
    observations: object
    means: dict  # by metric: the true means of both arms, in periods 1 to T
    noise: float = 0  # of the true effect at T, where it was only measured


def simulated(bed, mechanism, seed):
    experiment, observed, ratio = beds.experiment_of(bed, mechanism, seed, weeks=(4, 6, 8, 8, 8, 12)[seed % 6])
    pair, design = summarise(experiment, observed, ratio)
    observations, _ = auto.Auto().fit(pair.whole(), design).observe(pair, design, Refitter(300, lambda _: None), 0.95)
    return [Case(bed, observations, experiment.true_means)]


def of_trial(file, outcome):
    frame = pd.read_csv(real(f"{file}.csv"))
    by_arm = frame.query("period > 0").groupby(["arm", "period"])[outcome]
    means, errors = (each.unstack().loc[["control", "treatment"]].to_numpy() for each in (by_arm.mean(), by_arm.sem()))
    dataset, cases = Dataset(frame), []
    for observed in trials.cut_offs(file, means.shape[1]):
        horizon = means.shape[1] if observed % 2 else (observed + means.shape[1] + 1) // 2
        with mock.patch.object(auto, "forecast_from", wraps=auto.forecast_from) as spy:
            dataset.forecast("auto", horizon, 300, outcome=outcome, observed_periods=observed)
        # About half of a later period's noise is that of the observed ones, which are the same people's.
        noise = np.hypot(*errors[:, horizon - 1]) / np.sqrt(2)
        cases.append(Case("trials", spy.call_args.args[0], {outcome: means[:, :horizon]}, noise))
    return cases


def load(source):
    return of_trial(*source[1:]) if source[0] == "trials" else simulated(*source)


def sources():
    return [
        *beds.cases(beds.TUNING, 0, 60, 16),
        *(("curves", "", seed) for seed in range(600)),
        *(("funnel", shape, seed) for seed, shape in enumerate([*product.SHAPES][:6] * 8)),
        *(("events", "", seed) for seed in range(240)),
        *(("trials", file, outcome) for group, file, outcome in trials.cases() if "tuned on" in group),
    ]


@dataclass
class Batch:
    """Hypotheses that were conditioned together."""

    parts: list  # for each: its base log weights, and its traits
    shared: dict  # the traits that all of them have
    kept: np.ndarray  # the positions of those that were sampled
    evidence: np.ndarray  # by hypothesis, apart from any trait
    densities: np.ndarray  # (hypotheses, turns): of the truth
    errors: np.ndarray  # of each one's mean
    variances: np.ndarray  # (hypotheses, turns)


@dataclass
class Example:
    weight: float
    batches: list
    turns: list  # each choice's traits
    unit: float  # of its CRPS


def batch_of(
    posteriors, final, truth, noise=0.0, turns=None, to_lifts=None, shared=None, log_weights=None, shift=0, unit=1
):
    """`final` picks the figure at the horizon out of a path, and `to_lifts` gives a path's lifts."""
    everyone = np.arange(len(posteriors.root))
    fitted = sum(part.log_weights[own] for part, own in posteriors.priors_of(everyone)) + odds.log_odds(shared or {})
    evidence = (posteriors.log_joint[:, -1] if log_weights is None else log_weights) - fitted
    # A sample of the hypotheses, weighted to stand for all of them, keeps the fit quick.
    rng, view = np.random.default_rng(0), posteriors.seen.view
    chances = (SAMPLED * softmax((evidence + fitted / 2) / 2)).clip(max=1)
    kept = np.flatnonzero(rng.random(len(chances)) < chances)
    means = posteriors.draw(kept, rng)[0] + shift
    both = sum(part.covariance(np.vstack([view, final]))[own, -1] for part, own in posteriors.priors_of(kept))
    variances = both[:, -1] - (np.linalg.solve(posteriors.root[kept], both[:, :-1, None]) ** 2).sum(axis=(1, 2))
    variances = variances.clip(0)[:, None] + noise**2 + 1e-14
    if turns:
        lifts = to_lifts(means)
        variances = variances + turns.variances(lifts**2) * unit**2 * np.log(lifts.shape[1] / len(turns.precisions))
    densities = stats.norm.pdf(truth, (means @ final)[:, None], np.sqrt(variances))
    weights = softmax(evidence[kept])
    densities += UNFORESEEN * stats.cauchy.pdf(
        truth, 0, np.sqrt(weights @ (variances.mean(axis=1) + (means @ final) ** 2))
    )
    parts = [(np.log(part.base_weights), dict(part.traits)) for part in posteriors.parts]
    return Batch(
        parts, shared or {}, kept, evidence[kept] - np.log(chances[kept]), densities, means @ final - truth, variances
    )


def of_log_lifts(forecast, truth, noise):
    series = forecast.posteriors.seen.view.shape[1] // forecast.horizon
    final = np.tile(np.eye(forecast.horizon)[-1], series)

    def to_lifts(paths):
        return paths.reshape(len(paths), series, -1).sum(axis=1)

    return (
        [batch_of(forecast.posteriors, final, truth, noise, forecast.turns, to_lifts)],
        forecast.turns.traits,
        np.hypot(np.linalg.norm(forecast.scales), LEAST_UNIT),
    )


def of_outcome(case, curves):
    (control, treated), forecast = next(iter(case.means.values()))[:, -1], case.observations.control
    batches, last = [], np.eye(case.observations.horizon)[-1]
    # The truth is taken as a lift on the forecast control, whose own error is fitted apart.
    scale = forecast.level[-1] / abs(control) if forecast.keeps_sign and case.bed != "trials" else 1
    top = max(each.log_weights.max() for each in curves)
    for each in (each for each in curves if each.log_weights.max() > top - 14):
        factor, shift, noise = each.coupling(forecast.level), 0, case.noise
        if each.known_part:
            shift = each.known_part[0]
            noise = np.hypot(noise, each.known_part[1](200, np.random.default_rng(0))[:, -1].std())
        truth = (treated - control) * scale
        to_lifts = lambda paths, factor=factor: paths / factor  # noqa: E731
        own = batch_of(
            each.posteriors,
            last,
            truth,
            noise,
            each.turns,
            to_lifts,
            each.traits,
            each.log_weights,
            shift,
            factor[-1],
        )
        batches.append(own)
    return batches


def examples(case):
    """One for each choice that `auto` makes in this case."""
    with np.errstate(all="ignore"):
        observations, found = case.observations, []
        means, horizon = next(iter(case.means.values())), observations.horizon
        if not 0 < observations.scale < np.inf or not np.isfinite(means[:, -1]).all():
            return []
        curves = [*own_course.candidate(observations), *surrogates.candidate(observations)]
        if case.bed in ("curves", "trials"):
            found.append((of_outcome(case, curves), curves[0].turns.traits, observations.scale))
        for each in drivers.candidate(observations, curves):
            metrics = observations.units.chain.metrics[-len(each.forecasts) :]
            own = [case.means.get(name) if name else means for name in metrics]
            if all(each is not None for each in own) and case.bed != "trials":
                truths = np.diff([np.log(treated[-1] / control[-1]) for control, treated in own], prepend=0)
                found += map(of_log_lifts, each.forecasts, truths, [0] * len(truths))
        for each in hazards.candidate(observations, curves) if case.bed != "trials" else ():
            control, treated = hazards.hazards_of(hazards.survival_of(means, each.form))
            found.append(of_log_lifts(each.log_ratio, np.log(treated[-1] / control[-1]), 0.02))
            found.append(of_control(each.control_hazard, np.log(control[-1]), horizon))
        if observations.control.keeps_sign and not observations.event:
            found.append(
                of_control(
                    observations.control, (logit if observations.is_share else np.log)(abs(means[0, -1])), horizon
                )
            )
    usable = (each for each in found if all((own.densities > 0).all() for own in each[0]))
    return [Example(WEIGHTS[case.bed], *each) for each in usable]


def of_control(forecast, truth, horizon):
    centre = np.mean((logit if forecast.is_share else np.log)(forecast.level[forecast.known]))
    return [batch_of(forecast.posteriors, np.eye(horizon)[-1], truth - centre, 0.01)], [{}], CONTROL_UNIT


class Objective:
    """The loss and its gradient. A choice is one prior of one part, and the choices of a part share a softmax."""

    def __init__(self, found):
        self.names, rows, bases, groups = {}, [], [], []

        def add(base, traits, group):
            start = len(bases)
            bases.extend(base), groups.extend([group] * len(base))
            for name, values in traits.items():
                values, column = np.broadcast_to(values, len(base)), self.names.setdefault(name, len(self.names))
                rows.append(
                    np.c_[
                        start + np.flatnonzero(values), np.full(np.count_nonzero(values), column), values[values != 0]
                    ]
                )
            return start + np.arange(len(base))

        choices, evidence, densities, owners, turns, width = [], [], [], [], [], max(len(each.turns) for each in found)
        errors, variances = [], []
        for number, example in enumerate(found):
            top = max(each.evidence.max() for each in example.batches)
            for batch in example.batches:
                parts = [add(base, traits, len(bases) + 1) for base, traits in batch.parts] + [
                    add([0], batch.shared, 0)
                ]
                kept = np.flatnonzero(batch.evidence > top - 14)
                positions = np.unravel_index(batch.kept[kept], [len(each) for each in parts])
                choices.append(np.array([own[at] for own, at in zip(parts, positions, strict=True)]).T)
                evidence.append(batch.evidence[kept] - top), owners.append(np.full(len(kept), number))
                densities.append(np.broadcast_to(batch.densities[kept], (len(kept), width)))
                errors.append(batch.errors[kept] / example.unit)
                variances.append(np.broadcast_to(batch.variances[kept], (len(kept), width)) / example.unit**2)
            traits = pd.DataFrame(example.turns * (width // len(example.turns))).fillna(0)
            turns.append(add(np.zeros(width), {name: traits[name].to_numpy() for name in traits}, len(bases) + 1))
        rows, self.bases = np.concatenate(rows), np.array(bases)
        self.traits = sparse.csr_array((rows[:, 2], rows[:, :2].astype(int).T), (len(bases), len(self.names)))
        self.groups = np.unique(groups, return_inverse=True)[1]
        ends = np.r_[0, np.concatenate([np.full(len(each), each.shape[1]) for each in choices]).cumsum()]
        flat = np.concatenate([each.ravel() for each in choices])
        self.choices = sparse.csr_array((np.ones(len(flat)), flat, ends), (len(ends) - 1, len(bases)))
        self.evidence, self.densities, self.owners = map(np.concatenate, (evidence, densities, owners))
        self.errors, self.variances = np.concatenate(errors), np.concatenate(variances)
        self.turns, self.weights = np.array(turns), np.array([each.weight for each in found])
        self.starts = np.searchsorted(self.owners, np.arange(len(found)))

    def __call__(self, log_odds):
        scores, in_softmax = self.bases + self.traits @ log_odds, self.groups > 0
        scores -= in_softmax * np.log(np.bincount(self.groups, np.exp(scores)))[self.groups]
        posterior = np.exp(self.choices @ scores + self.evidence) + 1e-300
        posterior /= np.add.reduceat(posterior, self.starts)[self.owners]
        turns, owners = np.exp(scores[self.turns]), self.owners
        joint = self.densities * turns[owners] * posterior[:, None]
        by_turn = np.add.reduceat(joint, self.starts)
        density = by_turn.sum(axis=1)

        # The CRPS is that of a normal with the mixture's mean and variance. A logarithm keeps a wild case from ruling.
        squares = self.errors**2 + (self.variances * turns[owners]).sum(axis=1)
        error, square = (np.add.reduceat(posterior * each, self.starts) for each in (self.errors, squares))
        std = np.sqrt((square - error**2).clip(1e-12))
        by_error, by_std = 2 * stats.norm.cdf(error / std) - 1, 2 * stats.norm.pdf(error / std) - 1 / np.sqrt(np.pi)
        crps = error * by_error + std * by_std
        by_square, by_error = CRPS_WEIGHT / (1 + crps) * np.array([by_std / std / 2, by_error - by_std * error / std])
        rise = by_error[owners] * (self.errors - error[owners]) + by_square[owners] * (squares - square[owners])

        pull = self.choices.T @ (self.weights[owners] * (joint.sum(axis=1) / density[owners] - posterior * (1 + rise)))
        widening = by_square[:, None] * turns * np.add.reduceat(posterior[:, None] * self.variances, self.starts)
        pull[self.turns] += self.weights[:, None] * (by_turn / density[:, None] - widening)
        pull -= in_softmax * np.exp(scores) * np.bincount(self.groups, pull)[self.groups]
        penalty = log_odds / PRIOR_STD**2
        return log_odds @ penalty / 2 + self.weights @ (
            CRPS_WEIGHT * np.log1p(crps) - np.log(density)
        ), penalty - self.traits.T @ pull


def scores_by_share(case):
    """For a candidate that takes over from the curves: its group, and the CRPS at each of `SHARES`."""
    observations, (control, treated) = case.observations, next(iter(case.means.values()))[:, -1]
    with mock.patch.dict(odds.LOG_ODDS, {name: 0 for name in odds.LOG_ODDS if name.startswith("share of")}):
        mixed = blend(observations, [own_course.candidate, drivers.candidate, hazards.candidate], 0, 400)
    takers = [each for each in mixed.hypotheses if each.takes_over] if mixed and np.isfinite(treated - control) else []
    found = []
    for taker in takers:
        posterior, as_lift = mixed.posterior, not (observations.event or case.bed == "trials")
        errors = posterior.effects[:, -1] / (posterior.control[:, -1] / abs(control) if as_lift else 1) - (
            treated - control
        )
        order = np.argsort(errors)
        own, weights, errors = (posterior.candidates == taker.names[0])[order], posterior.weights[order], errors[order]
        below = np.outer(SHARES, (weights * own).cumsum() / (weights @ own))
        below += np.outer(1 - SHARES, (weights * ~own).cumsum() / (weights @ ~own))
        crps = (below[:, :-1] - (errors[:-1] > 0)) ** 2 @ np.diff(errors) + max(errors[0], -errors[-1], 0)
        group = hazards.group_of(observations.event) if observations.event else taker.forecasts[0].turns.group
        found.append((group, WEIGHTS[case.bed] * np.log1p(crps / observations.scale)))
    return found


def save(log_odds):
    odds.LOG_ODDS.update(log_odds)
    kept = {name: round(value, 2) for name, value in sorted(odds.LOG_ODDS.items()) if name in log_odds}
    odds.FILE.write_text(json.dumps(kept, indent=0) + "\n")


def fit(cases):
    objective = Objective([each for own in in_parallel(examples, cases) for each in own])
    start = np.array([odds.LOG_ODDS.get(name, 0) for name in objective.names], float)
    bounds = [
        (None, MOST_FOLLOWING if name.startswith("follows") else 0 if "oversize" in name else None)
        for name in objective.names
    ]
    found = minimize(objective, start, jac=True, bounds=bounds, method="L-BFGS-B", options={"maxiter": 50})
    print(
        f"{len(objective.weights):,} examples, {len(start)} odds; the loss fell from {objective(start)[0]:.1f} to "
        f"{found.fun:.1f}."
    )
    log_odds = dict(zip(objective.names, found.x.tolist(), strict=True))
    save(log_odds)

    rows = [each for own in in_parallel(scores_by_share, cases) for each in own]
    for group in {group for group, _ in rows}:
        scores = sum(own for name, own in rows if name == group)
        log_odds[f"share of {group}"] = float(logit(SHARES[scores.argmin()]))
    save(log_odds)


if __name__ == "__main__":
    fit([case for own in in_parallel(load, sources()) for case in own])
