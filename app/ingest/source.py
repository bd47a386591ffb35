"""What every file format offers, and how a place in a file is named."""

import unicodedata
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Protocol

from app.errors import InvalidError, Notice, quote
from app.ingest.arrow import Column
from app.ingest.store import Store
from app.stats.arrays import Array


@dataclass(frozen=True)
class Batch:
    columns: dict[int, Column]  # by position in the header
    lines: Array  # where each row stands in the file


@dataclass(frozen=True)
class Heading:
    names: tuple[str, ...]
    place: str = "line"  # or "row", in a file without lines
    # Whether "1.234" is a decimal for certain. Semicolon files come from places where it need not be.
    point_is_decimal: bool = True
    notices: tuple[Notice, ...] = ()  # about choices made in opening the file


class Source(Protocol):
    @property
    def heading(self) -> Heading: ...

    @property
    def rows(self) -> int: ...

    @property
    def blocks(self) -> int: ...

    def read(self, store: Store, block: int, numeric: Mapping[int, bool]) -> Iterator[Batch]:
        """The given columns. One marked numeric may arrive as numbers, if it is plainly that."""


@dataclass(frozen=True, order=True)
class Sighting:
    """A cell worth pointing the user to."""

    line: int
    place: str
    column: str
    text: str

    def __str__(self) -> str:
        if not self.line:
            return f'"first_period" in the spec: {quote(self.text)}'
        return f"Column {quote(self.column)}, {self.place} {self.line:,}: {quote(self.text)}"


@dataclass(frozen=True)
class Cells:
    """One column of a batch, able to say where a value came from."""

    name: str
    values: Column
    lines: Array
    place: str

    def first(self, where: Array) -> Sighting | None:
        if not where.any():
            return None
        row = int(where.argmax())
        value = self.values[row].as_py()
        return Sighting(int(self.lines[row]), self.place, self.name, "" if value is None else str(value))

    def refuse(self, where: Array, code: str, complaint: str) -> None:
        if sighting := self.first(where):
            raise InvalidError(code, f"{sighting} {complaint}")


def fold(label: str) -> str:
    """What is left of a header or a label once letter case, stray spaces and Unicode's variants are set aside."""
    return " ".join(unicodedata.normalize("NFKC", label).split()).casefold()
