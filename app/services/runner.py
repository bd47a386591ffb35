"""Runs one task to an end. The embedded worker and Celery both call `run_next`."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import structlog

from app.contracts.specs import job_spec
from app.db import queue
from app.db.engine import OUTAGES
from app.db.queue import Claim, LeaseLostError
from app.db.tables import JobRow, TaskRow, utc_now
from app.errors import LongliftError, Notice, counted
from app.services import datasets
from app.services.context import Service
from app.services.kinds import KINDS
from app.services.lease import heartbeat, persist
from app.services.work import JobWork, SuspendedError

log = structlog.get_logger()


def run_next(service: Service, abandon: Callable[[], None] = lambda: None) -> bool:
    """Run a waiting task, if there is one. `abandon` is called if it will not stop when told to."""
    claim = queue.claim_next(service.database, service.settings.lease_seconds)
    if claim is None:
        return False
    with (
        structlog.contextvars.bound_contextvars(job_id=claim.job_id),
        heartbeat(service, claim, partial(_out_of_time, service, claim), abandon) as check,
        suppress(LeaseLostError),
    ):
        try:
            _run(service, claim, JobWork(service, claim, check))
        except LeaseLostError:
            log.info("task no longer wanted")
        except LongliftError as error:
            _fail(service, claim, error.notice)
        except MemoryError:
            _out_of_memory(service, claim)
        except OUTAGES as error:
            log.warning("database unavailable; the task will run again", error=type(error).__name__)
            persist(lambda: _requeue(service, claim, losses=0), service.settings.lease_seconds)
        except Exception:
            log.exception("task crashed")
            message = f"The job hit a fault in longlift. The worker's log has the details under {claim.job_id}."
            _fail(service, claim, Notice("internal_error", message))
    if queue.backlog(service.database):
        service.wake_workers()
    return True


def _run(service: Service, claim: Claim, work: JobWork) -> None:
    if claim.busy_seconds > service.settings.max_job_seconds:
        _out_of_time(service, claim)
        return
    with queue.holding(service.database, claim) as (_, job):
        job.attempts = max(job.attempts, min(claim.losses + 1, service.settings.max_attempts))
        if job.status == "queued":
            job.status, job.stage, job.started_at = "running", "starting", utc_now()
    if claim.losses >= service.settings.max_attempts:
        raise LongliftError(
            "worker_lost",
            f"The job's worker died or fell silent in each of {counted(claim.losses, 'attempt')}, most likely "
            "for lack of memory. Use fewer metrics or periods, or give the workers more memory.",
        )

    if claim.step:
        output = work.run_part()
        with queue.holding(service.database, claim) as (session, job):
            job.progress = min(0.99, job.progress + claim.share)
            job.busy_seconds += claim.seconds
            queue.finish_part(session, claim, output)
        return
    with suppress(SuspendedError):
        _run_job(service, claim, work, job)
        log.info("job succeeded", kind=job.kind)


def _run_job(service: Service, claim: Claim, work: JobWork, job: JobRow) -> None:
    if job.kind == queue.INGEST:
        manifest = datasets.read_upload(service, work, job)
        with queue.holding(service.database, claim) as (session, job):
            datasets.store_manifest(session, job.dataset_id, manifest)
            queue.end(session, job, "succeeded")
        return
    spec = job_spec.validate_python(job.request)
    result = KINDS[job.kind].run(work, datasets.inputs(service, spec), spec).model_dump(mode="json")
    with queue.holding(service.database, claim) as (session, job):
        job.result = result
        queue.end(session, job, "succeeded")


def _fail(service: Service, claim: Claim, error: Notice) -> None:
    def record() -> None:
        with queue.holding(service.database, claim) as (session, job):
            queue.end(session, job, "failed", error)

    persist(record, service.settings.lease_seconds)
    log.warning("job failed", code=error.code)


def _requeue(service: Service, claim: Claim, losses: int) -> None:
    with queue.holding(service.database, claim) as (session, _):
        queue.release(session, claim, "queued", losses=TaskRow.losses + losses)


def _out_of_time(service: Service, claim: Claim) -> None:
    message = (
        f"The job used over {service.settings.max_job_seconds:g} seconds of the workers' time, the limit. Use fewer "
        "replicates, metrics or units, or raise LONGLIFT_MAX_JOB_SECONDS."
    )
    _fail(service, claim, Notice("timed_out", message))


def _out_of_memory(service: Service, claim: Claim) -> None:
    if claim.losses + 1 < service.settings.max_attempts:
        log.warning("out of memory; the task will run again")
        persist(lambda: _requeue(service, claim, losses=1), service.settings.lease_seconds)
        return
    message = (
        f"The job ran out of memory in each of {counted(claim.losses + 1, 'attempt')}. Use fewer metrics or "
        "periods, or give the workers more memory."
    )
    _fail(service, claim, Notice("out_of_memory", message))
