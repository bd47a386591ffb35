"""Divides units by something that was fixed before the treatment."""

from itertools import pairwise

import numpy as np

from app.analysis.inputs import Inputs
from app.analysis.refusals import NO_UNITS
from app.contracts.specs import MAX_SEGMENTS, Quantiles
from app.errors import InvalidError, quote, spec_field
from app.sources.columns import Covariate, LevelCode, Measured, Series
from app.sources.description import Description
from app.sources.need import Need, Population, Segment, UnitSample
from app.sources.summary import Rows
from app.steps import Executor
from app.text import fold

QUANTILE_UNITS = 500_000


def dividing_column(dataset: Description, by: str | Quantiles) -> Measured | LevelCode:
    manifest = dataset.manifest
    if isinstance(by, str):
        name = dataset.covariate(by)
        if manifest.covariates[name].levels is None or len(dataset.levels(name)) > MAX_SEGMENTS:
            raise InvalidError(
                "too_many_segments",
                f"{quote(name)} has over {MAX_SEGMENTS} values. For a number, ask for quantiles: "
                f'"by": {{"metric": {quote(name)}, "quantiles": 5}}.',
            )
        return LevelCode(name)
    if manifest.summed:
        raise InvalidError(
            "needs_unit_rows",
            f"A split by quantiles {NO_UNITS} Group by the band in the query, and name that column in "
            f"{spec_field('by')}.",
        )
    if fold(by.metric) in map(fold, manifest.covariates):
        name = dataset.covariate(by.metric)
        if not manifest.covariates[name].numeric:
            raise InvalidError(
                "unknown_metric", f'{quote(name)} is text, so it has no quantiles. For its levels: "by": {quote(name)}.'
            )
        return Covariate(name)
    dataset.require(dataset.metric(by.metric), [0])
    return Series(dataset.metric(by.metric), 0)


def segments(executor: Executor, inputs: Inputs, population: Population, by: str | Quantiles) -> list[Segment]:
    dataset = inputs.dataset
    column = dividing_column(dataset, by)
    if isinstance(by, str):
        levels = dataset.levels(dataset.covariate(by))
        return [Segment(label, column, code - 1, code) for code, label in enumerate(levels)]
    sample = UnitSample(population, (column,), (QUANTILE_UNITS / dataset.manifest.units,) * len(dataset.arms))
    [values] = Rows.join(inputs.summarise(Need.of([sample]), executor, "segments").sample(sample)).values
    values = values[~np.isnan(values)]
    edges = np.unique(np.quantile(values, np.arange(1, by.quantiles) / by.quantiles)) if len(values) else values
    bounds = [-np.inf, *edges[edges < values.max(initial=-np.inf)].tolist(), np.inf]
    return [
        Segment(f"Q{number}: {_describe(low, high)}", column, low, high)
        for number, (low, high) in enumerate(pairwise(bounds), 1)
    ]


def _describe(low: float, high: float) -> str:
    ends = [f"{word} {bound:.6g}" for word, bound in (("over", low), ("up to", high)) if np.isfinite(bound)]
    return ", ".join(ends) or "all"
