"""Prometheus figures about jobs. They are read from the database, so any API reports all the workers'."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector
from sqlalchemy import ColumnElement, and_, case, func, select
from sqlalchemy.orm import Session

from app.context import AppContext
from app.db.tables import ACTIVE, JobRow, TaskRow, utc_now

DURATIONS = (0.25, 1, 2.5, 10, 30, 120, 600, 3600)
# These start at zero: Prometheus sees no increase in a series that first appears at 1.
OWN_FAILURES = ("internal_error", "database_error", "worker_lost", "out_of_memory", "timed_out")


def require_database(context: AppContext) -> None:
    with context.database.read() as session:
        session.scalar(select(JobRow.id).limit(1))


@dataclass(frozen=True, eq=False)
class JobCollector(Collector):
    context: AppContext

    def collect(self) -> Iterator[Metric]:
        with self.context.database.read() as session:
            return iter([*_queue(session, self.context.database.clock), *_outcomes(session), _durations(session)])


def _queue(session: Session, clock: ColumnElement[float]) -> Iterator[Metric]:
    def gauge(name: str, text: str, condition: ColumnElement[bool]) -> Metric:
        return GaugeMetricFamily(name, text, session.scalar(select(func.count()).where(condition)))

    yield gauge("longlift_queue_depth", "Jobs and uploads that have not started.", JobRow.status == "queued")
    yield gauge("longlift_jobs_running", "Jobs and uploads under way.", JobRow.status == "running")
    yield gauge("longlift_callbacks_due", "Callbacks still to be delivered.", JobRow.callback_due.is_not(None))
    is_waiting = and_(TaskRow.status.in_(ACTIVE), func.coalesce(TaskRow.lease_until, 0) <= clock)
    yield gauge("longlift_tasks_waiting", "Pieces of jobs and uploads that no worker holds.", is_waiting)
    unstarted = session.scalar(select(JobRow.created_at).filter_by(status="queued").order_by(JobRow.id).limit(1))
    ages = (
        (utc_now() - unstarted).total_seconds() if unstarted else 0,
        session.scalar(select(func.max(clock - TaskRow.lease_until)).where(is_waiting)) or 0,
    )
    about = "The longest that a job, or a piece of one, has now waited for a worker."
    yield GaugeMetricFamily("longlift_queue_oldest_age_seconds", about, max(ages))


def _outcomes(session: Session) -> Iterator[Metric]:
    finished = CounterMetricFamily("longlift_jobs_finished", "Jobs that have ended.", labels=["kind", "status"])
    counts = select(JobRow.kind, JobRow.status, func.count()).where(JobRow.finished_at.is_not(None))
    for kind, status, count in session.execute(counts.group_by(JobRow.kind, JobRow.status)):
        finished.add_metric([kind, status], count)
    failures = CounterMetricFamily("longlift_job_failures", "Failed jobs, by error code.", labels=["code"])
    codes = session.scalars(select(JobRow.error["code"].as_string()).filter_by(status="failed"))
    for code, count in (dict.fromkeys(OWN_FAILURES, 0) | Counter(filter(None, codes))).items():
        failures.add_metric([code], count)
    yield from (finished, failures)


def _durations(session: Session) -> Metric:
    family = HistogramMetricFamily("longlift_job_duration_seconds", "From a job's start to its end.", labels=["kind"])
    within = [func.sum(case((JobRow.run_seconds <= bound, 1), else_=0)) for bound in DURATIONS]
    query = select(JobRow.kind, func.sum(JobRow.run_seconds), *within, func.count())
    for kind, total, *counts in session.execute(query.where(JobRow.run_seconds.is_not(None)).group_by(JobRow.kind)):
        family.add_metric([kind], list(zip([*map(str, DURATIONS), "+Inf"], counts, strict=True)), total)
    return family
