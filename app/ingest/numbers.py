"""Numbers as people write them."""

from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from app.ingest.arrow import Column, encode, to_numpy
from app.ingest.source import CellLocation, Cells
from app.stats.arrays import Array

MISSING_SPELLINGS = ["", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "null", "NULL", "None", "\\N"]
# Beyond this, the fourth powers that the tests sum can overflow.
LARGEST = 1e40

_MISSING = pa.array(sorted({spelling.lower() for spelling in MISSING_SPELLINGS}))
_SPACES = r"[ '’\x{a0}\x{202f}\x{2009}]"
# Text that was meant as a number: digits with nothing but signs, marks and a unit around them.
_NUMBER_LIKE = r"^[-+(<>~]? ?(\p{Sc}|[a-z]{3} )? ?-?\d[\d.,' \x{a0}]*(e[-+]?\d+)? ?(%|\p{Sc}| [a-z]{1,3})?\)?$"


def _pattern(decimal: str) -> str:
    mark, group = (r"\.", ",") if decimal == "." else (",", r"\.")
    whole = rf"(\d+|[1-9]\d{{0,2}}(({group}|{_SPACES})\d{{3}})+)"
    return rf"^[-+]?({whole}({mark}\d*)?|{mark}\d+)(e[-+]?\d+)?$"


@dataclass
class Numbers:
    values: Array  # NaN where the cell is blank or is no number
    refused: CellLocation | None = None  # the first cell that is no number
    clues: dict[str, CellLocation | None] = field(default_factory=dict)  # about the decimal mark


def read_numbers(cells: Cells, decimal: str) -> Numbers:
    if pa.types.is_integer(cells.values.type) or pa.types.is_floating(cells.values.type):
        values = to_numpy(cells.values.cast(pa.float64(), safe=False))
        return Numbers(values, cells.first(np.abs(values) > LARGEST), {".": cells.first(np.trunc(values) < values)})

    codes, texts = _distinct(cells.values)
    with_point, with_comma = _matching(texts, _pattern(".")), _matching(texts, _pattern(","))
    readable = with_point if decimal == "." else with_comma
    plain = pc.replace_substring_regex(texts, f"{',' if decimal == '.' else '[.]'}|{_SPACES}|^\\+", "")
    distinct = to_numpy(pc.if_else(readable, pc.replace_substring(plain, ",", "."), None).cast(pa.float64()))
    refused = ~(np.abs(distinct) <= LARGEST) & ~to_numpy(pc.is_in(texts, _MISSING))
    either = with_point & with_comma
    clues = {
        ".": with_point & ~with_comma,
        ",": with_comma & ~with_point,
        "1,234": either & _matching(texts, ","),
        "1.234": either & _matching(texts, r"\."),
    }
    return Numbers(
        distinct[codes], cells.first(refused[codes]), {clue: cells.first(seen[codes]) for clue, seen in clues.items()}
    )


def count_number_like(column: Column) -> tuple[int, int]:
    """How many cells look meant as numbers, and how many are not blank."""
    codes, texts = _distinct(column)
    filled = ~to_numpy(pc.is_in(texts, _MISSING))
    return int(_matching(texts, _NUMBER_LIKE)[codes].sum()), int(filled[codes].sum())


def _distinct(column: Column) -> tuple[Array, Column]:
    """Each distinct spelling once, tidied, so that the patterns run on few strings."""
    codes, texts = encode(column.cast(pa.string()).fill_null(""))
    texts = pc.replace_substring(pc.utf8_lower(pc.utf8_trim_whitespace(texts)), "−", "-")
    for word, digit in (("true", "1"), ("false", "0")):
        texts = pc.if_else(pc.equal(texts, word), digit, texts)
    return codes, texts


def _matching(texts: Column, pattern: str) -> Array:
    return to_numpy(pc.match_substring_regex(texts, pattern))
