"""What every service function needs."""

from collections.abc import Callable
from dataclasses import dataclass, field

from app.db.engine import Database
from app.settings import Settings


@dataclass(frozen=True)
class Service:
    settings: Settings
    database: Database
    # Tells idle workers that tasks are waiting. Only a hint: it may be lost, and it never raises.
    wake_workers: Callable[[], None] = lambda: None
    # None where there is no broker.
    broker_reachable: Callable[[], bool] | None = None
    uploads_in_progress: set[str] = field(default_factory=set)
