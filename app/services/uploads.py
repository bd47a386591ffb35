"""Takes an upload into the database as it arrives."""

import hashlib
from collections.abc import Callable
from typing import Any

from sqlalchemy import ColumnElement, delete, select, update

from app.context import AppContext
from app.contracts.datasets import DatasetSpec
from app.db.tables import INGEST, DatasetRow, JobRow, new_id
from app.errors import InvalidError
from app.limits import require_few_parts
from app.services import transitions
from app.services.admission import IdempotencyKey, require_room
from app.storage.database import DatabaseStore
from app.storage.files import FileWriter, StoredFile, as_one, part_folder

FILES = ("file", "assignments")


class Upload:
    """A dataset that nobody sees until `finish`."""

    def __init__(self, context: AppContext, key: IdempotencyKey | None) -> None:
        self._context, self._key = context, key
        self._writer: FileWriter | None = None
        self._parts: dict[str, list[StoredFile]] = {}
        self._field = ""
        self._digests = {field: hashlib.sha256() for field in FILES}
        self.id = new_id()
        with context.database.write() as session:
            require_room(context, session, key)
            team = context.database.team
            session.add(DatasetRow(id=self.id, team=team, status="uploading", spec={}, lease_until=_lease(context)))
        context.uploads_in_progress.add(self.id)

    def sink(self, field: str, name: str = "") -> Callable[[memoryview], None]:
        """Return where the next file's bytes go. Files of one field are parts of one table."""
        self._close_part()
        index = len(self._parts.setdefault(field, []))
        require_few_parts(index + 1)
        writer = FileWriter(DatabaseStore(self._context.database, self.id), part_folder(field, index), name)
        self._field, self._writer = field, writer

        def write(data: memoryview) -> None:
            writer.write(data)
            if self._key:
                self._digests[field].update(data)

        return write

    def _close_part(self) -> None:
        if self._writer:
            self._parts[self._field].append(self._writer.close())
        self._writer = None

    def finish(self, spec: DatasetSpec) -> str:
        """Return the dataset's id: this one's, or the first's if the request is a repeat."""
        self._close_part()
        if "file" not in self._parts:
            raise InvalidError("missing_file", 'The upload has no part called "file". With curl: -F file=@data.csv')
        spec.require_fitting_files(has_assignments="assignments" in self._parts)
        files = {field: [[part.size, part.name] for part in parts] for field, parts in self._parts.items()}
        request = [
            spec.model_dump(mode="json", exclude_unset=True),
            *(each.hexdigest() for each in self._digests.values()),
        ]
        with self._context.database.write() as session:
            dataset_id = self._key.take(self._context, session, request, self.id) if self._key else self.id
            if dataset_id == self.id:
                row = session.get_one(DatasetRow, self.id, with_for_update=True)
                row.status, row.name, row.experiment, row.lease_until = "ingesting", spec.name, spec.experiment, None
                row.spec = spec.model_dump(mode="json")
                owner = {"team": row.team, "data_team": row.team}
                transitions.enqueue(session, JobRow(kind=INGEST, dataset_id=self.id, request=files, spec={}, **owner))
        self._context.wake_workers()
        return dataset_id

    def discard(self) -> None:
        """Remove what has arrived, unless the upload was finished."""
        self._context.uploads_in_progress.discard(self.id)
        with self._context.database.write() as session:
            session.execute(delete(DatasetRow).filter_by(id=self.id, status="uploading"))


def stored_files(request: dict[str, Any]) -> list[StoredFile]:
    """Return the files that an ingest job's request names."""
    files = []
    for field in filter(request.__contains__, FILES):
        parts = request[field]
        if isinstance(parts, int):  # release 1 noted one file's size
            parts = [[parts, ""]]
        files.append(as_one([StoredFile(part_folder(field, index), *part) for index, part in enumerate(parts)]))
    return files


def sweep(context: AppContext) -> None:
    """Renew the leases of this process's uploads, and remove those whose process has died."""
    with context.database.read() as session:
        if not session.scalar(select(DatasetRow.id).where(DatasetRow.lease_until.is_not(None)).limit(1)):
            return
    own = update(DatasetRow).filter_by(status="uploading").where(DatasetRow.id.in_(list(context.uploads_in_progress)))
    lapsed = delete(DatasetRow).filter_by(status="uploading").where(DatasetRow.lease_until < context.database.clock)
    with context.database.write() as session:
        for statement in (own.values(lease_until=_lease(context)), lapsed):
            session.execute(statement.execution_options(synchronize_session=False))


def _lease(context: AppContext) -> ColumnElement[float]:
    return context.database.clock + max(5, context.settings.lease_seconds)
