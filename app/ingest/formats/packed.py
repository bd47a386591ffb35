"""Compressed files and archives, unpacked as a stream and only up to a limit."""

import bz2
import gzip
import io
import lzma
import posixpath
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import IO, Any
from xml.etree import ElementTree

import pyarrow as pa

from app.errors import InvalidError, Notice, counted, quote, quote_all
from app.ingest.formats.lakes import MAX_LOG_BYTES, outdated_files
from app.ingest.formats.parquet import PARQUET, joints
from app.limits import MAX_LAYERS, MAX_PARTS, Allowance, require, require_few_parts
from app.steps import Store
from app.storage.files import CHUNK_BYTES, FileWriter, StoredFile

ZIP = b"PK\x03\x04"
MAX_ENTRIES = 10 * MAX_PARTS  # folders and checksums are entries too

_COMPRESSIONS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](1AY&SY|\x17rE8P)": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
    rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18": lambda stream: pa.CompressedInputStream(stream, "zstd"),
    rb"\x04\x22\x4d\x18": lambda stream: pa.CompressedInputStream(stream, "lz4"),
}
_DAMAGE = (
    OSError,
    EOFError,
    RuntimeError,
    ValueError,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
    tarfile.TarError,
)
# What file managers, Spark and warehouses leave beside the data.
_CLUTTER = re.compile(
    r"(^|/)(__MACOSX|_temporary|_delta_log|\.[^/.][^/]*)/"
    r"|(^|/)((\.|~\$|_(success|started|committed|(common_)?metadata))[^/]*|thumbs\.db|desktop\.ini)$"
    r"|\.(crc|metadata)$|_\$folder\$$",
    re.IGNORECASE,
)
_NOTES = re.compile(
    r"(^|/)(readme|licen[cs]e)(\.\w+)?$|manifest(\.json)?$|-manifest\.csv$|\.(md|pdf|png|sql)$", re.IGNORECASE
)
_IN_HIDDEN_FOLDER = re.compile(r"(^|/)\.[^/.][^/]*/")


@contextmanager
def refusing_damage(*more: type[Exception]) -> Iterator[None]:
    damage: tuple[type[Exception], ...] = (*_DAMAGE, *more)
    try:
        yield
    except damage as error:
        raise InvalidError(
            "unreadable_file", f"The file is damaged, cut short or encrypted: {quote(error, 200)}. Export it again."
        ) from None


@contextmanager
def naming(part: str) -> Iterator[None]:
    """Say which part an error is in."""
    try:
        yield
    except InvalidError as error:
        if not part or error.message.startswith("In the part "):
            raise
        raise InvalidError(error.code, f"In the part {quote(part)}: {error.marked}") from None


def zipped_workbook(store: Store, file: StoredFile) -> str | None:
    """Return the kind of workbook, if this is a zip file that is one."""
    if file.read(store, 0, 4) != ZIP:
        return None
    with refusing_damage(), zipfile.ZipFile(file.open(store)) as archive:
        names, book = set(archive.namelist()), workbook_path(archive)
    if book.endswith(".bin"):
        raise InvalidError("unreadable_file", "The workbook is in the binary format xlsb. Save it as xlsx or CSV.")
    return "xlsx" if book else "ods" if {"mimetype", "content.xml"} <= names else None


def workbook_path(archive: zipfile.ZipFile) -> str:
    """Return the main part of an Office file, in lower case, or nothing. It need not be at the usual path."""
    entries = {entry.filename.lower().replace("\\", "/"): entry for entry in archive.infolist()}
    stated = []
    if (links := entries.get("_rels/.rels")) and links.file_size < 2**20:
        with refusing_damage(ElementTree.ParseError, LookupError):
            found = ElementTree.fromstring(archive.read(links))
        stated = [each.get("Target", "") for each in found if each.get("Type", "").endswith("/officeDocument")]
    paths = [posixpath.normpath(f"/{each.lower()}").lstrip("/") for each in stated]
    return next((path for path in (*paths, "xl/workbook.xml", "xl/workbook.bin") if path in entries), "")


