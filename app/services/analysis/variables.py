"""The columns of an analysis matrix, each a recipe over one stored column."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from app.errors import InvalidError, quote
from app.ingest.arrow import Column, encode, to_numpy
from app.ingest.limits import MAX_LEVELS
from app.ingest.shards import Manifest, series_name
from app.stats.arrays import Array


@dataclass(frozen=True)
class Variable:
    name: str  # of the metric or covariate
    blob: str
    has_missing: bool
    period: int | None = None
    levels: tuple[tuple[str, int], ...] | None = None  # stored values, each with the number it stands for
    level: str | None = None  # the label of the level that this column indicates
    cap: float | None = None
    optional: bool = False  # a unit is kept though it lacks this value
    fill: float | None = None  # what stands in for a missing value
    flags_missing: bool = False

    @property
    def label(self) -> str:
        if self.period is not None:
            return f"{'missing ' * self.flags_missing}{self.name} in period {self.period}"
        return self.name if self.level is None else f"{self.name} = {self.level}"

    def values(self, stored: Column) -> Array:
        """Numbers, NaN where missing."""
        if self.levels is not None:
            codes, distinct = encode(
                stored if pa.types.is_string(stored.type) else pa.array(to_numpy(stored), from_pandas=True)
            )
            numbers = dict(self.levels)
            return np.array([*(numbers.get(str(value), np.nan) for value in distinct.to_pylist()), np.nan])[codes]
        values = to_numpy(stored)
        if self.flags_missing:
            return np.isnan(values)
        if self.cap is not None:
            values = np.where(values == 0, 0, np.minimum(values.astype(float), self.cap))
        return values if self.fill is None else np.where(np.isnan(values), self.fill, values.astype(float))


def series(manifest: Manifest, metric: str, period: int) -> Variable:
    blob = series_name(manifest.metrics[metric].key, period)
    return Variable(metric, blob, manifest.missing(metric, period) > 0, period)


def level_labels(manifest: Manifest, name: str) -> list[str]:
    levels = manifest.covariates[name].levels
    if levels is None:
        raise InvalidError(
            "too_many_levels", f"The covariate {quote(name)} has over {MAX_LEVELS} values. Group them first."
        )
    return list(dict.fromkeys(levels.values()))


def level_codes(manifest: Manifest, name: str) -> Variable:
    """A covariate as the position of each unit's level among `level_labels`."""
    info, labels = manifest.covariates[name], level_labels(manifest, name)
    codes = tuple((value, labels.index(label)) for value, label in (info.levels or {}).items())
    return Variable(name, info.key, info.missing > 0, levels=codes)


def regressors(manifest: Manifest, name: str) -> list[Variable]:
    """A number as it is; a category as one indicator per level."""
    info = manifest.covariates[name]
    if info.numeric:
        return [Variable(name, info.key, info.missing > 0)]
    stored = (info.levels or {}).items()
    return [
        Variable(
            name,
            info.key,
            info.missing > 0,
            levels=tuple((value, int(own == label)) for value, own in stored),
            level=label,
        )
        for label in level_labels(manifest, name)
    ]
