"""Divides units by something that was fixed before the treatment."""

from itertools import pairwise

import numpy as np

from app.contracts.specs import MAX_SEGMENTS, Quantiles
from app.errors import InvalidError, quote
from app.services.analysis.panel import Panel
from app.services.analysis.selection import Segment, Selection
from app.services.analysis.variables import Variable, level_codes, level_labels, regressors, series
from app.services.work import Work


def dividing_variable(panel: Panel, by: str | Quantiles) -> Variable:
    manifest = panel.manifest
    if isinstance(by, str):
        name = panel.covariate(by)
        if manifest.covariates[name].levels is None or len(level_labels(manifest, name)) > MAX_SEGMENTS:
            raise InvalidError(
                "too_many_segments",
                f"{quote(name)} has over {MAX_SEGMENTS} values. For a number, ask for quantiles: "
                f'"by": {{"metric": {quote(name)}, "quantiles": 5}}.',
            )
        return level_codes(manifest, name)
    if by.metric in manifest.covariates and manifest.covariates[by.metric].numeric:
        return regressors(manifest, by.metric)[0]
    panel.require(panel.metric(by.metric), [0])
    return series(manifest, panel.metric(by.metric), 0)


def segments(work: Work, selection: Selection, by: str | Quantiles) -> list[Segment]:
    variable = dividing_variable(selection.panel, by)
    if isinstance(by, str):
        labels = level_labels(selection.panel.manifest, variable.name)
        return [Segment(label, variable, code - 1, code) for code, label in enumerate(labels)]
    values = selection.pooled_sample(work, [variable])[0]
    values = values[~np.isnan(values)]
    edges = np.unique(np.quantile(values, np.arange(1, by.quantiles) / by.quantiles)) if len(values) else values
    bounds = [-np.inf, *edges[edges < values.max(initial=-np.inf)], np.inf]
    return [
        Segment(f"Q{number}: {_describe(low, high)}", variable, low, high)
        for number, (low, high) in enumerate(pairwise(bounds), 1)
    ]


def _describe(low: float, high: float) -> str:
    ends = [f"over {low:.6g}"] * bool(np.isfinite(low)) + [f"up to {high:.6g}"] * bool(np.isfinite(high))
    return ", ".join(ends) or "all"
