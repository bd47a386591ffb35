"""Compares the names and labels that users write."""

import re
import unicodedata
from collections.abc import Collection


def fold(label: str) -> str:
    """Return a header or a label without its letter case, stray spaces and Unicode variants."""
    return " ".join(unicodedata.normalize("NFKC", label).split()).casefold()


def is_among(name: str, names: list[str] | None) -> bool:
    return fold(name) in map(fold, names or ())


def noun_in(column: str, nouns: Collection[str]) -> str | None:
    """Return the noun in a name such as `user_id`, `CustomerID` or `weeks_since_start`."""
    words = re.findall("[a-z]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", column).lower())
    return next((noun for word in words for noun in nouns if word in (noun, f"{noun}s", f"{noun}id")), None)
