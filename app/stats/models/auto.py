"""The default model: the surrogate model and curves of the effect, blended, with model error in the interval."""

from dataclasses import replace
from typing import ClassVar, Literal

import numpy as np
from pydantic import PrivateAttr
from scipy.special import ndtri, stdtrit

from app.stats.arrays import Array, divide
from app.stats.blend import Blend, Rival, blend
from app.stats.design import Design
from app.stats.inference.intervals import (
    Band,
    Inferred,
    bootstrap_inference,
    degrees_of_freedom,
    deviations,
    effects_of,
)
from app.stats.inference.trust import UNITS_PER_SLOPE
from app.stats.models.base import Diagnosis, Model
from app.stats.models.linear import Linear
from app.stats.sample import Pair, Sample

BACKTESTS = 3


class Auto(Model):
    """Blends `linear` with curves of the observed effects, by their evidence; its intervals include model error."""

    name: Literal["auto"] = "auto"

    fewest_replicates: ClassVar[int] = 100  # the weights, and so the estimates, rest on them
    adjusts_for_baseline: ClassVar[bool] = True
    _slopes: Array | None = PrivateAttr(None)  # of every column on the pre-treatment ones
    _fits: bool = PrivateAttr(True)  # whether the arms are large enough for the surrogate model

    def tuned(self, sample: Sample, design: Design) -> Model:
        model, pooled = self.model_copy(), sample.control.moments.pooled_with(sample.treated.moments)
        model._fits = min(arm.moments.count[0] for arm in sample.arms) >= Linear().regressors(design) + 2
        if 0 < UNITS_PER_SLOPE * len(design.before) <= sum(len(arm.group.buckets) for arm in sample.arms):
            model._slopes = pooled.regress(np.arange(pooled.mean.shape[1]), on=design.before).slopes[0]
        return model

    def paths(self, sample: Sample, design: Design) -> Array:
        """The observed periods alone, with both arms moved to their common pre-treatment means (CUPED)."""
        means = np.stack([arm.mean for arm in sample.arms], axis=1)
        if self._slopes is not None:
            sizes = np.stack([arm.weights @ arm.group.buckets.count for arm in sample.arms], axis=1)[..., None]
            before = means[..., design.before] - means[:, :1, design.before]
            means = means - (before - np.average(before, 1, sizes + 0 * before, keepdims=True)) @ self._slopes
        return design.observed_outcome(means)

    def evidence(self, sample: Sample, design: Design) -> Array:
        """Side by side: the adjusted observed periods, then each surrogate model's paths and one-step errors."""
        parts = [self.paths(sample, design)]
        for model in self._rivals(design).values():
            paths = model.paths(sample, design)
            ahead = [model.paths(sample, design.cut(cut, cut + 1))[..., -1:] for cut in self._cuts(design)]
            parts += [
                paths,
                *(step - paths[..., cut, None] for step, cut in zip(ahead, self._cuts(design), strict=True)),
            ]
        return np.concatenate(parts, axis=2)

    @np.errstate(over="ignore", invalid="ignore", divide="ignore")
    def infer(self, point: Array, replicates: Array, pair: Pair, design: Design, level: float) -> Inferred:
        observed, horizon = design.observed, design.horizon
        seen = bootstrap_inference(point[:, :observed], replicates[..., :observed], pair, level)
        # Few units make normal intervals too short; this much more noise makes up for it.
        widening = stdtrit(degrees_of_freedom(pair), (1 + level) / 2) / ndtri((1 + level) / 2)
        rows = np.concatenate([point[None], point + widening * deviations(replicates, pair)])
        effects = effects_of(rows[..., :observed])[:, :-1]
        size = np.mean(effects**2)
        if not 0 < size < np.inf:
            return _carried_forward(seen, design.steps, size * 0)

        rivals, controls = [], []
        names = self._rivals(design)
        for name, block in zip(names, np.split(rows[..., observed:], len(names), axis=2), strict=True):
            forecast = effects_of(block[..., :horizon])[:, observed:]
            forecast[:, -1] = forecast[:, :-1].sum(axis=1) + effects.sum(axis=1)
            rivals.append(Rival(name, forecast if self._fits else forecast * np.nan, block[..., horizon:]))
            controls.append(block[:, 0, observed:horizon])
        mixed = blend(effects[0], np.cov(effects[1:].T), point[0, :observed], rivals, horizon, level)
        control = (1 - mixed.surrogate_weight) * rows[:, 0, observed // 2 : observed].mean(axis=1, keepdims=True)
        for candidate, path in zip(mixed.candidates, controls, strict=False):
            control = control + (candidate.weight * path if candidate.weight else np.zeros_like(path))
        return _extended(seen, mixed, control, level)

    def diagnose(self, sample: Sample, design: Design) -> Diagnosis:
        """The blend weighs a recursion that explodes down, so that is a figure here and no warning."""
        figures = Linear().diagnose(sample, design).figures if self._fits else {}
        return Diagnosis(figures | {"adjusted_for": 0 if self._slopes is None else len(self._slopes)})

    def _rivals(self, design: Design) -> dict[str, Model]:
        return {"linear": Linear()} | ({"linear_one_lag": Linear(lags=1)} if design.observed > 2 else {})

    def _cuts(self, design: Design) -> range:
        return range(max(2, design.observed - BACKTESTS), design.observed)


def _extended(seen: Inferred, mixed: Blend, control: Array, level: float) -> Inferred:
    """The observed periods, then the blend's. `control` holds the whole sample's path, then the replicates'."""
    forecast = mixed.forecast
    below = forecast.below(0)
    future = Band(forecast.mean, forecast.spread, *forecast.interval(level), 2 * np.minimum(below, 1 - below).clip(0))
    lift, lower, upper = (
        divide(values[:-1], np.abs(control[0])) for values in (future.estimate, future.lower, future.upper)
    )
    unsure = ndtri((1 + level) / 2) * divide(control[1:].std(axis=0), np.abs(control[0]))
    reach = np.hypot([lift - lower, upper - lift], lift * unsure) / (1 - unsure**2)
    relative = np.where(unsure < 1, [lift, lift - reach[0], lift + reach[1]], np.nan)
    return Inferred(
        future.after(seen.effect),
        np.r_[seen.control_mean, control[0]],
        np.hstack([seen.relative, relative]),
        mixed,
    )


def _carried_forward(seen: Inferred, steps: int, value: float) -> Inferred:
    """For effects that are all exactly zero with no noise, or do not exist: there is nothing to weigh."""
    same = np.full(steps + 1, value)
    return replace(
        seen,
        effect=Band(same, same, same, same, same * np.nan).after(seen.effect),
        control_mean=np.pad(seen.control_mean, (0, steps), "edge"),
        relative=np.pad(seen.relative, ((0, 0), (0, steps)), constant_values=np.nan),
    )
