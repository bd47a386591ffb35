"""Reports what was assumed, left out or doubted in reading a file's key columns."""

from collections import Counter
from collections.abc import Collection

from app.contracts.datasets import DatasetSpec
from app.errors import InvalidError, Notice, counted, quote, quote_all, spec_field
from app.ingest.cells.labels import value_key
from app.ingest.columns.arm_labels import words_for_none
from app.ingest.columns.parse import EXAMPLES, ParseOptions, ParseReport

# With more units than this in no arm, the blank may well be an arm's label.
UNASSIGNED_SHARE = 0.2


def file_notices(options: ParseOptions, report: ParseReport) -> list[Notice]:
    notices = [*options.roles.notices, *several_experiments(options, report)]
    if options.roles.where:
        names = quote_all(options.source.heading.names[position] for position in options.roles.where)
        message = (
            f"Ignored: {counted(report.counts['filtered', ''], 'row')} that {spec_field('where')} leaves out by "
            f"{names}."
        )
        notices.append(Notice("filtered_rows", message))
        if unmatched := _unmatched(options, report):
            notices.append(Notice("unmatched_filter", unmatched))
    if merged := [f"{quote(label)} as {quote(arm)}" for label, arm in sorted(options.arms.items()) if arm]:
        notices.append(Notice("merged_arms", f"Read as one arm, being the same value: {', '.join(merged)}."))
    if blanks := sorted(label for label, arm in options.arms.items() if arm is None):
        message = (
            f"The arm {quote_all(blanks)} was read as blank. If it is a real arm, list it in "
            f"{spec_field('allocation')}."
        )
        notices.append(Notice("blank_arm_labels", message))
    clues = report.first_cells("date")
    if "day_number" in clues:
        message = f"{clues['day_number']} was read as a count of days, as spreadsheets and databases store dates."
        notices.append(Notice("day_numbers", message))
    # One exact time in 150 looks rounded by chance.
    if (rounded := report.counts["time", "rounded"]) >= 3 + 0.05 * report.rows:
        message = (
            f"{clues['rounded']} and {counted(rounded - 1, 'more time')} seem to have lost their last digits to "
            "rounding, so events may fall into the wrong period. Export the times as text, not through a spreadsheet."
        )
        notices.append(Notice("suspected_rounded_times", message))
    return notices


def several_experiments(options: ParseOptions, report: ParseReport) -> list[Notice]:
    names = {value_key(name): name for name in report.subjects("experiment")}
    if options.roles.experiment is None or len(names) < 2:
        return []
    column = options.source.heading.names[options.roles.experiment]
    message = (
        f"The column {quote(column)} names several experiments ({_choices(names.values())}), which were read as one. "
        f"Pick one with {spec_field('where', {column: min(names.values())})}."
    )
    return [Notice("suspected_several_experiments", message)]


def doubtful_arms(report: ParseReport, spec: DatasetSpec) -> list[Notice]:
    labels = words_for_none(report.subjects("arm"), spec)
    advice = f"If it means no arm, list the others in {spec_field('where')}."
    return [Notice("na_as_arm", f"The label {quote_all(labels)} was read as an arm. {advice}")] if labels else []


def arm_notices(report: ParseReport, counts: Counter[str], units: int, spec: DatasetSpec) -> list[Notice]:
    notices = doubtful_arms(report, spec)
    exposures = report.counts["unassigned", ""]
    if count := exposures or counts["units_without_arm"]:
        message = f"Left out: {counted(count, 'exposure' if exposures else 'unit')} with no arm."
        if count > UNASSIGNED_SHARE * (count + (report.rows if exposures else units)):
            advice = "If a blank stands for an arm, give it a label."
            notices.append(Notice("suspected_blank_arm", f"{message} {advice}"))
        else:
            notices.append(Notice("no_arm", message))
    if count := counts["filled_arms"]:
        notices.append(Notice("filled_arms", f"Given their unit's arm: {counted(count, 'row')} with a blank one."))
    return notices


def no_rows(options: ParseOptions, report: ParseReport) -> InvalidError:
    if report.counts["unassigned", ""]:
        return InvalidError(
            "missing_value", f"No row has an arm. Check that {spec_field('arm')} names the right column."
        )
    if report.counts["filtered", ""]:
        return InvalidError("empty_file", f"No row fits {spec_field('where')}. {_unmatched(options, report)}".strip())
    return InvalidError("empty_file", "The file has a header but no rows.")


def _choices(values: Collection[str]) -> str:
    """List enough values to pick from. Where a batch had too many to keep, their count is not known."""
    return quote_all(values, 50) if len(values) < EXAMPLES else f"{quote_all(sorted(values)[:12])} and very many more"


def _unmatched(options: ParseOptions, report: ParseReport) -> str:
    sentences = []
    for position, values in options.roles.where.items():
        seen = report.subjects(f"where {position}")
        if absent := [value for value in values if value_key(value) not in seen]:
            name = quote(options.source.heading.names[position])
            sentences.append(f"The column {name} never has {quote_all(absent)}; it has {_choices(seen)}.")
    return " ".join(sentences)
