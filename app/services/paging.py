"""Looking rows up by id, singly or a page at a time."""

import re
from typing import TypeVar

from sqlalchemy import Select
from sqlalchemy.orm import Session

from app.db.tables import DatasetRow, JobRow, PriorRow, SurrogateSetRow
from app.errors import InvalidError

Row = TypeVar("Row", DatasetRow, JobRow, PriorRow, SurrogateSetRow)


def is_id(text: str) -> bool:
    return re.fullmatch("[0-9a-f]{32}", text) is not None


def newest_first(
    session: Session, table: type[Row], query: Select[Row], cursor: str | None, limit: int
) -> tuple[list[Row], str | None]:
    """A page of rows, and the cursor of the next."""
    if cursor is not None:
        if not is_id(cursor):
            raise InvalidError(
                "invalid_cursor", 'The cursor is not one of ours. Pass a list\'s "next_cursor" as it is.'
            )
        query = query.where(table.id < cursor)
    rows = list(session.scalars(query.order_by(table.id.desc()).limit(limit + 1)))
    return rows[:limit], rows[limit - 1].id if len(rows) > limit else None
