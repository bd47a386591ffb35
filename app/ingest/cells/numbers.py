"""Numbers as people write them."""

from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from app.ingest.cells.notation import answers, strip_notation
from app.ingest.formats.batches import MISSING_SPELLINGS, CellLocation, Cells
from app.stats.arrays import Array
from app.storage.arrow import Column, encode, to_numpy

# Beyond this, the fourth powers that the tests sum can overflow.
LARGEST = 1e40

_MISSING = pa.array(sorted({spelling.lower() for spelling in MISSING_SPELLINGS}))
_SPACES = r"[ '’\x{a0}\x{202f}\x{2009}]"
# Text that was meant as a number: digits with nothing but signs, marks and a unit around them.
_NUMBER_LIKE = r"^[-+(<>~]? ?(\p{Sc}|[a-z]{3} )? ?-?\d[\d.,' \x{a0}]*(e[-+]?\d+)? ?(%|\p{Sc}| [a-z]{1,3})?\)?$"
# A quick sieve, which spares columns of ids and remarks the slower patterns.
_MAY_BE_AMOUNT = r"^\D{0,12}(\d[\d.,'’ \x{a0}\x{202f}\x{2009}]*\D{0,12})?$"
# Where these are spent, the comma of 1,234 is no decimal mark.
_POINT_CURRENCIES = ("unit usd", "unit gbp", "unit inr", "unit ¥")


def _pattern(decimal: str) -> str:
    mark, group = (r"\.", ",") if decimal == "." else (",", r"\.")
    indian = r"|[1-9]\d?(,\d\d)+,\d{3}" if decimal == "." else ""
    whole = rf"(\d+|[1-9]\d{{0,2}}(({group}|{_SPACES})\d{{3}})+{indian})"
    return rf"^[-+]?({whole}({mark}\d*)?|{mark}\d+)(e[-+]?\d+)?$"


@dataclass
class Numbers:
    values: Array  # NaN where the cell is blank or is no number
    refused: CellLocation | None = None  # the first cell that is no number
    clues: dict[str, CellLocation | None] = field(default_factory=dict)  # about the decimal mark and the notation
    refusals: int = 0


def read_numbers(cells: Cells, decimal: str) -> Numbers:
    if pa.types.is_integer(cells.values.type) or pa.types.is_floating(cells.values.type):
        values = to_numpy(cells.values.cast(pa.float64(), safe=False))
        huge = np.abs(values) > LARGEST
        return Numbers(values, cells.first(huge), {".": cells.first(np.trunc(values) < values)}, int(huge.sum()))

    codes, texts = _distinct(cells.values)
    missing = to_numpy(pc.is_in(texts, _MISSING))
    with_point, with_comma = _matching(texts, _pattern(".")), _matching(texts, _pattern(","))
    divisor, notations = np.ones(len(texts)), dict[str, Array]()
    if (odd := ~(with_point | with_comma | missing)).any():
        texts, divisor, notations = _without_notation(texts, odd, missing, np.bincount(codes))
        with_point, with_comma = _matching(texts, _pattern(".")), _matching(texts, _pattern(","))
    readable = with_point if decimal == "." else with_comma
    plain = pc.replace_substring_regex(texts, f"{',' if decimal == '.' else '[.]'}|{_SPACES}|^\\+", "")
    distinct = to_numpy(pc.if_else(readable, pc.replace_substring(plain, ",", "."), None).cast(pa.float64())) / divisor
    refused = ~(np.abs(distinct) <= LARGEST) & ~missing
    either = with_point & with_comma
    comma, united = either & _matching(texts, ","), np.zeros(len(texts), bool)
    for name, seen in notations.items():
        united |= seen & name.startswith("unit")
    grouped = comma & np.any([notations.get(name, comma & False) for name in _POINT_CURRENCIES], axis=0)
    clues = {
        ".": with_point & ~with_comma | grouped,
        ",": with_comma & ~with_point,
        "1,234": comma & ~grouped,
        "1.234": either & _matching(texts, r"\."),
        "no unit": readable & ~united & (distinct != 0),
        "zero": (distinct == 0) & ~notations.get("dash", np.False_),
        **{name: seen & readable for name, seen in notations.items()},
    }
    return Numbers(
        distinct[codes],
        cells.first(refused[codes]),
        {clue: cells.first(seen[codes]) for clue, seen in clues.items() if seen.any()},
        int(refused[codes].sum()),
    )


def _without_notation(texts: Column, odd: Array, missing: Array, rows: Array) -> tuple[Column, Array, dict[str, Array]]:
    """Return the `odd` texts as bare digits where possible, each one's divisor, and which have each notation."""
    divisor = np.ones(len(texts))
    yes, no = answers(texts, missing | to_numpy(pc.is_in(texts, pa.array(["0", "1"]))))
    if (yes | no).any():
        return pc.if_else(yes, "1", pc.if_else(no, "0", texts)), divisor, {"yes": yes, "no": no}
    bare = rows[~odd & ~missing & _matching(texts, "[1-9]")].sum()
    odd = odd & _matching(texts, _MAY_BE_AMOUNT)
    digits, divisor[odd], found = strip_notation(texts.filter(odd))
    # One cell with a unit, among plain numbers, is more likely a slip than the column's notation.
    if bare > 1 and sum(rows[odd][seen].sum() for name, seen in found.items() if name.startswith("unit")) == 1:
        return texts, divisor, {}
    notations = {name: np.zeros(len(texts), bool) for name in found}
    for name, seen in found.items():
        notations[name][odd] = seen
    return pc.replace_with_mask(texts, pa.array(odd), digits), divisor, notations


def count_number_like(column: Column) -> tuple[int, int]:
    """Count how many cells look meant as numbers, and how many are not blank."""
    codes, texts = _distinct(column)
    filled = ~to_numpy(pc.is_in(texts, _MISSING))
    return int(_matching(texts, _NUMBER_LIKE)[codes].sum()), int(filled[codes].sum())


def _distinct(column: Column) -> tuple[Array, Column]:
    """Return each distinct spelling once, tidied, so that the patterns run on few strings."""
    codes, texts = encode(column.cast(pa.string()).fill_null(""))
    texts = pc.replace_substring(pc.utf8_lower(pc.utf8_trim_whitespace(texts)), "−", "-")
    if (full_width := pc.match_substring_regex(texts, r"^[\x{ff0b}-\x{ff19}]+$")).true_count:
        texts = pc.if_else(full_width, pc.utf8_normalize(texts, "NFKC"), texts)
    for word, digit in (("true", "1"), ("false", "0")):
        texts = pc.if_else(pc.equal(texts, word), digit, texts)
    return codes, texts


def _matching(texts: Column, pattern: str) -> Array:
    return to_numpy(pc.match_substring_regex(texts, pattern))
