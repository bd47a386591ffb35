"""What both POSTs go through: the limit on the queue, and `Idempotency-Key`."""

import hashlib
import json
from dataclasses import dataclass
from typing import Any

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from app.context import AppContext
from app.db.tables import ACTIVE, MEASURE, IdempotencyRow, JobRow
from app.errors import BusyError, InvalidError


@dataclass(frozen=True)
class IdempotencyKey:
    caller: str  # two callers may choose the same key
    key: str

    def first_resource(self, session: Session, request: Any) -> str | None:
        """Return what this request made the first time, if it is a repeat."""
        row = session.get(IdempotencyRow, (self.caller, self.key))
        if row and row.fingerprint != _fingerprint(request):
            raise InvalidError(
                "idempotency_key_reused", "This Idempotency-Key was used for another request. Choose a new key."
            )
        return row.resource_id if row else None

    def take(self, context: AppContext, session: Session, request: Any, resource_id: str) -> str:
        """Return `resource_id`, unless another request got the key first. The insert waits for one in flight."""
        row = {"caller": self.caller, "key": self.key, "fingerprint": _fingerprint(request), "resource_id": resource_id}
        session.execute(context.database.insert(IdempotencyRow).values(row).on_conflict_do_nothing())
        return self.first_resource(session, request) or resource_id


def require_room(context: AppContext, session: Session, key: IdempotencyKey | None) -> None:
    if key and session.get(IdempotencyRow, (key.caller, key.key)):
        return  # a repeat adds nothing
    limit = context.settings.max_queued_jobs
    waiting = select(func.count()).where(JobRow.status.in_(ACTIVE), JobRow.kind != MEASURE)
    if (session.scalar(waiting.execution_options(every_team=True)) or 0) >= limit:
        raise BusyError("queue_full", f"The queue is at its limit of {limit:,} jobs and uploads. Try again shortly.")


def _fingerprint(request: Any) -> str:
    return hashlib.sha256(json.dumps(request, sort_keys=True).encode()).hexdigest()
