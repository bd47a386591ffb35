"""Arrow helpers: serialising, narrowing and stable hashing."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from app.stats.arrays import Array

Column = Any  # a pyarrow.Array; the library ships no types
Table = Any


def dump(table: Table, compression: str) -> bytes:
    sink = pa.BufferOutputStream()
    options = pa.ipc.IpcWriteOptions(compression=compression, use_threads=False)
    with pa.ipc.new_stream(sink, table.schema, options=options) as writer:
        writer.write_table(table)
    return bytes(sink.getvalue().to_pybytes())


def load(data: bytes) -> Table:
    return pa.ipc.open_stream(data, options=pa.ipc.IpcReadOptions(use_threads=False)).read_all()


def to_numpy(column: Column) -> Array:
    return np.asarray(column.to_numpy(zero_copy_only=False))


def narrow(values: Array) -> Array:
    """Return the same numbers in the smallest type that holds them exactly."""
    if not len(values):
        return values
    low, high = values.min(), values.max()
    fitting = [
        kind for kind in (np.int8, np.int16, np.int32) if np.iinfo(kind).min <= low <= high <= np.iinfo(kind).max
    ]
    with np.errstate(over="ignore"):
        smaller = values.astype(fitting[0] if fitting else np.float32)
    return smaller if np.array_equal(smaller, values, equal_nan=bool(np.isnan(low))) else values


def encode(column: Column) -> tuple[Array, Column]:
    """Return each row's position among the column's distinct values (-1 for a null), and those values."""
    encoded = column if pa.types.is_dictionary(column.type) else pc.dictionary_encode(column)
    return to_numpy(encoded.indices.fill_null(-1)), encoded.dictionary


def stable_hash(texts: Column) -> Array:
    """Return a 64-bit hash of each string. Stored shards depend on it, so it must never change."""
    if not len(texts):
        return np.zeros(0, np.uint64)
    _, offset_buffer, data = texts.buffers()
    offsets = np.frombuffer(offset_buffer, np.int32, len(texts) + 1, texts.offset * 4)
    padded = bytes(data) + bytes(8)
    words = np.ndarray(len(padded) - 7, "<u8", padded, strides=(1,))
    position, left = offsets[:-1].astype(np.intp), np.diff(offsets)
    hashes: Array = mix(left.astype(np.uint64) * _GOLDEN ^ words[position] & _MASKS[left.clip(max=8)])
    rows = np.flatnonzero(left > 8)
    while len(rows):
        position[rows] += 8
        left[rows] -= 8
        hashes[rows] = mix(hashes[rows] ^ words[position[rows]] & _MASKS[left[rows].clip(max=8)])
        rows = rows[left[rows] > 8]
    return hashes


_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_MASKS = np.array([2 ** (8 * width) - 1 for width in range(9)], np.uint64)


def mix(state: Array) -> Array:
    """Apply SplitMix64's finaliser, in place."""
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        state ^= state >> np.uint64(shift)
        state *= np.uint64(factor)
    state ^= state >> np.uint64(31)
    return state
