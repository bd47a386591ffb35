"""Rows that are no data: units of measure under the header, and totals at the foot. In doubt, a row is data."""

import re
from collections.abc import Mapping, Sequence

from app.text import fold

Row = Sequence[str]

FOOT_ROWS = 8

_TOTAL = re.compile(
    r"[\W_]*(grand |sub-?|gran |column )?"
    r"(tota(l|ls|le|li|ux|al|les|is|lt)|sum|summe|summa|suma|somme|somma|soma|som|overall|all|average|avg|mean|median"
    r"|count|(ins)?gesamt\w*|ergebnis|mittelwert|durchschnitt|moyenne|promedio|media|eindtotaal|totalsumma|i alt"
    r"|yhteensä|razem|celkem|összesen|(genel )?toplam|σύνολο|(общий )?итого?|всего|разом|jumlah|tổng|المجموع|الإجمالي"
    r"|合計|総計|總計|合计|总计|합계|총계)\b.{0,40}"
)
_ROW_COUNT = re.compile(r"\(\d+ rows?( affected)?\)")
_NUMBER = re.compile(r"[^\w#]{0,3}([a-z]{3} )?\d[\d.,' ]*(e[-+]?\d+)?[^\w#]{0,3}( [^\W\d]{1,8})?")
_DATE = re.compile(r"\d+[-/.]\d+[-/.]\d+.*")
_BLANK = re.compile(r"[-–—]*|#?n/?a|<na>|nan|nat|null|none|\\n")
_VALUE_WORDS = re.compile(r"true|false|t|f|yes|no|y|n|-?inf(inity)?|#\w.*[!?]")


def is_units_row(row: Row, below: Sequence[Row], keys: Mapping[str, int]) -> bool:
    """Tell words over columns of numbers or dates, and nothing that a row of data would have."""
    if not "".join(row).strip(" -–—[]()"):  # a dash says that a column has no unit
        return True
    over_figures = False
    for position, cell in enumerate(map(fold, row)):
        if _BLANK.fullmatch(cell):
            continue
        column = {each for each in _column(below, position) if not _BLANK.fullmatch(each)}
        if cell in column or _NUMBER.fullmatch(cell) or _VALUE_WORDS.fullmatch(cell):
            return False
        if re.search(r"\d", cell) and (
            position in keys.values() or not re.search(r"^[(\[]|^[a-z/]+[23]$|\d s?$", cell)
        ):
            return False
        if column and position != keys.get("unit"):
            over_figures |= all(_NUMBER.fullmatch(each) or _DATE.fullmatch(each) for each in column)
    return over_figures


def count_foot_rows(rows: Sequence[Row], above: Sequence[Row], keys: Mapping[str, int]) -> int:
    """Count the last rows that are totals, with any notes under them. `above` is a sample of the earlier rows."""
    foot = 0
    for count in range(1, min(FOOT_ROWS, len(rows)) + 1):
        cells = [fold(cell) for cell in rows[-count]]
        filled = [cell for cell in cells if cell]
        if (len(filled) == 1 and _ROW_COUNT.fullmatch(filled[0])) or _is_total(cells, [*above, *rows[:-count]], keys):
            foot = count
        elif len(filled) > 1:
            break
    return foot


def _is_total(cells: list[str], above: Sequence[Row], keys: Mapping[str, int]) -> bool:
    filled = {position: cell for position, cell in enumerate(cells) if not _BLANK.fullmatch(cell)}
    labels = [position for position, cell in filled.items() if _TOTAL.fullmatch(cell)]
    if not labels or not all(position in labels or _NUMBER.fullmatch(cell) for position, cell in filled.items()):
        return False
    # An arm may be called "all" and a metric "total", but then other rows have that too.
    if any(filled[position] in _column(above, position) for position in labels):
        return False
    # So may a unit, but then the row has its other keys.
    others = set(keys.values()) - {labels[0]}
    if others - filled.keys():
        return True
    if others & {*labels}:
        return not any(filled[position] in _column(above, position) for position in others)
    arm = keys.get("arm")
    return arm in others and arm is not None and _is_sum(filled[arm], _column(above, arm))


def _is_sum(cell: str, column: set[str]) -> bool:
    """Tell whether numbered arms were added up with everything else."""
    return cell.isdecimal() and column <= {"0", "1", "2", ""} and len(cell) < 12 and int(cell) > 9


def _column(rows: Sequence[Row], position: int) -> set[str]:
    return {fold(row[position]) for row in rows if position < len(row)}
