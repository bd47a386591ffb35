"""The library of named surrogate lists."""

from typing import TypeVar

from sqlalchemy import select
from sqlalchemy.orm import Session

from app.analysis.plan import model_of
from app.context import AppContext
from app.contracts.base import Page
from app.contracts.specs import DataSpec, ForecastingSpec
from app.contracts.surrogate_sets import SurrogateSet, SurrogateSetSpec
from app.db.tables import SurrogateSetRow, utc_now
from app.errors import InvalidError, NotFoundError, quote, spec_field
from app.services.paging import by_name, newest_first
from app.text import fold

AnySpec = TypeVar("AnySpec", bound=DataSpec)


def put(context: AppContext, name: str, spec: SurrogateSetSpec) -> SurrogateSet:
    fields = {"content": spec.model_dump(), "updated_at": utc_now()}
    upsert = context.database.insert(SurrogateSetRow).values(name=name, team=context.database.team, **fields)
    with context.database.write() as session:
        session.execute(upsert.on_conflict_do_update(index_elements=["name", "team"], set_=fields))
        return _describe(_find(session, name))


def get(context: AppContext, name: str) -> SurrogateSet:
    with context.database.read() as session:
        return _describe(_find(session, name))


def page(context: AppContext, cursor: str | None, limit: int) -> Page[SurrogateSet]:
    with context.database.read() as session:
        rows, next_cursor = newest_first(session, SurrogateSetRow, select(SurrogateSetRow), cursor, limit)
        return Page[SurrogateSet](items=[_describe(row) for row in rows], next_cursor=next_cursor)


def remove(context: AppContext, name: str) -> None:
    with context.database.write() as session:
        session.delete(_find(session, name))


def spelled_out(context: AppContext, spec: AnySpec) -> AnySpec:
    """Return the spec with its set's surrogates as they are now, so that a later edit changes no job."""
    if spec.surrogate_set is None:
        return spec
    try:
        surrogates = get(context, spec.surrogate_set).surrogates
    except NotFoundError as error:
        raise InvalidError(error.code, error.marked) from None
    if spec.surrogates is not None and not _could_be_filled_from(spec, surrogates):
        raise InvalidError(
            "invalid_spec", f"{spec_field('surrogates')} and {spec_field('surrogate_set')} disagree. Give one of them."
        )
    return spec.model_copy(update={"surrogates": surrogates})


def _could_be_filled_from(spec: DataSpec, surrogates: list[str]) -> bool:
    """A job's filled-in spec may be posted again. It has the set's name, and the metrics that the job used."""
    own = getattr(spec, "outcome", "")  # a readout has several, and its surrogates stay as they were given
    outcome = [own] if isinstance(own, str) else own.model_dump().values()
    in_subsets = [name for subset in getattr(spec, "subsets", None) or () for name in subset]
    given, stored, bare = (
        {*map(fold, [*outcome, *in_subsets, *names])} for names in (spec.surrogates or (), surrogates, ())
    )
    takes_none = isinstance(spec, ForecastingSpec) and not model_of(spec.model).uses_surrogates
    return given == stored or (takes_none and given == bare)


def _find(session: Session, name: str) -> SurrogateSetRow:
    row = by_name(session, SurrogateSetRow, "a surrogate set", name)
    if row is None:
        raise NotFoundError(
            "surrogate_set_not_found", f"There is no surrogate set {quote(name)}. List them at /v1/surrogate-sets."
        )
    return row


def _describe(row: SurrogateSetRow) -> SurrogateSet:
    return SurrogateSet(name=row.name, team=row.team, updated_at=row.updated_at, **row.content)
