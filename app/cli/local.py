"""The service's own reading and analysis, run by the command itself: no server, and no database."""

import os
import signal
import sys
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

from rich.progress import Progress
from threadpoolctl import threadpool_limits

from app.analysis import dispatch
from app.analysis.inputs import Inputs
from app.cli.answer import Answer, Files, Stored
from app.cli.executor import LocalExecutor
from app.cli.parsing import Json
from app.cli.parts import named_parts
from app.contracts.datasets import DatasetSpec
from app.contracts.jobs import Job
from app.contracts.results import ForecastResult, ReadoutResult
from app.contracts.specs import ForecastSpec, job_spec
from app.contracts.track_record import Outcome
from app.errors import InvalidError, LongliftError, quote
from app.ingest.pipeline import ingest
from app.limits import require_few_parts
from app.report.pages import report_html
from app.report.subject import Subject
from app.report.terms import Terms
from app.services.scoring import later_effects, scored
from app.sources.description import Description
from app.storage.files import CHUNK_BYTES, FileWriter, StoredFile, as_one, part_folder
from app.storage.warnings import dataset_warnings

ID = "local"
LARGE_BYTES = 64 * 2**20  # then other processes are worth starting while the file is still being stored


class Local:
    """Holds one dataset."""

    _dataset: Description

    def __init__(self, executor: LocalExecutor, progress: Progress) -> None:
        self._executor, self._progress = executor, progress

    def require(self, job: Json) -> None:
        if job["kind"] != "learn" and job_spec.validate_python(job).history_ids():
            raise InvalidError("dataset_not_found", "A model's history is kept in a service, so give its --url.")

    def upload(self, files: Files, spec: DatasetSpec) -> Stored:
        self._begin("Reading")
        if sum(path.stat().st_size for paths in files.values() for path in paths) > LARGE_BYTES:
            self._executor.start_helpers()
        stored = [self._store(field, paths) for field, paths in files.items() if paths]
        manifest = ingest(self._executor, ID, spec, stored)
        self._executor.files.keep_only_shards()
        self._dataset = Description(ID, spec, manifest)
        variables = (*manifest.metrics, *manifest.covariates)
        warnings = tuple(dataset_warnings(manifest))
        self._terms = Terms.of(spec, warnings, manifest.period_days)
        return Stored(ID, variables, warnings, self._terms)

    def dataset(self, dataset_id: str) -> Stored:
        raise InvalidError("dataset_not_found", "A dataset is kept in a service, so give its --url.")

    def run(self, job: Json) -> Answer:
        self._begin("Analysing")
        spec, inputs, began = job_spec.validate_python(job), Inputs(self._dataset), datetime.now(UTC)
        self._executor.record_spec(dispatch.resolve(inputs, spec).model_dump(mode="json"))
        result = dispatch.run(self._executor, inputs, spec)
        times = {"created_at": began, "started_at": began, "finished_at": datetime.now(UTC)}
        state = {"id": ID, "kind": spec.kind, "dataset_id": ID, "status": "succeeded", "progress": 1, "attempts": 1}
        done = Job.model_validate(dict.fromkeys(Job.model_fields) | state | times | {"spec": self._executor.spec})
        subject = Subject(done, result, self._dataset.spec.name, terms=self._terms)
        if isinstance(result, ForecastResult):
            subject = replace(subject, outcomes=self._outcomes(done, spec, result))
        if isinstance(result, ReadoutResult):
            each = zip(spec.forecasts(), result.forecasts, strict=True)
            subject = replace(subject, actuals_by_metric=[self._outcomes(done, *pair) for pair in each])
        return Answer(ID, result.model_dump(mode="json"), report_html(subject, artifacts=[]).encode())

    def _begin(self, description: str) -> None:
        bar = self._progress.add_task(description, total=1)
        self._executor.on_progress = lambda share: self._progress.update(bar, completed=share)

    def _store(self, field: str, paths: list[Path]) -> StoredFile:
        require_few_parts(len(paths))
        parts = []
        for index, (name, path) in enumerate(named_parts(paths)):
            writer = FileWriter(self._executor.store(ID), part_folder(field, index), name)
            with path.open("rb") as file:
                while chunk := file.read(CHUNK_BYTES):
                    writer.write(chunk)
            parts.append(writer.close())
        return as_one(parts)

    def _outcomes(self, job: Job, spec: ForecastSpec, result: ForecastResult) -> list[Outcome]:
        """Return what the file shows in the periods that were forecast, for the report."""
        effects = later_effects(self._executor, self._dataset, spec.strata(), result)
        return list(scored(job.id, job.created_at, result, effects, ID))


@contextmanager
def in_process(progress: Progress) -> Iterator[Local]:
    """Run on one thread, as a worker does, so that sums are taken in the same order."""
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")  # for libraries and processes that start later
    usual = signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))  # leave no copy of the data behind
    try:
        with (
            tempfile.TemporaryDirectory(prefix="longlift-") as folder,
            closing(LocalExecutor(Path(folder))) as executor,
            threadpool_limits(1),
        ):
            yield Local(executor, progress)
    except OSError as error:
        place = quote(error.filename or tempfile.gettempdir())
        raise LongliftError("file_error", f"{error.strerror}: {place}. TMPDIR sets where data are held.") from None
    finally:
        signal.signal(signal.SIGTERM, usual)
