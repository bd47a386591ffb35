"""Looking rows up by id or name, singly or a page at a time."""

import re
from collections.abc import Callable
from typing import TypeVar

from sqlalchemy import ColumnElement, Select, SQLColumnExpression, select, true
from sqlalchemy.orm import Session, undefer

from app.db import teams
from app.db.tables import DatasetRow, JobRow, PriorRow, SurrogateSetRow
from app.errors import InvalidError

Row = TypeVar("Row", DatasetRow, JobRow, PriorRow, SurrogateSetRow)
Named = TypeVar("Named", PriorRow, SurrogateSetRow)

SIFTED_AT_ONCE = 500


def is_id(text: str) -> bool:
    return re.fullmatch("[0-9a-f]{32}", text) is not None


def by_name(session: Session, table: type[Named], noun: str, name: str) -> Named | None:
    by_team = {row.team: row for row in session.scalars(select(table).filter_by(name=name).options(undefer("*")))}
    return by_team.get(teams.meant(by_team, noun, name))


def before(column: SQLColumnExpression[str], cursor: str | None) -> ColumnElement[bool]:
    if cursor is not None and not is_id(cursor):
        raise InvalidError("invalid_cursor", 'The cursor is not one of ours. Pass a list\'s "next_cursor" as it is.')
    return true() if cursor is None else column < cursor


def newest_first(
    session: Session,
    table: type[Row],
    query: Select[Row],
    cursor: str | None,
    limit: int,
    keep: Callable[[Row], bool] | None = None,
) -> tuple[list[Row], str | None]:
    """Return a page of rows, and the next cursor. `keep` is for a condition that the two databases cannot share."""
    rows: list[Row] = []
    size = max(limit + 1, SIFTED_AT_ONCE if keep else 0)
    while len(rows) <= limit:
        batch = session.scalars(query.where(before(table.id, cursor)).order_by(table.id.desc()).limit(size)).all()
        rows += filter(keep, batch)
        if len(batch) < size:
            break
        cursor = batch[-1].id
    return rows[:limit], rows[limit - 1].id if len(rows) > limit else None
