"""Finding the header among the title rows and blank rows above it."""

from collections.abc import Sequence
from typing import NamedTuple

from app.ingest.source import fold

HEADER_SEARCH_ROWS = 50


class HeaderScore(NamedTuple):
    """The header names the unit column. Failing that, the fullest row is the one to complain about."""

    names_unit: bool
    filled_cells: int


def header_score(cells: Sequence[str], unit_column: str) -> HeaderScore:
    names = [fold(cell) for cell in cells if cell.strip()]
    return HeaderScore(len(names) > 1 and fold(unit_column) in names, len(names))


def find_header(rows: Sequence[Sequence[str]], unit_column: str) -> int:
    scores = [header_score(row, unit_column) for row in rows]
    return next((index for index, score in enumerate(scores) if score.names_unit), scores.index(max(scores)))
