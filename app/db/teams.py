"""Keeps teams apart. Every statement of a limited session gets its conditions here, so no query can forget them."""

from collections.abc import Collection

from sqlalchemy import event
from sqlalchemy.orm import ORMExecuteState, Session, with_loader_criteria
from sqlalchemy.orm.util import LoaderCriteriaOption

from app.db.tables import NO_TEAM, DatasetRow, JobRow, PriorRow, SurrogateSetRow
from app.errors import ConflictError, quote, quote_all

Limits = tuple[LoaderCriteriaOption, ...]


class LimitedSession(Session):
    """Sees only the rows that meet `info["limits"]`."""


@event.listens_for(LimitedSession, "do_orm_execute")
def _apply_limits(state: ORMExecuteState) -> None:
    if not state.is_insert and not state.execution_options.get("every_team"):
        state.statement = state.statement.options(*state.session.info["limits"])


def made_by(team: str) -> Limits:
    """Return what a team's keys may see."""
    return tuple(with_loader_criteria(row, row.team == team) for row in (DatasetRow, JobRow, PriorRow, SurrogateSetRow))


def belonging_to(team: str) -> Limits:
    """Limit a session to a team's own rows, and the jobs that keys of no team ran on its data."""
    own = (with_loader_criteria(row, row.team == team) for row in (DatasetRow, PriorRow, SurrogateSetRow))
    return (*own, with_loader_criteria(JobRow, JobRow.data_team == team))


def meant(teams: Collection[str], noun: str, name: str) -> str:
    """Choose which team's thing a name means, among those that have one. Only a key of no team can see several."""
    if NO_TEAM in teams or len(teams) < 2:
        return min(teams, default=NO_TEAM)
    raise ConflictError(
        "ambiguous_name",
        f"The teams {quote_all(sorted(teams))} each have {noun} called {quote(name)}. Use that team's key, or, "
        "outside a job's spec, add ?team=NAME to the address.",
    )
