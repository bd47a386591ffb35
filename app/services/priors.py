"""The priors that `learn` jobs have stored."""

from sqlalchemy import select
from sqlalchemy.orm import Session

from app.context import AppContext
from app.contracts.base import Page
from app.contracts.priors import LearnResult, Prior
from app.db.tables import PriorRow, utc_now
from app.errors import NotFoundError, quote
from app.services.paging import newest_first


def store(context: AppContext, session: Session, job_id: str, result: LearnResult) -> None:
    figures = result.model_dump(mode="json", exclude={"kind", "name"})
    model = {"format": 1, "beliefs": result.kept()}
    fields = {"job_id": job_id, "figures": figures, "model": model, "updated_at": utc_now()}
    upsert = context.database.insert(PriorRow).values(name=result.name, **fields)
    session.execute(upsert.on_conflict_do_update(index_elements=["name"], set_=fields))


def get(context: AppContext, name: str) -> Prior:
    with context.database.read() as session:
        return _describe(find(session, name))


def page(context: AppContext, cursor: str | None, limit: int) -> Page[Prior]:
    with context.database.read() as session:
        rows, next_cursor = newest_first(session, PriorRow, select(PriorRow), cursor, limit)
        return Page[Prior](items=[_describe(row) for row in rows], next_cursor=next_cursor)


def remove(context: AppContext, name: str) -> None:
    with context.database.write() as session:
        session.delete(find(session, name))


def find(session: Session, name: str) -> PriorRow:
    row = session.scalar(select(PriorRow).filter_by(name=name))
    if row is None:
        raise NotFoundError("prior_not_found", f"There is no prior {quote(name)}. List them at /v1/priors.")
    return row


def _describe(row: PriorRow) -> Prior:
    return Prior(name=row.name, job_id=row.job_id, updated_at=row.updated_at, **row.figures)
