"""Finding the header among the title rows and blank rows above it."""

from collections.abc import Sequence

from app.ingest.source import fold

HEADER_SEARCH_ROWS = 50


def header_score(cells: Sequence[str], unit_column: str) -> tuple[bool, int]:
    """The header names the unit column. Failing that, the fullest row is the one to complain about."""
    names = [fold(cell) for cell in cells if cell.strip()]
    return len(names) > 1 and fold(unit_column) in names, len(names)


def find_header(rows: Sequence[Sequence[str]], unit_column: str) -> int:
    scores = [header_score(row, unit_column) for row in rows]
    return next((index for index, (named, _) in enumerate(scores) if named), scores.index(max(scores)))
