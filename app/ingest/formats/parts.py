"""Several files as one table. Their columns are matched by name, and their lines are counted on from part to part."""

import hashlib
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from urllib.parse import unquote

import pyarrow as pa

from app.errors import InvalidError, Notice, quote, quote_all, spec_field
from app.ingest.formats.batches import Batch, Heading
from app.ingest.formats.delimited import DelimitedSource
from app.ingest.formats.json_lines import JsonLinesSource
from app.ingest.formats.packed import naming
from app.ingest.formats.parquet import ParquetSource
from app.limits import MAX_COLUMNS, require
from app.steps import Store
from app.storage.files import StoredFile
from app.text import fold

FileSource = DelimitedSource | JsonLinesSource | ParquetSource


@dataclass(frozen=True)
class Part:
    name: str
    source: FileSource
    lines_before: int
    # For each column of the table: its position in this part, or the one value that it has here.
    columns: tuple[int | str | None, ...]

    def read(self, store: Store, block: int, numeric: Mapping[int, bool]) -> Iterator[Batch]:
        origins = {position: self.columns[position] for position in numeric}
        wanted = {origin: numeric[position] for position, origin in origins.items() if isinstance(origin, int)}
        with naming(self.name):
            for batch in self.source.read(store, block, wanted or {0: False}):
                columns = {
                    position: batch.columns[origin]
                    if isinstance(origin, int)
                    else pa.repeat(pa.scalar(origin, pa.string()), len(batch.lines))
                    for position, origin in origins.items()
                }
                yield Batch(columns, batch.lines + self.lines_before)


@dataclass(frozen=True)
class PartsSource:
    heading: Heading
    parts: tuple[Part, ...]

    @property
    def rows(self) -> int:
        return sum(part.source.rows for part in self.parts)

    @property
    def blocks(self) -> int:
        return sum(part.source.blocks for part in self.parts)

    def read(self, store: Store, block: int, numeric: Mapping[int, bool]) -> Iterator[Batch]:
        for part in self.parts:
            if block < part.source.blocks:
                return part.read(store, block, numeric)
            block -= part.source.blocks
        raise IndexError(block)


def join(store: Store, opened: list[tuple[StoredFile, FileSource]]) -> PartsSource:
    _refuse_copies(store, [file for file, _ in opened])
    names: dict[str, str] = {}
    origins: list[dict[str, int | str | None]] = []
    for file, source in opened:
        with naming(file.name):
            own = _positions(source.heading)
        in_folders = {key: value for key, value in folder_values(file.name).items() if fold(key) not in own}
        origins.append({**own, **{fold(key): value for key, value in in_folders.items()}})
        for name in (*(source.heading.names[position] for position in own.values()), *in_folders):
            names.setdefault(fold(name), name)
        require(len(names), MAX_COLUMNS, "columns", "Export only the columns that you need.")

    parts, lines = [], 0
    for (file, source), origin in zip(opened, origins, strict=True):
        # JSON leaves out a field that no row of the part has.
        if len(origin) < len(names) and not (isinstance(source, JsonLinesSource) and 2 * len(origin) > len(names)):
            lacking = [key for key in names if key not in origin]
            other = next(each.name for (each, _), has in zip(opened, origins, strict=True) if lacking[0] in has)
            raise InvalidError(
                "mismatched_parts",
                f"The parts {quote(file.name)} and {quote(other)} have different columns: the first lacks "
                f"{quote_all(names[key] for key in lacking)}. Each part needs a header with the same names. "
                f"Send exposures as {spec_field('assignments')}.",
            )
        parts.append(Part(file.name, source, lines, tuple(origin.get(key) for key in names)))
        lines += source.rows if isinstance(source, ParquetSource) else source.last_line

    headings = [part.source.heading for part in parts]
    point_is_decimal = all(heading.point_is_decimal for heading in headings)
    heading = Heading(tuple(names.values()), f"combined {headings[0].place}", point_is_decimal, _notices(parts))
    return PartsSource(heading, tuple(parts))


def _positions(heading: Heading) -> dict[str, int]:
    positions: dict[str, int] = {}
    for position, name in enumerate(heading.names):
        named = name.strip() and not name.startswith(("Unnamed: ", "__index_level_"))
        if named and positions.setdefault(fold(name), position) != position:
            raise InvalidError("invalid_header", f"Two columns are called {quote(name)}. Rename one.")
    return positions


def folder_values(name: str) -> dict[str, str | None]:
    """Spark and Hive move a column into the folders' names: "arm=control/part-0.parquet"."""
    pairs = (folder.split("=", 1) for folder in name.replace("\\", "/").split("/")[:-1] if "=" in folder[1:])
    return {unquote(key): None if value == "__HIVE_DEFAULT_PARTITION__" else unquote(value) for key, value in pairs}


def _refuse_copies(store: Store, files: list[StoredFile]) -> None:
    """A part that is sent twice would double its events."""
    sizes = Counter(file.size for file in files)
    seen: dict[bytes, StoredFile] = {}
    for file in files:
        if sizes[file.size] > 1:
            digest = hashlib.sha256(repr(folder_values(file.name)).encode())
            for chunk in file.chunks(store):
                digest.update(chunk)
            if (first := seen.setdefault(digest.digest(), file)) is not file:
                raise InvalidError(
                    "mismatched_parts", f"The parts {quote(first.name)} and {quote(file.name)} are the same. Send one."
                )


def _notices(parts: list[Part]) -> tuple[Notice, ...]:
    """Return one notice of each kind, however many parts have it."""
    found: dict[str, list[tuple[str, str]]] = defaultdict(list)
    for part in parts:
        for notice in part.source.heading.notices:
            found[notice.code].append((part.name, notice.marked))
    notices = []
    for code, [(name, message), *others] in found.items():
        likewise = f" Likewise in {quote_all(name for name, _ in others)}." if others else ""
        notices.append(Notice(code, f"In the part {quote(name)}: {message}{likewise}"))
    return tuple(notices)
