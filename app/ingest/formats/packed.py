"""Gzip and zip, unpacked as a stream and only up to a limit."""

import gzip
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from io import BufferedIOBase
from typing import IO

from app.errors import InvalidError, quote
from app.ingest.limits import MAX_PACKING, MAX_UNPACKED_BYTES, UNPACKED_ALLOWANCE, require
from app.ingest.store import CHUNK_BYTES, FileWriter, StoredFile
from app.steps import Store

ZIP, GZIP = b"PK\x03\x04", b"\x1f\x8b"


@contextmanager
def refusing_damage() -> Iterator[None]:
    try:
        yield
    except (OSError, EOFError, zlib.error, zipfile.BadZipFile, RuntimeError, ValueError) as error:
        raise InvalidError(
            "unreadable_file", f"The file is damaged, cut short or encrypted: {quote(error, 200)}. Export it again."
        ) from None


def is_workbook(store: Store, file: StoredFile) -> bool:
    if file.read(store, 0, 4) != ZIP:
        return False
    with refusing_damage(), zipfile.ZipFile(file.open(store)) as archive:
        return "xl/workbook.xml" in archive.namelist()


def unpacked(store: Store, file: StoredFile) -> StoredFile:
    """The file inside, if this is a gzip file or a zip file of one; else the file itself."""
    head = file.read(store, 0, 4)
    if head.startswith(GZIP):
        with refusing_damage(), gzip.GzipFile(fileobj=file.open(store)) as stream:
            return _copy(store, file, stream)
    if head != ZIP or is_workbook(store, file):
        return file
    with refusing_damage(), zipfile.ZipFile(file.open(store)) as archive:
        names = [name for name in archive.namelist() if not name.endswith("/") and not name.startswith("__MACOSX")]
        if len(names) != 1:
            raise InvalidError("unreadable_file", f"The zip file holds {len(names):,} files. Upload one, or an xlsx.")
        with archive.open(names[0]) as member:
            return _copy(store, file, member)


def _copy(store: Store, file: StoredFile, stream: IO[bytes] | BufferedIOBase) -> StoredFile:
    limit = min(MAX_UNPACKED_BYTES, max(UNPACKED_ALLOWANCE, MAX_PACKING * file.size))
    writer = FileWriter(store, f"{file.folder}/unpacked")
    while data := stream.read(CHUNK_BYTES):
        require(writer.size + len(data), limit, "bytes when unpacked", "Upload it unpacked, or as Parquet.")
        writer.write(data)
    return writer.close()
