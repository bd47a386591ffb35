"""Takes an upload into the database as it arrives."""

from sqlalchemy import delete

from app.contracts.datasets import DatasetSpec
from app.db import queue
from app.db.blobs import BlobStore
from app.db.tables import DatasetRow, JobRow, new_id
from app.errors import InvalidError
from app.ingest.store import FileWriter
from app.services.context import Service


class Upload:
    """A dataset that nobody sees until `finish`."""

    def __init__(self, service: Service) -> None:
        self._service = service
        self._writers: dict[str, FileWriter] = {}
        self.id = new_id()
        with service.database.write() as session:
            session.add(DatasetRow(id=self.id, status="uploading", spec={}))

    def writer(self, field: str) -> FileWriter:
        self._writers[field] = FileWriter(BlobStore(self._service.database, self.id), field)
        return self._writers[field]

    def finish(self, spec: DatasetSpec) -> str:
        if "file" not in self._writers:
            raise InvalidError("missing_file", 'The upload has no part called "file". With curl: -F file=@data.csv')
        if ("assignments" in self._writers) != (spec.layout == "events"):
            raise InvalidError(
                "invalid_spec",
                '"layout": "events" and an "assignments" file (each unit\'s arm and time of exposure) go together.',
            )
        sizes = {
            field: self._writers[field].close().size for field in ("file", "assignments") if field in self._writers
        }
        with self._service.database.write() as session:
            row = session.get_one(DatasetRow, self.id)
            row.status, row.name, row.experiment = "ingesting", spec.name, spec.experiment
            row.spec = spec.model_dump(mode="json")
            queue.enqueue(session, JobRow(kind=queue.INGEST, dataset_id=self.id, request=sizes, spec={}))
        self._service.wake_workers()
        return self.id

    def discard(self) -> None:
        """Remove what has arrived, unless the upload was finished."""
        with self._service.database.write() as session:
            session.execute(delete(DatasetRow).filter_by(id=self.id, status="uploading"))
