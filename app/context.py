"""What the services and the jobs need."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Self

from app.db.engine import Database
from app.settings import Settings


@dataclass(frozen=True)
class AppContext:
    settings: Settings
    database: Database
    # Tells an idle worker that tasks are waiting. Only a hint: it may be lost, and it never raises.
    wake_workers: Callable[[], None] = lambda: None
    # None where there is no broker.
    broker_reachable: Callable[[], bool] | None = None
    uploads_in_progress: set[str] = field(default_factory=set)

    def seen_by(self, team: str) -> Self:
        return replace(self, database=self.database.seen_by(team))

    def within(self, team: str) -> Self:
        return replace(self, database=self.database.within(team))
