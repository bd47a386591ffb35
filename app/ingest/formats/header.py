"""Finding the header among the title rows and blank rows above it, and the key columns in it."""

from collections.abc import Sequence
from typing import NamedTuple

from app.contracts.datasets import DatasetSpec
from app.ingest.formats.names import guess_columns
from app.text import fold

HEADER_SEARCH_ROWS = 50


class HeaderScore(NamedTuple):
    """The header names the unit column, or has usual names. Failing that, the fullest row is the one to complain of."""

    names_unit: bool
    has_usual_names: bool
    filled_cells: int


def header_score(cells: Sequence[str], spec: DatasetSpec) -> HeaderScore:
    names = [fold(cell) for cell in cells if cell.strip()]
    if len(names) < 2:
        return HeaderScore(False, False, len(names))
    keys = key_columns(cells, spec)
    return HeaderScore(fold(spec.leading_column) in names, "unit" in keys and len(keys) > 1, len(names))


def find_header(rows: Sequence[Sequence[str]], spec: DatasetSpec) -> int:
    scores = []
    for row in rows:
        scores.append(header_score(row, spec))
        if scores[-1].names_unit:
            break
    return scores.index(max(scores))


def key_columns(names: Sequence[str], spec: DatasetSpec) -> dict[str, int]:
    """Return, for each key field, the position of the column that the spec names, or else of one with a usual name."""
    times = {"wide": [], "events": ["timestamp", "assigned_at"]}.get(spec.layout, ["period"])
    positions = {fold(name): position for position, name in enumerate(names)}
    keys = {}
    for field in ("unit", "arm", *times):
        name = spec.leading_column if field == "unit" else getattr(spec, field)
        if fold(name) not in positions and name in (field, "bucket", "metric"):
            name = guess_columns(names, [name]).get(name, name)
        if fold(name) in positions:
            keys[field] = positions[fold(name)]
    return keys
