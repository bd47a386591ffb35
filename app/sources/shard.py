"""The one place where a shard is read."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import zip_longest

import numpy as np
import pyarrow as pa
from scipy.special import ndtri

from app.errors import InvalidError
from app.sources.columns import AnyBlank, Column, Covariate, LevelCode, Noise, PlanSeries, Quotient, Series, WasCut
from app.sources.description import Description
from app.sources.need import Population
from app.sources.summary import Rows
from app.stats.arrays import Array, fraction
from app.steps import Executor
from app.storage.arrow import encode, mix, to_numpy
from app.storage.manifest import Shard
from app.storage.shards import COHORT, UNITS, read_columns, series_name

Extract = tuple[Population, Sequence[Column]]


def stored_names(dataset: Description, extracts: Iterable[Extract]) -> set[str]:
    """The stored columns that some extracts take."""

    def names(column: Column) -> Iterator[str]:
        match column:
            case Series():
                for metric in column.metrics:
                    yield series_name(dataset.manifest.metrics[metric].key, column.period)
                if summed := dataset.manifest.summed:
                    yield from [series_name(dataset.any_key(column.metric), column.period)] if column.is_any else ()
                    yield from [series_name(UNITS, column.period)] if summed.units_vary else ()
            case PlanSeries():
                yield series_name(column.key, column.of.period)
            case Covariate() | LevelCode():
                yield dataset.manifest.covariates[column.covariate].key
            case AnyBlank():
                for part in (*column.of, *column.beside):
                    yield from names(part)
            case WasCut():
                yield from names(column.of)

    columns: list[Column] = []
    for population, wanted in extracts:
        columns += [*wanted, *population.required, *map(LevelCode, population.covariates)]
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
        self._codes: dict[str, Array] = {}
        self._hashes = to_numpy(self._stored["hash"])
        codes, labels = encode(self._stored["arm"])
        positions = {arm.key: position for position, arm in enumerate(self._manifest.arms)}
        self._arm = np.array([positions[label] for label in labels.to_pylist()], np.int8)[codes]

    def rows(
        self, population: Population, columns: Sequence[Column], shares: Sequence[float] | None = None
    ) -> list[Rows]:
        """By arm; only a share of each if given."""
        kept, arm = self._members(population), self._arm
        if shares is not None:
            kept &= fraction(self._hashes) < np.array(shares)[arm]
        order = np.flatnonzero(kept)[np.argsort(arm[kept], kind="stable")]
        values = np.empty((len(columns), len(order)))
        for row, column in zip(values, columns, strict=True):
            row[:] = self._values(column).take(order)
        hashes = (to_numpy(self._stored["cluster"]) if self._manifest.clustered else self._hashes)[order]
        strata = self._strata(population)[order]
        bounds = np.searchsorted(arm[order], np.arange(len(self._manifest.arms) + 1))
        return [Rows(values[:, part], hashes[part], strata[part]) for part in map(slice, bounds[:-1], bounds[1:])]

    def cells(self, population: Population) -> tuple[Array, Array | None]:
        """Each member's arm and stratum as one number, and its cluster's hash if there are clusters."""
        kept = self._members(population)
        cells = self._arm.astype(np.intp) * self._dataset.combinations(population.covariates) + self._strata(population)
        return cells[kept], to_numpy(self._stored["cluster"])[kept] if self._manifest.clustered else None

    def _members(self, population: Population) -> Array:
        kept = np.ones(len(self._arm), bool)
        for required in population.required:
            kept &= ~np.isnan(self._values(required))
        if segment := population.segment:
            value = self._values(segment.column).astype(float)
            kept &= (segment.low < value) & (value <= segment.high)
        return kept

    def _strata(self, population: Population) -> Array:
        strata = np.zeros(len(self._arm), np.intp)
        for covariate in population.covariates:
            levels = len(self._dataset.strata_levels(covariate))
            strata = strata * levels + np.nan_to_num(self._level_codes(covariate), nan=levels - 1).astype(np.intp)
        return strata

    def _values(self, column: Column) -> Array:
        """A number for each unit, NaN where it is missing."""
        match column:
            case Series():
                return _filled(self._series(column), column.fill)
            case PlanSeries():
                return to_numpy(self._stored[series_name(column.key, column.of.period)]).clip(
                    max=column.of.cap or np.inf
                )
            case LevelCode():
                return self._level_codes(column.covariate)
            case Covariate():
                return _filled(self._covariate(column), column.fill)
            case AnyBlank():
                blank = np.zeros(len(self._arm), bool)
                for part, beside in zip_longest(column.of, column.beside):
                    blank |= np.isnan(self._values(part)) & (beside is None or ~np.isnan(self._values(beside)))
                return blank
            case WasCut():
                whole = self._series(column.of.bare)
                return np.where(np.abs(whole) > 0, self._series(column.of) != whole, np.nan)
            case Noise():
                salt = np.random.SeedSequence([column.seed, column.index]).generate_state(1, np.uint64)
                return np.asarray(ndtri(fraction(mix(self._hashes ^ salt)).clip(2.0**-53)))

    def _covariate(self, column: Covariate) -> Array:
        if column.level is None:
            return to_numpy(self._stored[self._manifest.covariates[column.covariate].key])
        codes = self._level_codes(column.covariate)
        return np.where(np.isnan(codes), np.nan, codes == self._dataset.levels(column.covariate).index(column.level))

    def _series(self, column: Series) -> Array:
        if column.side_of:
            return np.asarray(self._sides(column.side_of, column.period)[column.metrics.index(column.metric)])
        values = self._metric(column.metric, column.period)
        if column.is_any:
            return np.where(np.isnan(values), np.nan, values != 0)
        return values if column.cap is None else values.astype(float).clip(-column.cap, column.cap)

    def _sides(self, ratio: Quotient, period: int) -> Array:
        sides = np.array([self._metric(ratio.numerator, period), self._metric(ratio.denominator, period)], float)
        numerator, denominator = sides
        numerator[np.isnan(numerator) & (denominator == 0)] = 0
        sides[:, np.isnan(numerator + denominator)] = np.nan
        for side, cap in ((denominator, ratio.denominator_cap), (numerator, ratio.numerator_cap)):
            if cap is not None:
                sides *= cap / np.maximum(np.abs(side), cap)
        return sides

    def _metric(self, metric: str, period: int) -> Array:
        return to_numpy(self._stored[series_name(self._manifest.metrics[metric].key, period)])

    def _level_codes(self, covariate: str) -> Array:
        if covariate not in self._codes:
            self._codes[covariate] = self._encode(covariate)
        return self._codes[covariate]

    def _encode(self, covariate: str) -> Array:
        info, labels = self._manifest.covariates[covariate], self._dataset.levels(covariate)
        stored = self._stored[info.key]
        codes, distinct = encode(
            stored if pa.types.is_string(stored.type) else pa.array(to_numpy(stored), from_pandas=True)
        )
        positions = {value: labels.index(label) for value, label in (info.levels or {}).items()}
        return np.array([*(positions.get(str(value), np.nan) for value in distinct.to_pylist()), np.nan])[codes]


class SumsReader(ShardReader):
    """Reads the one shard of a dataset of sums. A row's values are its bucket's means."""

    def __init__(self, executor: Executor, dataset: Description, extracts: Iterable[Extract]) -> None:
        [shard] = dataset.manifest.shards
        super().__init__(executor, dataset, shard, stored_names(dataset, extracts) | {UNITS, COHORT})
        self._sizes = to_numpy(self._stored[UNITS]).astype(float)

    def sizes(self, population: Population) -> Array:
        """In the order of `cells`."""
        return np.asarray(self._sizes[self._members(population)])

    def sums(
        self, population: Population, columns: Sequence[Column]
    ) -> Iterator[tuple[Rows, Array, Array, Array | None]]:
        """By arm: the rows, their sizes and cohorts, and how many units each value is over if that varies."""
        kept, varies = self._members(population), self._manifest.summed and self._manifest.summed.units_vary
        units = np.array([self._units(column) for column in columns]) if varies else None
        for arm, rows in enumerate(self.rows(population, columns)):
            own = kept & (self._arm == arm)
            yield rows, self._sizes[own], to_numpy(self._stored[COHORT])[own], None if units is None else units[:, own]

    def _units(self, column: Column) -> Array:
        return to_numpy(self._stored[series_name(UNITS, column.period)]) if isinstance(column, Series) else self._sizes

    def _values(self, column: Column) -> Array:
        values = super()._values(column)
        return values / np.sqrt(self._sizes) if isinstance(column, Noise) else values

    def _series(self, column: Series) -> Array:
        if replace(column, fill=None, is_any=False) != column.bare:
            raise InvalidError("needs_unit_rows", "Sums cannot be capped. Apply the cap in the query.")
        if not column.is_any:
            return super()._series(column)
        counts = to_numpy(self._stored[series_name(self._dataset.any_key(column.metric), column.period)])
        return np.asarray(counts / self._sizes)

    def _metric(self, metric: str, period: int) -> Array:
        return np.asarray(super()._metric(metric, period) / self._sizes)


def _filled(values: Array, fill: float | None) -> Array:
    return values if fill is None else np.where(np.isnan(values), fill, values.astype(float))
