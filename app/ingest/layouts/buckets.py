"""The columns of a file of sums, and which of its rows are one bucket."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from app.contracts.datasets import DatasetSpec
from app.errors import InvalidError, quote, spec_field
from app.ingest.assignment.strata import level_hashes
from app.ingest.columns.roles import Columns, Roles
from app.ingest.columns.roster import column
from app.ingest.layouts.base import ParsedFile
from app.ingest.layouts.long import LongLayout
from app.stats.arrays import Array
from app.storage.arrow import Column, Table, encode, mix, stable_hash, to_numpy
from app.storage.shards import UNITS
from app.text import fold, is_among

ANY = "any_"


class BucketsLayout(LongLayout):
    """Every column of numbers is a sum, unless the spec names it as a covariate."""

    def __init__(self, spec: DatasetSpec, files: list[ParsedFile]) -> None:
        super().__init__(spec, files)
        values = self.options.roles.values
        self.size = next(position for position, name in values.items() if name == UNITS)
        self.named = [position for position, name in values.items() if is_among(name, spec.named_covariates)]
        self.texts = sorted(self.options.categories - {*self.named})
        self.refuse_text_among_numbers(self.units_file, sorted(self.options.text - {*self.named}))
        sums = {position: values[position] for position in self.numeric if position not in (self.size, *self.texts)}
        positions = {fold(name): position for position, name in sums.items()}
        self.any_of = {own: positions[ANY + name] for name, own in positions.items() if ANY + name in positions}
        self.sums = {position: name for position, name in sums.items() if position not in self.any_of.values()}
        if not self.sums:
            raise InvalidError("no_metrics", 'The file has no metric: add a column of sums beside "units".')

    @staticmethod
    def roles(spec: DatasetSpec, headers: list[Columns]) -> list[Roles]:
        [header] = headers
        bucket = header.fixed(spec.leading_column, "buckets", "the number of each row's bucket")
        units = header.fixed(UNITS, "buckets", "how many exposed units the bucket has, active or not")
        cluster = spec.cluster or ("cluster" if "cluster" in header and "cluster" not in spec.strata else None)
        if cluster and cluster not in header:
            raise InvalidError(
                "missing_column",
                f"The file has no column {quote(cluster)}. If each bucket holds whole clusters, set "
                f"{spec_field('cluster')} to {quote(bucket)}.",
            )
        keys = {"bucket": bucket, "arm": header.recognise(spec, "arm"), "period": header.recognise(spec, "period")}
        shares = [ANY + name for name in spec.metrics or () if ANY + name in header]
        metrics = spec.metrics and [*spec.metrics, *(name for name in shares if not is_among(name, spec.metrics))]
        roles = header.roles(keys, metrics, spec.covariates, spec.strata)
        size, clusters = header.position(units), {"cluster": header.position(cluster)} if cluster else {}
        values = {own: name for own, name in roles.values.items() if own not in clusters.values()} | {size: UNITS}
        return [replace(roles, keys=roles.keys | clusters, values=values, numeric=roles.numeric | {size})]

    def identify(self, rows: Table, period: Array) -> Table:
        """Give each row its bucket's id as `unit`. Text that the spec omits joins the id if it tells rows apart."""
        keys = [name for name in ("bucket", "arm", "cluster") if name in rows.column_names]
        for covariates in (self.named, self.named + self.texts):
            ids = hash_rows(rows, [*keys, *map(str, covariates)])
            cells, _ = encode(pa.array(mix(ids + period.astype(np.uint64))))
            if cells.max() + 1 == len(cells):
                return rows.append_column("unit", pc.cast(pa.array(ids), pa.string()))
        first, second = np.flatnonzero(cells == np.bincount(cells).argmax())[:2]
        raise InvalidError(
            "duplicate_row",
            f"Bucket {quote(rows['bucket'][first].as_py())} of {quote(rows['arm'][first].as_py())} has period "
            f"{period[first]} twice, on {self.options.source.heading.place}s {rows['line'][first].as_py():,} and "
            f"{rows['line'][second].as_py():,}. If the query groups by a further column, name it in "
            f"{spec_field('strata')} or {spec_field('covariates')}.",
        )


def hash_rows(rows: Table, names: list[str]) -> Array:
    """Hash each row by some columns, alike in any format and order of the file."""
    hashes = np.zeros(len(rows), np.uint64)
    for name in names:
        hashes = mix(hashes + _hashes(column(rows, name), is_id=name in ("bucket", "cluster")))
    return hashes


def _hashes(values: Column, is_id: bool) -> Array:
    if is_id:
        return stable_hash(values)
    if pa.types.is_dictionary(values.type) or pa.types.is_string(values.type):
        return level_hashes(values.cast(pa.string()))
    return level_hashes(pa.array(to_numpy(values).astype(float)))