class Unpacker:
    """Finds the plain files in an upload. Each is stored under a number, whatever its name."""

    def __init__(self, store: Store, upload: StoredFile) -> None:
        self._store, self._upload = store, upload
        self._copies = 0
        self._notes: list[str] = []
        self.allowance = Allowance(sum(part.size for part in (upload, *upload.more)))
        self.notices: list[Notice] = []

    def files(self) -> list[StoredFile]:
        sent = [self._upload, *self._upload.more]
        found: list[StoredFile] = []
        for index in self._data_among([part.name for part in sent], lambda each: sent[each].open(self._store)):
            name = sent[index].name or f"number {index + 1}" if len(sent) > 1 else ""
            for file in self._unpack(StoredFile(sent[index].folder, sent[index].size, name), 0):
                found.append(file)
                require_few_parts(len(found))
        if self._notes:
            self.notices.append(Notice("skipped_files", f"Did not read {quote_all(self._notes)} as data."))
        return found

    def _data_among(self, names: list[str], opener: Callable[[int], Any]) -> list[int]:
        """A file on its own is data, whatever it is called."""
        names = [name.replace("\\", "/") for name in names]
        outdated = outdated_files(names, lambda index: self._read_log(opener(index)))
        kept = [index for index, name in enumerate(names) if not _CLUTTER.search(name)]
        kept = kept or [index for index, name in enumerate(names) if not name.startswith("__MACOSX")]
        hidden = {index for index, name in enumerate(names) if _IN_HIDDEN_FOLDER.search(name)} - {*kept} - outdated
        self._notes += [names[index] for index in sorted(hidden)]
        if count := len(outdated.intersection(kept)):
            message = f"Read the Delta table's latest version, and not {counted(count, 'file')} outside it."
            self.notices.append(Notice("outdated_files", message))
        kept = [index for index in kept if index not in outdated]
        data = [index for index in kept if not _NOTES.search(names[index])] or kept
        self._notes += [names[index] for index in sorted({*kept} - {*data})]
        require_few_parts(len(data))
        return data

    def _read_log(self, stream: IO[bytes]) -> bytes:
        with stream:
            data = stream.read(MAX_LOG_BYTES + 1)
        require(len(data), MAX_LOG_BYTES, "bytes in a file of a Delta log", "Export the table as plain Parquet.")
        self.allowance.spend(len(data))
        return data

    def _unpack(self, file: StoredFile, layers: int) -> Iterator[StoredFile]:
        with naming(file.name):
            inner = self._contents(file)
            if inner is None:
                yield file
                return
            require(layers + 1, MAX_LAYERS, "layers of packing", "Unpack it first.")
            for each in inner:
                yield from self._unpack(each, layers + 1)

    def _contents(self, file: StoredFile) -> Iterator[StoredFile] | None:
        head = file.read(self._store, 0, 512)
        for magic, opener in _COMPRESSIONS.items():
            if re.match(magic, head):
                return self._decompress(file, opener)
        if head.startswith((ZIP, b"PK\x05\x06")) and not zipped_workbook(self._store, file):
            return self._unzip(file)
        if head[257:265] in (b"ustar\x0000", b"ustar  \x00"):
            return self._untar(file)
        if head.startswith(PARQUET) and (starts := joints(self._store, file)):
            return self._separate(file, starts)
        return None

    def _decompress(self, file: StoredFile, opener: Callable[[IO[bytes]], Any]) -> Iterator[StoredFile]:
        with refusing_damage(), opener(file.open(self._store)) as stream:
            yield self._copy(stream, file.name)

    def _unzip(self, file: StoredFile) -> Iterator[StoredFile]:
        with refusing_damage(), zipfile.ZipFile(file.open(self._store)) as archive:
            require(len(archive.infolist()), MAX_ENTRIES, "entries", "Pack only the data.")
            files = [entry for entry in archive.infolist() if not entry.filename.endswith("/")]
            data = self._data_among([entry.filename for entry in files], lambda each: archive.open(files[each]))
            entries = [files[index] for index in data]
            self.allowance.require(sum(entry.file_size for entry in entries))
            for entry in entries:
                with archive.open(entry) as member:
                    yield self._copy(member, entry.filename)

    def _untar(self, file: StoredFile) -> Iterator[StoredFile]:
        with refusing_damage(), tarfile.open(fileobj=file.open(self._store), mode="r:") as archive:
            entries = []
            for count, entry in enumerate(archive, 1):
                require(count, MAX_ENTRIES, "entries", "Pack only the data.")
                if entry.isfile():
                    entries.append(entry)
            names = [entry.name for entry in entries]
            for index in self._data_among(names, lambda each: archive.extractfile(entries[each])):
                self.allowance.require(entries[index].size)
                yield self._copy(archive.extractfile(entries[index]), entries[index].name)

    def _separate(self, file: StoredFile, starts: list[int]) -> Iterator[StoredFile]:
        message = f"The file is {len(starts) + 1:,} Parquet files joined end to end. All were read."
        self.notices.append(Notice("joined_files", message))
        stream = file.open(self._store)
        for number, stop in enumerate([*starts, file.size], 1):
            yield self._copy(stream, f"{file.name} number {number}".lstrip(), stop - stream.tell())

    def _copy(self, stream: Any, name: str, most: int = 2**62) -> StoredFile:
        self._copies += 1
        require(self._copies, MAX_LAYERS * MAX_PARTS, "files inside it", "Export fewer, larger ones.")
        writer = FileWriter(self._store, f"{self._upload.folder}/unpacked/{self._copies}", name)
        while data := stream.read(min(CHUNK_BYTES, most - writer.size)):
            self.allowance.spend(len(data))
            writer.write(data)
        return writer.close()


class CountedSink(io.RawIOBase):
    """A converted copy may be far larger than its source, so what is written counts against the allowance."""

    def __init__(self, writer: FileWriter, allowance: Allowance) -> None:
        self.writer, self._allowance = writer, allowance

    def writable(self) -> bool:
        return True

    def write(self, data: Any) -> int:
        self._allowance.spend(len(data))
        self.writer.write(memoryview(data))
        return len(data)
