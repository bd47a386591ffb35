"""Defines the batches that every file format yields, and how a place in a file is named."""

from dataclasses import dataclass

from app.errors import InvalidError, Notice, counted, in_spec, quote
from app.stats.arrays import Array
from app.storage.arrow import Column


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


@dataclass(frozen=True, order=True)
class CellLocation:
    """A cell worth pointing the user to."""

    line: int  # 0 for a value in the spec
    place: str
    column: str
    text: str

    @property
    def in_spec(self) -> bool:
        return self.line == 0

    def __str__(self) -> str:
        if self.in_spec:
            return f"{in_spec('first_period')}: {quote(self.text)}"
        return f"Column {quote(self.column)}, {self.place} {self.line:,}: {quote(self.text)}"


@dataclass(frozen=True)
class Cells:
    """One column of a batch, able to say where a value came from."""

    name: str
    values: Column
    lines: Array
    place: str

    def first(self, where: Array) -> CellLocation | None:
        if not where.any():
            return None
        row = int(where.argmax())
        try:
            value = self.values[row].as_py()
        except (OverflowError, ValueError):  # a time that Python's calendar does not reach
            value = self.values[row].cast("string").as_py()
        return CellLocation(int(self.lines[row]), self.place, self.name, "" if value is None else str(value))

    def refuse(self, where: Array, code: str, complaint: str) -> None:
        if location := self.first(where):
            raise InvalidError(code, f"{location} {complaint}{how_many(int(where.sum()), self.lines, self.place)}")


def how_many(count: int, lines: Array, place: str) -> str:
    """Say how common a fault is. Reading stops at the first batch that has one, so its lines are named."""
    return f" There are {counted(count, 'such row')} in {place}s {lines[0]:,} to {lines[-1]:,}." if count > 1 else ""


MISSING_SPELLINGS = ["", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "null", "NULL", "None", "\\N", "\\\\N"]
