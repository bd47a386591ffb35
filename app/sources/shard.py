"""The one place where a shard is read."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pyarrow as pa
from scipy.special import ndtri

from app.ingest.arrow import encode, mix, to_numpy
from app.ingest.shards import Shard, read_columns, series_name
from app.sources.columns import AnyBlank, Column, Covariate, LevelCode, Noise, Series
from app.sources.description import Description
from app.sources.need import Population
from app.sources.summary import Rows
from app.stats.arrays import Array, fraction
from app.steps import Executor

Extract = tuple[Population, Sequence[Column]]


def stored_names(dataset: Description, extracts: Iterable[Extract]) -> set[str]:
    """The stored columns that some extracts take."""

    def names(column: Column) -> Iterator[str]:
        match column:
            case Series():
                for metric in filter(None, (column.metric, column.partner)):
                    yield series_name(dataset.manifest.metrics[metric].key, column.period)
            case Covariate() | LevelCode():
                yield dataset.manifest.covariates[column.covariate].key
            case AnyBlank():
                for part in column.of:
                    yield from names(part)

    columns: list[Column] = []
    for population, wanted in extracts:
        columns += [*wanted, *population.required, *map(LevelCode, population.strata)]
        if population.segment:
            columns.append(population.segment.column)
    keys = {"arm", "hash", "cluster"} if dataset.manifest.clustered else {"arm", "hash"}
    return keys | {name for column in columns for name in names(column)}


class ShardReader:
    """Fetches some of a shard's stored columns once, and gives rows of them to any number of queries."""

    def __init__(self, executor: Executor, dataset: Description, shard: Shard, names: set[str]) -> None:
        executor.check()
        self._dataset, self._manifest = dataset, dataset.manifest
        self._stored = read_columns(executor.store(dataset.id), shard, names)
        self._hashes = to_numpy(self._stored["hash"])
        codes, labels = encode(self._stored["arm"])
        positions = {arm.key: position for position, arm in enumerate(self._manifest.arms)}
        self._arm = np.array([positions[label] for label in labels.to_pylist()], np.int8)[codes]

    def rows(
        self, population: Population, columns: Sequence[Column], shares: Sequence[float] | None = None
    ) -> list[Rows]:
        """By arm; only a share of each if given."""
        arm = self._arm
        kept = np.ones(len(arm), bool) if shares is None else fraction(self._hashes) < np.array(shares)[arm]
        for required in population.required:
            kept &= ~np.isnan(self._values(required))
        if segment := population.segment:
            value = self._values(segment.column).astype(float)
            kept &= (segment.low < value) & (value <= segment.high)
        stratum = np.zeros(len(arm))
        for covariate in population.strata:
            stratum = stratum * len(self._dataset.levels(covariate)) + self._values(LevelCode(covariate))
        kept &= ~np.isnan(stratum)

        order = np.flatnonzero(kept)[np.argsort(arm[kept], kind="stable")]
        values = np.empty((len(columns), len(order)))
        for row, column in zip(values, columns, strict=True):
            row[:] = self._values(column).take(order)
        hashes = (to_numpy(self._stored["cluster"]) if self._manifest.clustered else self._hashes)[order]
        strata = stratum[order].astype(np.intp)
        bounds = np.searchsorted(arm[order], np.arange(len(self._manifest.arms) + 1))
        return [Rows(values[:, part], hashes[part], strata[part]) for part in map(slice, bounds[:-1], bounds[1:])]

    def _values(self, column: Column) -> Array:
        """A number for each unit, NaN where it is missing."""
        match column:
            case Series():
                return self._series(column)
            case LevelCode():
                return self._level_codes(column.covariate)
            case Covariate() if column.level is None:
                return to_numpy(self._stored[self._manifest.covariates[column.covariate].key])
            case Covariate():
                codes = self._level_codes(column.covariate)
                is_level = codes == self._dataset.levels(column.covariate).index(column.level or "")
                return np.where(np.isnan(codes), np.nan, is_level)
            case AnyBlank():
                blank = np.zeros(len(self._arm), bool)
                for part in column.of:
                    blank |= np.isnan(self._values(part))
                return blank
            case Noise():
                salt = np.random.SeedSequence([column.seed, column.index]).generate_state(1, np.uint64)
                return np.asarray(ndtri(fraction(mix(self._hashes ^ salt)).clip(2.0**-53)))

    def _series(self, column: Series) -> Array:
        values = self._metric(column.metric, column.period)
        if column.partner:
            values = np.where(np.isnan(self._metric(column.partner, column.period)), np.nan, values.astype(float))
        if column.cap is not None:
            values = np.where(values == 0, 0, np.minimum(values.astype(float), column.cap))
        return values if column.fill is None else np.where(np.isnan(values), column.fill, values.astype(float))

    def _metric(self, metric: str, period: int) -> Array:
        return to_numpy(self._stored[series_name(self._manifest.metrics[metric].key, period)])

    def _level_codes(self, covariate: str) -> Array:
        info, labels = self._manifest.covariates[covariate], self._dataset.levels(covariate)
        stored = self._stored[info.key]
        codes, distinct = encode(
            stored if pa.types.is_string(stored.type) else pa.array(to_numpy(stored), from_pandas=True)
        )
        positions = {value: labels.index(label) for value, label in (info.levels or {}).items()}
        return np.array([*(positions.get(str(value), np.nan) for value in distinct.to_pylist()), np.nan])[codes]
