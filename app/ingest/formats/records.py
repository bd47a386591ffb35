"""Where the records of a delimited file begin and end, quotes taken into account."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from app.errors import InvalidError
from app.ingest.formats.batches import Heading
from app.ingest.formats.text import decode
from app.limits import MAX_LINE_BYTES
from app.stats.arrays import Array
from app.steps import Store
from app.storage.files import FileWriter, StoredFile

# The first block is small, as it is also read to learn what the columns hold.
FIRST_BLOCK_BYTES = 2 * MAX_LINE_BYTES
BLOCK_BYTES = 32 * 2**20
BLOCK_LINES = 1_500_000


@dataclass(frozen=True)
class Block:
    start: int
    stop: int
    first_line: int
    lines: int
    headers: int = 0  # copies of the header among them


@dataclass(frozen=True)
class TextSource:
    """A text file that has been cut into blocks."""

    file: StoredFile
    heading: Heading
    spans: tuple[Block, ...]

    @property
    def rows(self) -> int:
        return sum(block.lines for block in self.spans)

    @property
    def blocks(self) -> int:
        return len(self.spans)

    @property
    def last_line(self) -> int:
        return self.spans[-1].first_line + self.spans[-1].lines - 1 if self.spans else 0


@dataclass(frozen=True)
class Grammar:
    """RFC 4180, and the bare quotes inside unquoted fields that people type."""

    delimiter: str
    backslashes: bool = False  # they escape a quote, in place of doubling it

    @property
    def quoted(self) -> str:
        """Return the pattern of what stands between a field's quotes."""
        return r'(?:[^"\\]|\\[\s\S])*' if self.backslashes else '(?:[^"]|"")*'

    @cached_property
    def record(self) -> str:
        delimiter = re.escape(self.delimiter)
        field = rf'(?:"{self.quoted}" *|[^"\r\n{delimiter}][^\r\n{delimiter}]*|)'
        return rf"{field}(?:{delimiter}{field})*\r*\n"

    def matches(self, data: bytes) -> Iterator[re.Match[bytes]]:
        """Return the well-formed records at the start of `data`."""
        # Possessive, as backtracking could only find a wrong reading.
        pattern = re.compile(self.record.replace(self.quoted, self.quoted.replace("]|", "]++|") + "+").encode())
        position = 0
        while match := pattern.match(data, position):
            position = match.end()
            yield match

    def whole_records(self, data: bytes) -> int:
        """Return the length of the whole, well-formed records at the start of `data`."""
        length = data.rfind(b"\n") + 1
        if b'"' not in data:
            return length
        as_array = pa.array([data[:length]], pa.large_binary())
        if pc.match_substring_regex(as_array, rf"\A(?:{self.record})*\z")[0].as_py():
            return length
        return max((match.end() for match in self.matches(data)), default=0)

    def record_lines(self, data: bytes) -> Array:
        """Count how many lines come before each record."""
        spans = [match.group().count(b"\n") for match in self.matches(data)]
        return np.cumsum([0, *spans[:-1]])


def read_lines(store: Store, file: StoredFile, start: int, stop: int) -> bytes:
    """Return a range of the file, whose last line ends like every other."""
    data = file.read(store, start, stop)
    return data + b"\n" if stop >= file.size and not data.endswith(b"\n") else data


def without_header(data: bytes, header: bytes) -> tuple[bytes, int]:
    """Files that were joined end to end each bring their header. Its copies become empty lines, and are counted."""
    return re.subn(rb"(?m)^(?:\xef\xbb\xbf)?%b\r*$" % re.escape(header), b"", data)


def with_doubled_quotes(store: Store, file: StoredFile, delimiter: str) -> StoredFile | None:
    """Return a copy in RFC 4180, if the whole file is well formed with backslashes as its escapes, and has some."""
    grammar = Grammar(delimiter, backslashes=True)
    field = re.compile(rf'(?<![^\n{re.escape(delimiter)}])"{grammar.quoted}+"'.encode())

    def doubled(match: re.Match[bytes]) -> bytes:
        return b"\\".join(piece.replace(b'\\"', b'""') for piece in match[0].split(b"\\\\"))

    writer, start, changed = FileWriter(store, f"{file.folder}/quotes"), 0, False
    while start < file.size:
        data = read_lines(store, file, start, start + FIRST_BLOCK_BYTES)
        if not (length := grammar.whole_records(data)):
            break
        records = field.sub(doubled, data[:length])
        changed |= records != data[:length]
        writer.write(records)
        start += length
    copy = writer.close()
    return copy if changed and start >= file.size else None


def cut_blocks(
    store: Store, file: StoredFile, grammar: Grammar | None, span: range, line: int, header: bytes = b""
) -> Iterator[Block]:
    """Cut the file into runs of whole records, so that each can be parsed alone. With no grammar, each line is one."""
    start, size = span.start, FIRST_BLOCK_BYTES
    while start < span.stop:
        data = read_lines(store, file, start, min(start + size, span.stop))
        length = grammar.whole_records(data) if grammar else data.rfind(b"\n") + 1
        lines = int(np.count_nonzero(np.frombuffer(data, np.uint8, length) == ord("\n")))
        _refuse_long_lines(data, line)
        if not data.isascii():
            decode(data[:length], line)
        if length < len(data) and (start + size >= span.stop or len(data) - length > MAX_LINE_BYTES):
            raise InvalidError(
                "malformed_row",
                f"Line {line + lines:,} has a quote that is never closed, or text after a closing quote. "
                'Close it, and double any quote inside a quoted field ("").',
            )
        headers = without_header(data[:length], header)[1] if header and header in data else 0
        yield Block(start, start + length, line, lines, headers)
        start, line = start + length, line + lines
        size = max(FIRST_BLOCK_BYTES, min(BLOCK_BYTES, BLOCK_LINES * length // max(lines, 1)))


def _refuse_long_lines(data: bytes, first_line: int) -> None:
    start = 0
    while len(data) - start > MAX_LINE_BYTES:
        end = data.rfind(b"\n", start, start + MAX_LINE_BYTES + 1)
        if end < 0:
            line = first_line + data.count(b"\n", 0, start)
            raise InvalidError(
                "limit_exceeded",
                f"Line {line:,} is longer than {MAX_LINE_BYTES:,} bytes, the limit. Check the line endings.",
            )
        start = end + 1
