"""The priors that `learn` jobs have stored."""

from sqlalchemy import select
from sqlalchemy.orm import Session

from app.context import AppContext
from app.contracts.base import Page
from app.contracts.priors import LearnResult, Prior
from app.db.tables import JobRow, PriorRow, utc_now
from app.errors import NotFoundError, quote
from app.services.paging import by_name, newest_first


def store(context: AppContext, session: Session, job: JobRow, result: LearnResult) -> None:
    figures = result.model_dump(mode="json", exclude={"kind", "name"})
    model = {"format": 2} | result.kept()
    fields = {"job_id": job.id, "figures": figures, "model": model, "updated_at": utc_now()}
    upsert = context.database.insert(PriorRow).values(name=result.name, team=job.team, **fields)
    session.execute(upsert.on_conflict_do_update(index_elements=["name", "team"], set_=fields))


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
    row = by_name(session, PriorRow, "a prior", name)
    if row is None:
        raise NotFoundError("prior_not_found", f"There is no prior {quote(name)}. List them at /v1/priors.")
    return row


def _describe(row: PriorRow) -> Prior:
    return Prior(name=row.name, team=row.team, job_id=row.job_id, updated_at=row.updated_at, **row.figures)
