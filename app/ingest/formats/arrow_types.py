"""Typed columns, as the numbers, times and text that the parser knows."""

import json
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from app.errors import InvalidError, quote
from app.limits import MAX_DEPTH, require
from app.storage.arrow import Column, to_numpy

Field = Any  # a pyarrow.Field


def leaves(fields: Any, path: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], Field]]:
    """A struct's fields are columns such as "properties.revenue", as in JSON."""
    require(len(path), MAX_DEPTH, "levels of nesting", "Export only the fields that you need.")
    for field in fields:
        if pa.types.is_struct(field.type):
            yield from leaves(field.type, (*path, field.name))
        else:
            yield (*path, field.name), field


def plain(column: Column, field: Field) -> Column:
    """Return the column as numbers, times or text. Any other type becomes text."""
    kind = column.type
    if pa.types.is_dictionary(kind):
        return plain(column.dictionary_decode(), field)
    if description := _pandas_period(field):
        return _period_starts(getattr(column, "storage", column), description, field.name)
    if pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_timestamp(kind):
        return column
    if pa.types.is_decimal(kind):
        return _decimals(column)
    with suppress(pa.ArrowException):
        text = column.cast(pa.string())
        text.validate(full=True)
        return text
    try:
        return pa.array([None if value is None else str(value) for value in column.to_pylist()], pa.string())
    except (OverflowError, ValueError) as error:
        raise _unreadable(field.name, error) from None


def _decimals(column: Column) -> Column:
    """Whole numbers keep every digit, as they may be ids."""
    try:
        whole = column.cast(pa.decimal256(76, 0))
    except pa.ArrowInvalid:
        return column.cast(pa.string()).cast(pa.float64())  # the direct cast may miss the nearest float
    with suppress(pa.ArrowInvalid):
        return whole.cast(pa.int64())
    return whole.cast(pa.string())


def _pandas_period(field: Field) -> bytes | None:
    """Arrow knows the type only once pandas has registered it."""
    if getattr(field.type, "extension_name", None) == "pandas.period":
        return bytes(field.type.__arrow_ext_serialize__())
    metadata: dict[bytes, bytes] = field.metadata or {}
    is_period = metadata.get(b"ARROW:extension:name") == b"pandas.period"
    return metadata.get(b"ARROW:extension:metadata") if is_period else None


def _period_starts(ordinals: Column, description: bytes, name: str) -> Column:
    import pandas as pd

    try:
        periods = pd.PeriodIndex.from_ordinals(to_numpy(ordinals.fill_null(0)), freq=json.loads(description)["freq"])
        starts = pa.array(periods.start_time, mask=to_numpy(ordinals.is_null()))
    except (ValueError, KeyError, TypeError, OverflowError) as error:
        raise _unreadable(name, error) from None
    days = starts.cast(pa.date32())
    return days.cast(pa.string()) if pc.all(pc.equal(days.cast(starts.type), starts)).as_py() else starts


def _unreadable(name: str, error: Exception) -> InvalidError:
    return InvalidError("unreadable_file", f"Column {quote(name)} cannot be read: {quote(error)}. Export it as text.")
