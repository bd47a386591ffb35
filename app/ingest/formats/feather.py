"""Arrow's own format, as a file (Feather) or a stream. It is written out as Parquet, and then read as that."""

import io
import struct
from collections.abc import Iterator
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from app.errors import InvalidError
from app.ingest.formats.packed import CountedSink, refusing_damage
from app.limits import MAX_COLUMNS, Allowance, require
from app.steps import Store
from app.storage.files import FileWriter, StoredFile

_FILE, _STREAM = b"ARROW1\0\0", b"\xff\xff\xff\xff"
ARROW_MAGICS = (_FILE, _STREAM)
GROUP_BYTES = 32 * 2**20


def as_parquet(store: Store, file: StoredFile, allowance: Allowance) -> StoredFile:
    sink = CountedSink(FileWriter(store, f"{file.folder}/parquet"), allowance)
    with refusing_damage(pa.ArrowException, struct.error):
        is_file = file.read(store, 0, 8) == _FILE
        # Arrow unpacks a whole batch at once, so its size must be known first.
        unpacked = 0
        for message in _file_messages(store, file) if is_file else _stream_messages(store, file):
            unpacked += _unpacked_size(message)
            allowance.require(unpacked)
        stream = file.open(store)
        options = pa.ipc.IpcReadOptions(use_threads=False)
        reader = (pa.ipc.open_file if is_file else pa.ipc.open_stream)(stream, options=options)
        require(len(reader.schema), MAX_COLUMNS, "columns", "Export only the columns that you need.")
        batches = map(reader.get_batch, range(reader.num_record_batches)) if is_file else reader
        schema = pa.schema(map(_writable, reader.schema))
        with pq.ParquetWriter(sink, schema, compression="none") as writer:
            for group in _groups(batches):
                writer.write_table(pa.Table.from_batches(group).cast(schema))
        if not is_file and stream.read(1):
            raise _joined()
    return sink.writer.close()


def _writable(field: Any) -> Any:
    """Polars keeps text and categories as views, which Parquet's writer does not always take."""
    kind = field.type
    if pa.types.is_dictionary(kind):
        kind = pa.dictionary(kind.index_type, _writable(pa.field("", kind.value_type)).type, kind.ordered)
    elif pa.types.is_struct(kind):
        kind = pa.struct(map(_writable, kind))
    elif pa.types.is_large_list(kind) or pa.types.is_list(kind) or pa.types.is_fixed_size_list(kind):
        kind = pa.large_list(_writable(kind.value_field))
    elif pa.types.is_string_view(kind):
        kind = pa.large_string()
    elif pa.types.is_binary_view(kind):
        kind = pa.large_binary()
    return field.with_type(kind)


def _groups(batches: Any) -> Iterator[list[Any]]:
    group, size = [], 0
    for batch in batches:
        batch.validate(full=True)
        group.append(batch)
        size += batch.get_total_buffer_size()
        if size >= GROUP_BYTES:
            yield group
            group, size = [], 0
    if group:
        yield group


def _stream_messages(store: Store, file: StoredFile) -> Iterator[Any]:
    yield from pa.ipc.MessageReader.open_stream(_Bounded(file.open(store), file.size))


def _file_messages(store: Store, file: StoredFile) -> Iterator[Any]:
    length, magic = struct.unpack("<i6s", file.read(store, max(0, file.size - 10), file.size))
    start = file.size - 10 - length
    if magic != _FILE[:6] or not 0 < start < file.size:
        raise ValueError("the footer is missing")
    footer = _Flatbuffer(file.read(store, start, file.size))
    blocks = [*footer.structs(2, "<qi4xq"), *footer.structs(3, "<qi4xq")]
    if blocks and start - max(map(sum, blocks)) > 64:  # the last footer lists only its own file's batches
        raise _joined()
    stream = file.open(store)
    for offset, _, _ in blocks:
        stream.seek(offset)
        yield pa.ipc.read_message(_Bounded(stream, file.size))


class _Bounded(io.RawIOBase):
    """Python would set aside as much memory as a damaged length asks for."""

    def __init__(self, stream: io.BufferedReader, size: int) -> None:
        self._stream, self._size = stream, size

    def readable(self) -> bool:
        return True

    def read(self, size: int = -1) -> bytes:
        return self._stream.read(min(size, self._size))


def _unpacked_size(message: Any) -> int:
    """Read the size from the header, as Arrow's Message.fbs lays it out, since pyarrow does not show it."""
    if message.type not in ("record batch", "dictionary"):
        return 0
    batch = _Flatbuffer(message.metadata.to_pybytes()).table(2)
    if message.type == "dictionary":
        batch = batch.table(1)
    cells = sum(max(length, 0) for length, _ in batch.structs(1, "<qq"))  # a column of nulls takes no bytes
    if not batch.has(3):
        return max(cells, message.body.size)
    # A compressed buffer opens with its full length.
    sizes = [struct.unpack_from("<q", message.body, offset)[0] for offset, size in batch.structs(2, "<qq") if size]
    return max(cells, sum(max(size, 0) for size in sizes))


class _Flatbuffer:
    """A table, whose fields are known by number."""

    def __init__(self, data: bytes, pointer: int = 0) -> None:
        self._data = data
        self._start = pointer + self._number("<I", pointer)

    def has(self, field: int) -> bool:
        return self._place(field) != self._start

    def table(self, field: int) -> "_Flatbuffer":
        return _Flatbuffer(self._data, self._place(field))

    def structs(self, field: int, layout: str) -> list[tuple[int, ...]]:
        if not self.has(field):
            return []
        start = self._place(field) + self._number("<I", self._place(field))
        size = self._number("<I", start) * struct.calcsize(layout)
        return list(struct.iter_unpack(layout, self._data[start + 4 : start + 4 + size]))

    def _place(self, field: int) -> int:
        index, slot = self._start - self._number("<i", self._start), 4 + 2 * field
        return self._start + (self._number("<H", index + slot) if slot < self._number("<H", index) else 0)

    def _number(self, layout: str, position: int) -> int:
        return int(struct.unpack_from(layout, self._data, position)[0])


def _joined() -> InvalidError:
    return InvalidError("unreadable_file", "The file is several Arrow files joined end to end. Send each as a part.")
