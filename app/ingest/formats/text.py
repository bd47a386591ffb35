"""Text in any encoding, as UTF-8 with line feeds."""

import codecs
import io

from app.errors import InvalidError, in_spec, quote
from app.steps import Store
from app.storage.files import FileWriter, StoredFile

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


class NotUtf8Error(Exception):
    def __init__(self, line: int) -> None:
        super().__init__(line)
        self.line = line  # the first that is not UTF-8


def decode(data: bytes, first_line: int) -> str:
    try:
        return data.decode()
    except UnicodeDecodeError as error:
        raise NotUtf8Error(first_line + data.count(b"\n", 0, error.start)) from None


def evident_encoding(head: bytes, stated: str | None) -> str | None:
    """A byte-order mark overrules the stated encoding. Without either, a NUL in the first character means UTF-16."""
    encoding = next((name for mark, name in _MARKS.items() if head.startswith(mark)), stated)
    if encoding is None and b"\0" in head[:2]:
        return "utf-16-be" if head[0] == 0 else "utf-16-le"
    return encoding


def as_utf8(store: Store, file: StoredFile, encoding: str | None) -> StoredFile:
    """Return the file itself if it looks like UTF-8 already, else a converted copy."""
    head = file.read(store, 0, 2**16)
    encoding = evident_encoding(head, encoding)
    if encoding is None and b"\0" in head:
        line = head.count(b"\n", 0, head.index(0)) + 1
        raise InvalidError(
            "unreadable_file",
            "The file is not text, nor in a known format. Upload CSV, TSV, Parquet, Feather, JSON, xlsx, xls or ods. "
            f"If it is text, remove its NUL bytes; the first is on line {line:,}.",
        )
    encoding = _canonical_name(encoding or "utf-8")
    if encoding == "utf-8" and (b"\n" in head or b"\r" not in head):
        return file
    return transcode(store, file, encoding)


def has_utf8(store: Store, file: StoredFile) -> bool:
    return any(not chunk.decode(errors="ignore").isascii() for chunk in file.chunks(store))


def transcode(store: Store, file: StoredFile, encoding: str) -> StoredFile:
    decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)(), translate=True)
    writer, line = FileWriter(store, f"{file.folder}/{encoding}"), 1
    try:
        for chunk in file.chunks(store):
            text = decoder.decode(chunk)
            writer.write(text.encode())
            line += text.count("\n")
        writer.write(decoder.decode(b"", final=True).encode())
    except UnicodeError as error:
        if isinstance(error, UnicodeDecodeError):
            line += error.object[: error.start].count(b"\n")
        raise wrong_encoding(encoding, line) from None
    return writer.close()


def wrong_encoding(encoding: str, line: int) -> InvalidError:
    return InvalidError(
        "wrong_encoding",
        f"Line {line:,} is not valid {encoding}. Save the file as UTF-8, or name its {in_spec('encoding')}.",
    )


def _canonical_name(encoding: str) -> str:
    try:
        "a".encode(encoding)  # also refuses the codecs that are not text encodings
    except (LookupError, UnicodeError):
        raise InvalidError("wrong_encoding", f"The encoding {quote(encoding)} is not known.") from None
    return codecs.lookup(encoding).name
