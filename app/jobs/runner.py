"""Runs one task to an end: a job's own function, or a call that it distributed."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import structlog
from sqlalchemy import select

from app.analysis import dispatch
from app.context import AppContext
from app.contracts.priors import LearnResult
from app.contracts.specs import job_spec
from app.db.failures import DATABASE_ERRORS, cause, is_outage
from app.db.tables import INGEST, MAIN, MEASURE, JobRow, TaskRow, utc_now
from app.errors import LongliftError, Notice, counted
from app.jobs import queue
from app.jobs.calls import CallRunner
from app.jobs.executor import JobExecutor, SuspendedError
from app.jobs.lease import heartbeat, persist
from app.jobs.queue import Claim, LeaseLostError
from app.services import actuals, datasets, inputs, priors, transitions
from app.services.outcomes import FORECASTING

log = structlog.get_logger()

MOST_REFUSALS = 3
REFUSAL_PAUSE_SECONDS = 10.0


def run_next(
    context: AppContext, calls: CallRunner, crew: str = "", abandon: Callable[[], None] = lambda: None
) -> bool:
    """Run a waiting task, if there is one. `abandon` is called if it will not stop when told to."""
    waiting = queue.backlog(context.database)  # looking takes no write lock; claiming does
    claim = queue.claim_next(context.database, context.settings.lease_seconds, crew) if waiting else None
    if claim is None:
        return False
    if waiting > 1:
        context.wake_workers()  # each worker wakes the next
    with (
        structlog.contextvars.bound_contextvars(job_id=claim.job_id),
        heartbeat(context, claim, partial(_out_of_time, context, claim), abandon) as check,
        suppress(LeaseLostError),
    ):
        try:
            _run(context, claim, calls, check)
        except LeaseLostError:
            log.info("task no longer wanted")
        except LongliftError as error:
            _fail(context, claim, error.notice)
        except MemoryError:
            _out_of_memory(context, claim)
        except DATABASE_ERRORS as error:
            if is_outage(error):
                _requeue(context, claim, losses=0)
            else:
                _refused(context, claim, error)
            raise  # the loop logs it, and pauses
        except Exception:
            log.exception("task crashed")
            message = f"The job hit a fault in longlift. The worker's log has the details under {claim.job_id}."
            _fail(context, claim, Notice("internal_error", message))
    return True


def _run(context: AppContext, claim: Claim, calls: CallRunner, check: Callable[[], None]) -> None:
    if claim.busy_seconds > context.settings.max_job_seconds:
        _out_of_time(context, claim)
        return
    with queue.holding(context.database, claim) as (_, job):
        job.attempts = max(job.attempts, min(claim.losses + 1, context.settings.max_attempts))
        if job.status == "queued":
            job.status, job.stage, job.started_at = "running", "starting", utc_now()
    if claim.losses >= context.settings.max_attempts:
        raise LongliftError(
            "worker_lost",
            f"The job's worker died or fell silent in each of {counted(claim.losses, 'attempt')}, most likely "
            "for lack of memory. Use fewer metrics or periods, or give the workers more memory.",
        )

    if claim.key.step != MAIN:
        output = calls.run(claim.key, check)
        with queue.holding(context.database, claim) as (session, job):
            queue.advance(job, job.progress + claim.share)
            job.busy_seconds += claim.seconds
            queue.finish_call(context.database, session, claim, output)
        return
    calls.forget()  # the job's own function may need the memory
    with suppress(SuspendedError):
        _run_job(context, claim, JobExecutor(context.database, claim, check), job)
        log.info("job succeeded", kind=job.kind)


def _run_job(context: AppContext, claim: Claim, executor: JobExecutor, job: JobRow) -> None:
    if job.kind == INGEST:
        manifest = datasets.read_upload(context, executor, job)
        with queue.holding(context.database, claim) as (session, job):
            datasets.store_manifest(session, job.dataset_id, manifest)
            transitions.end(session, job, "succeeded")
            actuals.after_upload(session, job)
        return
    if job.kind == MEASURE:
        actuals.measure(context, executor, job, partial(queue.holding, context.database, claim))
        return
    spec = job_spec.validate_python(job.request)
    with context.database.read() as session:
        pinned = session.scalar(select(JobRow.pinned).filter_by(id=job.id))
    found = dispatch.run(executor, inputs.load(context.seen_by(job.team), spec, pinned), spec)
    result = found.model_dump(mode="json")
    with queue.holding(context.database, claim) as (session, job):
        job.result = result
        transitions.end(session, job, "succeeded")
        if job.kind in FORECASTING:
            actuals.after_forecast(session, job, result)
        if isinstance(found, LearnResult):
            priors.store(context, session, job, found)


def _fail(context: AppContext, claim: Claim, error: Notice) -> None:
    def record() -> None:
        with queue.holding(context.database, claim) as (session, job):
            transitions.end(session, job, "failed", error)

    persist(record, context.settings.lease_seconds)
    log.warning("job failed", code=error.code)


def _requeue(context: AppContext, claim: Claim, losses: int, pause: float = 0) -> None:
    spent = claim.seconds  # counts towards the job's time limit; the wait for the database does not

    def record() -> None:
        with queue.holding(context.database, claim) as (session, job):
            job.busy_seconds += spent
            due = context.database.clock + pause
            queue.release(session, claim, "queued", losses=TaskRow.losses + losses, lease_until=due)

    persist(record, context.settings.lease_seconds)


def _refused(context: AppContext, claim: Claim, error: Exception) -> None:
    """Try again after a pause, but only a few times: a deadlock passes, and a full disk may."""
    if claim.losses + 1 < min(context.settings.max_attempts, MOST_REFUSALS):
        _requeue(context, claim, losses=1, pause=min(context.settings.lease_seconds, REFUSAL_PAUSE_SECONDS))
        return
    message = f"The database refused the job's work: {cause(error)}. Send it again once that is mended."
    _fail(context, claim, Notice("database_error", message))


def _out_of_time(context: AppContext, claim: Claim) -> None:
    message = (
        f"The job used over {context.settings.max_job_seconds:g} seconds of the workers' time, the limit. Use fewer "
        "replicates, metrics or units, or raise LONGLIFT_MAX_JOB_SECONDS."
    )
    _fail(context, claim, Notice("timed_out", message))


def _out_of_memory(context: AppContext, claim: Claim) -> None:
    if claim.losses + 1 < context.settings.max_attempts:
        log.warning("out of memory; the task will run again")
        _requeue(context, claim, losses=1)
        return
    message = (
        f"The job ran out of memory in each of {counted(claim.losses + 1, 'attempt')}. Use fewer metrics or "
        "periods, or give the workers more memory."
    )
    _fail(context, claim, Notice("out_of_memory", message))
