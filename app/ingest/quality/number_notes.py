"""Reports what was assumed in reading each metric's numbers, and where their notation leaves a doubt."""

from collections.abc import Iterator

from app.errors import Notice, in_spec, quote, spec_field
from app.ingest.formats.batches import CellLocation
from app.ingest.layouts.base import Layout, ParsedFile, covariate_key
from app.ingest.layouts.partition import Tally
from app.ingest.layouts.wide import WideLayout
from app.ingest.quality.thousands import look_like_thousands
from app.storage.manifest import Doubt

Clues = dict[str, CellLocation]

_READ_AS = {
    "unit %": "per cent as hundredths",
    "unit": "amounts without their currency",
    "brackets": "brackets as a minus",
    "trailing minus": "a trailing minus as a minus",
    "dash": "a dash as zero",
    "yes": "yes as 1",
    "no": "no as 0",
}
_SET_DECIMAL = f'Set {in_spec("decimal")} to "." or ",".'


def clues_of(file: ParsedFile, positions: list[int]) -> Clues:
    return {
        clue: cell for each in reversed(positions) for clue, cell in file.report.first_cells(f"decimal {each}").items()
    }


def covariate_clues(layout: Layout) -> dict[str, Clues]:
    """Return the clues, by key, of the covariates that were read as numbers."""
    options = layout.units_file.options
    numeric = options.roles.values.keys() - options.categories
    return {covariate_key(position): clues_of(layout.units_file, [position]) for position in numeric}


def worded_metrics(layout: Layout) -> set[str]:
    """Return the keys of the columns of yes and no that the spec does not list as metrics."""
    return {f"m{position}" for position in layout.files[0].options.worded}


def notation_notices(name: str, clues: Clues) -> list[Notice]:
    found = {_READ_AS.get(clue) or _READ_AS["unit"]: cell for clue, cell in clues.items() if _is_notation(clue)}
    listed = "; ".join(f"{meaning} ({quote(cell.text)})" for meaning, cell in sorted(found.items()))
    return [Notice("number_notation", f"In {quote(name)}, read {listed}.")] if found else []


def number_doubts(layout: Layout, tally: Tally, metrics: dict[str, str]) -> list[Doubt]:
    """`metrics` has names by key."""
    file, sharing = layout.files[0], dict[tuple[int, ...], list[str]]()
    for key, name in metrics.items():
        sharing.setdefault(_positions(layout, key, name), []).append(name)
    of_metrics = clues_of(file, [position for positions in sharing for position in positions])
    of_all = clues_of(file, list(file.options.roles.values))

    doubts, told = [], set()
    for positions, names in sharing.items():
        clues = clues_of(file, list(positions))
        label = names[0] if len(names) == 1 or not positions else file.options.roles.values[positions[0]]
        notices = [*notation_notices(label, clues), *_mixed(clues, len(names) > 1, layout.spec.blank)]
        if not layout.spec.decimal and (unsettled := _unsettled(file, clues, of_metrics, of_all)):
            notices.append(unsettled)
            told.update(names)
        doubts += [Doubt(notice=notice, metrics=names) for notice in notices]
    for key, name in metrics.items():
        settled = layout.spec.decimal or file.options.decimal == "," or name in told
        if not settled and look_like_thousands(tally.sums["digits", key]):
            message = (
                f"{quote(name)} has whole numbers in the hundreds beside small ones with three digits after a point. "
                f"The point was read as a decimal mark, but may separate thousands. {_SET_DECIMAL}"
            )
            doubts.append(Doubt(notice=Notice("suspected_thousands", message), metrics=[name]))
    return doubts


def _is_notation(clue: str) -> bool:
    return clue in _READ_AS or clue.startswith("unit ")


def _positions(layout: Layout, key: str, name: str) -> tuple[int, ...]:
    """Return the columns that a metric's numbers stand in."""
    if isinstance(layout, WideLayout):
        return tuple(layout.series[name].values())
    if key.startswith("m"):
        return (int(key[1:]),)
    return tuple(layout.files[0].options.roles.numeric) if key.startswith("n") and layout.spec.metric_value else ()


def _mixed(clues: Clues, shared: bool, blank: str) -> Iterator[Notice]:
    """In a column that is `shared` by several metrics, each may have a notation of its own."""
    units = [cell for clue, cell in clues.items() if clue.startswith("unit ") and not (shared and clue == "unit %")]
    if "unit %" in clues and "no unit" in clues and not shared:
        units.append(clues["no unit"])
    if len(units) > 1:
        one, other = sorted(units)[:2]
        yield Notice(
            "suspected_mixed_units",
            f"{other} is not in the currency or unit of {quote(one.text)}, and nothing was converted. Export the "
            "column in one currency or unit.",
        )
    if "dash" in clues and "zero" in clues and blank != "zero" and not shared:
        yield Notice(
            "suspected_dash",
            f"{clues['dash']} was read as zero, but the column spells out other zeros, so a dash may mean unknown. "
            f"If so, leave those cells blank; if not, set {spec_field('blank', 'zero')}.",
        )


def _unsettled(file: ParsedFile, own: Clues, of_metrics: Clues, of_all: Clues) -> Notice | None:
    """Warn of a number such as 1.836 whose reading rests on other columns, if those disagree or are no amounts."""
    mark = file.options.decimal
    other = "," if mark == "." else "."
    cell = own.get("1.234") or own.get("1,234")
    if cell is None or mark in own:
        return None
    if other in of_all:
        cause = f"the file has both decimal marks ({of_all[other]})"
    elif mark == "." and mark not in of_metrics and not file.options.source.heading.point_is_decimal:
        cause = "no metric settles that"
    else:
        return None
    role = "a decimal mark" if mark in cell.text else "a thousands separator"
    return Notice("suspected_thousands", f"{cell} was read as having {role}, but {cause}. {_SET_DECIMAL}")
