"""Files kept as compressed chunks, so that any worker can read any range of them."""

import io
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any

import pyarrow as pa

from app.steps import Store

CHUNK_BYTES = 4 * 2**20


@dataclass(frozen=True)
class StoredFile:
    folder: str
    size: int
    name: str = ""  # the user's, for messages; never a path
    more: tuple["StoredFile", ...] = ()  # the other parts of the same table

    def read(self, store: Store, start: int, stop: int) -> bytes:
        stop = min(stop, self.size)
        indices = range(start // CHUNK_BYTES, -(-stop // CHUNK_BYTES))
        found = store.get(self.folder, map(str, indices))
        pieces = []
        for index in indices:
            offset = index * CHUNK_BYTES
            chunk = pa.decompress(found[str(index)], min(CHUNK_BYTES, self.size - offset), "lz4")
            pieces.append(memoryview(chunk)[max(start - offset, 0) : stop - offset])
        return b"".join(pieces)

    def chunks(self, store: Store) -> Iterator[bytes]:
        return (self.read(store, start, start + CHUNK_BYTES) for start in range(0, self.size, CHUNK_BYTES))

    def open(self, store: Store) -> io.BufferedReader:
        return io.BufferedReader(_Reader(store, self), CHUNK_BYTES)


def part_folder(field: str, index: int) -> str:
    return f"{field}/part/{index}" if index else field


def as_one(parts: Sequence[StoredFile]) -> StoredFile:
    return replace(parts[0], more=tuple(parts[1:]))


class FileWriter:
    """Stores one chunk in another thread while it gathers and compresses the next."""

    def __init__(self, store: Store, folder: str, name: str = "") -> None:
        self._store, self._folder, self._name = store, folder, name
        self._pending = bytearray()
        self._thread = ThreadPoolExecutor(1)
        self._storing: Future[None] | None = None
        self._chunks = 0
        self.size = 0

    def write(self, data: bytes | memoryview) -> None:
        self._pending += data
        self.size += len(data)
        while len(self._pending) >= CHUNK_BYTES:
            self._flush()

    def close(self) -> StoredFile:
        if self._pending:
            self._flush()
        self._wait()
        self._thread.shutdown()
        return StoredFile(self._folder, self.size, self._name)

    def _flush(self) -> None:
        chunk = pa.compress(self._pending[:CHUNK_BYTES], "lz4", asbytes=True)
        del self._pending[:CHUNK_BYTES]
        self._wait()
        self._storing = self._thread.submit(self._store.put, {(self._folder, str(self._chunks)): chunk})
        self._chunks += 1

    def _wait(self) -> None:
        if self._storing:
            self._storing.result()


class _Reader(io.RawIOBase):
    def __init__(self, store: Store, file: StoredFile) -> None:
        self._store, self._file, self._position = store, file, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        origins = {io.SEEK_SET: 0, io.SEEK_CUR: self._position, io.SEEK_END: self._file.size}
        self._position = max(0, origins[whence] + offset)
        return self._position

    def readinto(self, buffer: Any) -> int:
        if self._position >= self._file.size:
            return 0
        data = self._file.read(self._store, self._position, self._position + len(buffer))
        buffer[: len(data)] = data
        self._position += len(data)
        return len(data)
