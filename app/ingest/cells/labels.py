"""Ids and labels, which are always text."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from app.ingest.formats.batches import MISSING_SPELLINGS, Cells
from app.storage.arrow import Column, to_numpy
from app.text import fold

# "NA" and "None" are real labels too often (a region, an arm) to be taken for blanks here.
BLANK_LABELS = [spelling for spelling in MISSING_SPELLINGS if spelling not in ("NA", "None")]
_BLANKS = pa.array(BLANK_LABELS)
_LONGEST_BLANK = max(map(len, MISSING_SPELLINGS))


def without_words_for_blank(labels: Column) -> Column:
    """Read "NA" and "None" as blank, for columns in which they cannot be labels."""
    blank = pc.is_in(labels, pa.array(MISSING_SPELLINGS))
    return pc.if_else(blank, None, labels) if blank.true_count else labels


def value_key(label: str) -> str:
    """Return one key for `1`, `1.0` and `True`, and the folded label for anything else."""
    key = re.sub(r"^(-?\d+)[.,]00?$", r"\1", fold(label))
    return {"true": "1", "false": "0"}.get(key, key)


def read_labels(cells: Cells, *, is_id: bool = False) -> Column:
    """Return trimmed text, null where blank."""
    values = cells.values
    if pa.types.is_floating(values.type):
        numbers = to_numpy(values)
        cells.refuse(
            np.abs(numbers) > 2.0 ** (np.finfo(numbers.dtype).nmant + 1) if is_id else np.isinf(numbers),
            "invalid_id",
            "is stored as a float too large to keep its last digits. Export the column as text.",
        )
        if ((np.trunc(numbers) == numbers) & (np.abs(numbers) < 2**62))[~np.isnan(numbers)].all():
            values = pa.array(numbers, from_pandas=True).cast(pa.int64())
    texts = values.cast(pa.string())
    if _are_plain(texts):
        return texts
    texts = pc.utf8_trim_whitespace(texts)
    if pc.match_substring(texts, "+").true_count:
        cells.refuse(
            to_numpy(pc.match_substring_regex(texts, r"^\d[.,]\d+[eE]\+\d\d$").fill_null(False)) & is_id,
            "invalid_id",
            "is an id that a spreadsheet has rounded, so its last digits are lost. Export the column as text.",
        )
    blank = pc.is_in(texts, _BLANKS)
    return pc.if_else(blank, None, texts) if blank.true_count else texts


def _are_plain(texts: Column) -> bool:
    """Tell from the raw bytes that there is nothing to trim, no "+", and no cell that could spell a blank."""
    characters = np.frombuffer(texts.buffers()[2] or b"", np.int8)  # what is not ASCII is negative
    if not len(characters) or characters.min() <= ord("+"):
        return False
    lengths = pc.min_max(pc.binary_length(texts)).as_py()
    only_digits = characters.max() <= ord("9")
    return bool(lengths["min"] and (only_digits or lengths["min"] > _LONGEST_BLANK))
