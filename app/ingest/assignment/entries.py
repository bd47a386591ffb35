"""Counts who entered the experiment when, by arm and stratum, so that a ramp can be found."""

import math
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from app.errors import InvalidError, counted, quote_all, spec_field
from app.ingest.assignment.strata import level_hashes, varying_stratum
from app.ingest.cells.times import DAY
from app.ingest.columns.roster import Roster, column
from app.limits import MAX_LEVELS
from app.stats.arrays import Array
from app.storage.arrow import mix, stable_hash, to_numpy

HOUR = DAY // 24


@dataclass(frozen=True)
class Entries:
    """Rows of `arm`, `stratum`, `hour` and `count`. With clusters, a row is one `cluster` at its first exposure."""

    columns: dict[str, Array]  # arms, strata and clusters as hashes
    levels: dict[str, set[int]]  # of each stratum's column, as far as the limit

    @property
    def combinations(self) -> int:
        return math.prod(map(len, self.levels.values()))


def first_exposures(roster: Roster) -> Array:
    first = np.full(len(roster.ids), np.iinfo(np.int64).max)
    np.minimum.at(first, roster.unit_of_row, to_numpy(column(roster.rows, "assigned_at")))
    return first


def count_entries(roster: Roster, strata: dict[int, str]) -> Entries:
    """`strata` has their columns' names by position. Without exposures, all enter at once."""
    units = len(roster.ids)
    stratum, levels = np.zeros(units, np.uint64), {}
    for position, name in strata.items():
        if (values := roster.constant(str(position))) is None:
            raise varying_stratum(name)
        hashes = level_hashes(values)
        stratum, levels[name] = mix(stratum + hashes), set(np.unique(hashes)[: MAX_LEVELS + 1].tolist())
    columns = {
        "arm": stable_hash(roster.arms.dictionary)[to_numpy(roster.arms.indices)],
        "stratum": stratum,
        "hour": first_exposures(roster) // HOUR if "assigned_at" in roster.rows.column_names else np.zeros(units, int),
        "count": np.ones(units, int),
    }
    return Entries(_grouped(columns if roster.clusters is None else columns | {"cluster": roster.clusters}), levels)


def merge_entries(parts: list[Entries], mixed_clusters: Array) -> Entries:
    columns = _grouped({name: np.concatenate([part.columns[name] for part in parts]) for name in parts[0].columns})
    levels = {name: set().union(*(part.levels[name] for part in parts)) for name in parts[0].levels}
    if "cluster" in columns:
        kept = ~np.isin(columns["cluster"], mixed_clusters)
        columns = {name: values[kept] for name, values in columns.items()}
        # Its parts would be resampled as if each had been randomised by itself.
        if divided := int((np.unique(columns["cluster"], return_counts=True)[1] > 1).sum()):
            raise InvalidError(
                "varying_stratum",
                f"The strata ({quote_all(levels)}) differ, or are partly blank, within {counted(divided, 'cluster')}. "
                "A cluster is randomised in one stratum: give all its units that value, or take the column out of "
                f"{spec_field('strata')}.",
            )
    return Entries(columns, levels)


def _grouped(columns: dict[str, Array]) -> dict[str, Array]:
    rules = {"hour": "min", "count": "min"} if "cluster" in columns else {"count": "sum"}
    keys = [name for name in columns if name not in rules]
    table = pa.table(columns).group_by(keys, use_threads=False).aggregate(list(rules.items()))
    return {name: to_numpy(column(table, f"{name}_{rules[name]}" if name in rules else name)) for name in columns}
