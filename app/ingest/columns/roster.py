"""Finds the units of a partition, and what holds for each of them throughout."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from app.errors import InvalidError, quote, spec_field
from app.stats.arrays import Array
from app.storage.arrow import Column, Table, encode, stable_hash, to_numpy
from app.text import fold


def column(table: Table, name: str) -> Column:
    return table[name].combine_chunks()


def folded(labels: Column) -> tuple[Array, list[str]]:
    """Return each row's code among the labels, where spellings of one label share a code."""
    codes, distinct = encode(labels)
    keys = [fold(label) for label in distinct.to_pylist()]
    positions = {key: position for position, key in enumerate(sorted(set(keys)))}
    return np.array([*(positions[key] for key in keys), -1])[codes], list(positions)


@dataclass(frozen=True)
class Roster:
    ids: Column  # in hash order
    hashes: Array
    arms: Column  # folded labels
    clusters: Array | None  # hashes
    rows: Table  # the rows of these units
    unit_of_row: Array

    def constant(self, name: str) -> Column | None:
        """Return each unit's value in a column, or None if any unit has two. Blank cells do not count."""
        values = column(self.rows, words if (words := f"words {name}") in self.rows.column_names else name)
        if pa.types.is_string(values.type):
            codes, _ = folded(values)
            _, differs = _per_unit(np.where(codes < 0, np.nan, codes), self.unit_of_row, len(self.ids))
            row, _ = _per_unit(np.where(codes < 0, np.nan, np.arange(len(codes))), self.unit_of_row, len(self.ids))
            return None if differs.any() else values.take(pa.array(row, from_pandas=True).cast(pa.int64()))
        first, differs = _per_unit(to_numpy(values), self.unit_of_row, len(self.ids))
        return None if differs.any() else pa.array(first.astype(float))

    def varies_with_zeros(self, name: str) -> bool:
        """Tell whether any unit has two values in a column of numbers, if blank cells are zeros."""
        values = np.nan_to_num(to_numpy(column(self.rows, name)))
        return bool(_per_unit(values, self.unit_of_row, len(self.ids))[1].any())


def build_roster(rows: Table, left_out: Counter[str], mixed_clusters: Array) -> Roster:
    """Find the units of some rows, leaving out and counting those whose arm is in doubt."""
    unit_of_row, ids = encode(column(rows, "unit"))
    if "arm" in rows.column_names:
        arm_of_row, arm_keys = folded(column(rows, "arm"))
    else:
        arm_of_row, arm_keys = np.zeros_like(unit_of_row), [""]
    blank = arm_of_row < 0
    arms, differs = _per_unit(np.where(blank, np.nan, arm_of_row) if blank.any() else arm_of_row, unit_of_row, len(ids))
    kept = np.ones(len(ids), bool)
    kept[unit_of_row[differs]] = False
    left_out["units_in_two_arms"] += int((~kept).sum())
    left_out["units_without_arm"] += int(np.isnan(arms).sum())
    kept &= ~np.isnan(arms)
    left_out["filled_arms"] += int(kept[unit_of_row[blank]].sum())
    clusters = None
    if "cluster" in rows.column_names:
        cluster_of_row, cluster_ids = encode(column(rows, "cluster"))
        cluster_codes, differs = _per_unit(cluster_of_row, unit_of_row, len(ids))
        if (differs := differs & kept[unit_of_row]).any():
            raise InvalidError(
                "unit_in_two_clusters",
                f"Unit {quote(ids[int(unit_of_row[differs.argmax()])].as_py())} is in more than one cluster. "
                f"Check that {spec_field('cluster')} names the column that was randomised.",
            )
        clusters = stable_hash(cluster_ids)[cluster_codes]
        mixed = kept & np.isin(clusters, mixed_clusters)
        left_out["clusters_in_two_arms"] += int(mixed.sum())
        kept &= ~mixed

    hashes = stable_hash(ids)
    order = np.flatnonzero(kept)[np.argsort(hashes[kept])]
    position = np.full(len(ids), -1)
    position[order] = np.arange(len(order))
    unit_of_row = position[unit_of_row]
    if not kept.all():
        rows, unit_of_row = rows.filter(unit_of_row >= 0), unit_of_row[unit_of_row >= 0]
    return Roster(
        ids.take(order),
        hashes[order],
        pa.DictionaryArray.from_arrays(arms[order].astype(np.int16), pa.array(arm_keys)),
        None if clusters is None else clusters[order],
        rows,
        unit_of_row,
    )


def _per_unit(values: Array, unit_of_row: Array, units: int) -> tuple[Array, Array]:
    """Return one of each unit's values, and which rows hold another."""
    if values.dtype.kind != "f":
        one = np.empty(units, values.dtype)
        one[unit_of_row] = values
        return one, values != one[unit_of_row]
    known = ~np.isnan(values)
    one = np.full(units, np.nan)
    one[unit_of_row[known]] = values[known]
    return one, known & (values != one[unit_of_row])
