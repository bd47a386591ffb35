"""What every kind of workbook yields. Rows and columns count from 0, at the cell A1."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

ADVICE = "Save it as CSV or Parquet."
Cell = tuple[int, int]


@dataclass
class Marks:
    """What a sheet's values do not show."""

    merged: dict[Cell, int] = field(default_factory=dict)  # a merged cell's last row, by its first cell
    errors: dict[Cell, str] = field(default_factory=dict)  # what a failed formula shows


@dataclass(frozen=True)
class Sheet:
    name: str
    hidden: bool
    rows: Callable[[], Iterable[list[Any]]]
    marks: Callable[[], Marks]


def calamine_rows(sheet: Any) -> Iterator[list[Any]]:
    if sheet.height:
        margin = [""] * sheet.start[1]  # calamine keeps empty rows above the table, but not columns beside it
        yield from (margin + row for row in sheet.iter_rows())
