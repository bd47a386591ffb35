"""Decides how a file must be read from what its cells showed, or says why that cannot be decided."""

from dataclasses import replace

from app.contracts.datasets import DatasetSpec
from app.errors import InvalidError, in_spec, quote, spec_field
from app.ingest.cells.times import order_of_days, refuse_ambiguous_days
from app.ingest.columns.arm_labels import respell_arms
from app.ingest.columns.parse import ParseOptions, ParseReport
from app.ingest.columns.roles import together
from app.ingest.formats.batches import CellLocation


def revise_options(options: ParseOptions, report: ParseReport, spec: DatasetSpec) -> ParseOptions:
    """Return the options that the report calls for: the same ones, if it bears them out."""
    clues = _decimal_clues(options, report)
    options = replace(
        options,
        day_first=options.day_first or bool(order_of_days(report.first_cells("date"), spec.day_first)),
        arms=options.arms or respell_arms({arm: report.counts["arm", arm] for arm in report.subjects("arm")}, spec),
    )
    if spec.decimal is None and options.decimal == "." and "," in clues and "." not in clues:
        return replace(options, decimal=",")
    refused = {int(position): location for position, location in report.first_cells("not_a_number").items()}
    if wrong := refused.keys() & options.roles.numeric:
        raise not_a_number(report, min(wrong, key=refused.__getitem__))
    text = options.text | set(refused)
    unlisted = options.roles.values.keys() - options.roles.numeric
    worded = {each for each in unlisted if {"yes", "no"} & report.first_cells(f"decimal {each}").keys()}
    return replace(options, text=text, worded=(options.worded | worded) - text)


def refuse_ambiguity(options: ParseOptions, report: ParseReport, spec: DatasetSpec) -> None:
    together(
        lambda: refuse_ambiguous_days(report.first_cells("date"), spec.day_first),
        lambda: _refuse_ambiguous_numbers(options, report, spec),
    )


def _refuse_ambiguous_numbers(options: ParseOptions, report: ParseReport, spec: DatasetSpec) -> None:
    clues = _decimal_clues(options, report)
    if spec.decimal or "." in clues or "," in clues:
        return
    ambiguous = clues.get("1,234")
    if ambiguous is None and not options.source.heading.point_is_decimal:
        ambiguous = clues.get("1.234")
    if ambiguous:
        raise InvalidError(
            "ambiguous_number",
            f"{ambiguous} could hold a decimal mark or a thousands separator, and no other number settles it. "
            f'Set {in_spec("decimal")} to "." or ",".',
        )


def not_a_number(report: ParseReport, position: int) -> InvalidError:
    key = str(position)
    location, count = report.first_cells("not_a_number")[key], report.counts["not_a_number", key]
    others = f" There are {count:,} such cells in the {report.counts['read', key]:,} rows read." if count > 1 else ""
    has_mark = "," in location.text or "." in location.text
    advice = f" If the file has another decimal mark, set {spec_field('decimal')}." if has_mark else ""
    return InvalidError(
        "not_a_number",
        f"{location} is not a number. Correct it, leave the cell blank, or leave {quote(location.column)} "
        f"out of {spec_field('metrics')}.{advice}{others}",
    )


def _decimal_clues(options: ParseOptions, report: ParseReport) -> dict[str, CellLocation]:
    """Columns of text give no clue: a version "1.2" says nothing about the numbers."""
    clues: dict[str, CellLocation] = {}
    for position in options.roles.values.keys() - options.text:
        seen = report.first_cells(f"decimal {position}")
        refused = report.first_cells("not_a_number").get(str(position))
        if refused is None or refused in seen.values():
            clues = seen | clues
    return clues
