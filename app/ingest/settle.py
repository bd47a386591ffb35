"""Decides how a file must be read from what its cells showed, or says why that cannot be decided."""

from dataclasses import replace

from app.contracts.datasets import DatasetSpec
from app.errors import InvalidError, quote
from app.ingest.parse import Findings, Reading
from app.ingest.source import Sighting
from app.ingest.times import order_of_days, refuse_ambiguous_days


def revised(reading: Reading, findings: Findings, spec: DatasetSpec) -> Reading:
    """The reading that the findings call for: the same one, if they bear it out."""
    clues = _decimal_clues(reading, findings)
    reading = replace(
        reading, day_first=reading.day_first or bool(order_of_days(findings.about("date"), spec.day_first))
    )
    if spec.decimal is None and reading.decimal == "." and "," in clues and "." not in clues:
        return replace(reading, decimal=",")
    refused = {int(position): sighting for position, sighting in findings.about("not_a_number").items()}
    if wrong := [sighting for position, sighting in refused.items() if position in reading.roles.numeric]:
        raise not_a_number(min(wrong))
    return replace(reading, text=reading.text | set(refused))


def refuse_ambiguity(reading: Reading, findings: Findings, spec: DatasetSpec) -> None:
    refuse_ambiguous_days(findings.about("date"), spec.day_first)
    clues = _decimal_clues(reading, findings)
    if spec.decimal or "." in clues or "," in clues:
        return
    doubtful = clues.get("1,234") or (not reading.source.heading.point_is_decimal and clues.get("1.234"))
    if doubtful:
        raise InvalidError(
            "ambiguous_number",
            f"{doubtful} could hold a decimal mark or a thousands separator, and no other number settles it. "
            'Set "decimal" in the spec to "." or ",".',
        )


def not_a_number(sighting: Sighting) -> InvalidError:
    marks = ' If the file has another decimal mark, set "decimal".' if {*",."} & {*sighting.text} else ""
    return InvalidError(
        "not_a_number",
        f"{sighting} is not a number. Correct it, leave the cell blank, or leave {quote(sighting.column)} "
        f'out of "metrics".{marks}',
    )


def _decimal_clues(reading: Reading, findings: Findings) -> dict[str, Sighting]:
    """Columns of text give no clue: a version "1.2" says nothing about the numbers."""
    clues: dict[str, Sighting] = {}
    for position in reading.roles.values.keys() - reading.text:
        seen = findings.about(f"decimal {position}")
        refused = findings.about("not_a_number").get(str(position))
        if refused is None or refused in seen.values():
            clues = seen | clues
    return clues
