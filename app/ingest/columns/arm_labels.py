"""Finds labels in the arm column that are another arm's spelling, or a word for none."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping

from app.contracts.datasets import DatasetSpec
from app.ingest.cells.labels import value_key
from app.text import fold

_NO_ARM = re.compile(r"[(<\[]?(na|n/a|nan|none|null|nil|undefined|unassigned|not (set|assigned)|-|\.)[)>\]]?")


def words_for_none(labels: Iterable[str], spec: DatasetSpec) -> list[str]:
    """Return the labels that may mean no arm, which the spec's own do not."""
    return sorted(label for label in labels if _NO_ARM.fullmatch(fold(label)) and fold(label) not in _stated(spec))


def respell_arms(rows: Mapping[str, int], spec: DatasetSpec) -> dict[str, str | None]:
    """Return what to read in place of some labels, given each one's number of rows; None for a blank."""
    doubtful = words_for_none(rows, spec)
    arms = sorted(rows.keys() - doubtful, key=lambda label: (fold(label) in _stated(spec), -len(label), label))
    chosen = {value_key(label): label for label in arms}
    respelled: dict[str, str | None] = {
        label: chosen[value_key(label)] for label in arms if fold(label) != fold(chosen[value_key(label)])
    }
    sizes = Counter[str]()
    for label in arms:
        sizes[value_key(label)] += rows[label]
    # Beside a single arm, or about as large as the others, "None" may well be an arm's name.
    return respelled | {label: None for label in doubtful if len(sizes) > 1 and rows[label] < min(sizes.values()) / 2}


def _stated(spec: DatasetSpec) -> set[str]:
    return {fold(label) for label in (spec.control or "", *(spec.allocation or ()))}
