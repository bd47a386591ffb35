"""A dataset's bytes. The API and the workers share these rows and no file system."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from sqlalchemy import delete, select
from sqlalchemy.orm import Session

from app.db.engine import Database
from app.db.tables import BlobRow, DatasetRow
from app.errors import NotFoundError
from app.storage.shards import SHARD_FOLDERS


@dataclass(frozen=True)
class DatabaseStore:
    database: Database
    dataset_id: str

    def put(self, blobs: Mapping[tuple[str, str], bytes]) -> None:
        """Store by folder and name. A task that runs twice writes the same bytes, so the first stay."""
        rows = [
            {"dataset_id": self.dataset_id, "folder": folder, "name": name, "data": data}
            for (folder, name), data in blobs.items()
        ]
        with self.database.write() as session:
            # The lock keeps a worker that lost its lease from writing after the clean-up.
            status = select(DatasetRow.status).filter_by(id=self.dataset_id).with_for_update(read=True)
            if session.scalar(status) not in ("uploading", "ingesting"):
                raise _gone()
            if rows:
                session.connection().execute(self.database.insert(BlobRow).on_conflict_do_nothing(), rows)

    def get(self, folder: str, names: Iterable[str] | None = None) -> dict[str, bytes]:
        """Return the named blobs of a folder, or all of it."""
        query = select(BlobRow.name, BlobRow.data).filter_by(dataset_id=self.dataset_id, folder=folder)
        wanted = None if names is None else set(names)
        if wanted is not None:
            query = query.where(BlobRow.name.in_(wanted))
        with self.database.read() as session:
            found = dict(session.execute(query.execution_options(binary=True)).all())
        if wanted and len(found) < len(wanted):
            raise _gone()
        return found

    @staticmethod
    def discard(session: Session, dataset_id: str, *, keep_shards: bool) -> None:
        """Delete in the caller's transaction, so that the bytes go together with the change of status."""
        doomed = delete(BlobRow).filter_by(dataset_id=dataset_id)
        session.execute(doomed.where(~BlobRow.folder.startswith(SHARD_FOLDERS)) if keep_shards else doomed)


def _gone() -> NotFoundError:
    return NotFoundError("dataset_deleted", "The dataset was deleted while it was in use. Upload it again.")
