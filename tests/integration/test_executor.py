"""A job's steps on a real queue, run a task at a time in this process."""

from collections import Counter
from types import SimpleNamespace

import numpy as np
import pytest
from sqlalchemy import select

from app.context import AppContext
from app.db.engine import Database
from app.db.migrate import migrate
from app.db.tables import JobRow
from app.jobs import queue, runner
from app.jobs.calls import CallRunner
from app.services import transitions
from app.settings import Settings
from app.stats.arrays import Array
from app.steps import Executor, Stage, step

RUNS = Counter()


@step("test.count", Stage("counting", 0, 0.2))
def count(executor: Executor, start: int, size: int) -> Array:
    RUNS["count", start, size] += 1
    return np.arange(start, start + size)


@step("test.scale", Stage("scaling", 0.2, 1))
def scale(executor: Executor, values: Array, factor: int) -> int:
    RUNS["scale", factor] += 1
    return int(values.sum() * factor)


@pytest.fixture(params=["sqlite", "postgres"])
def run(request, tmp_path, monkeypatch):
    """Runs a function as a job's own, and gives the job as it stood after each task."""
    url = request.getfixturevalue("postgres").new_database() if request.param == "postgres" else None
    settings = Settings(data_dir=tmp_path, database_url=url)
    context = AppContext(settings, Database(settings))
    migrate(context.database)
    RUNS.clear()

    def run(function):
        def run_job(context, claim, executor, job):
            result = {"value": function(executor)}
            with queue.holding(context.database, claim) as (session, job):
                job.result = result
                transitions.end(session, job, "succeeded")

        monkeypatch.setattr(runner, "_run_job", run_job)
        with context.database.write() as session:
            transitions.enqueue(session, JobRow(kind="test", dataset_id="", request={}, spec={}))
        calls, states = CallRunner(context.database), []
        while runner.run_next(context, calls):
            with context.database.read() as session:
                row = session.execute(select(JobRow.progress, JobRow.stage, JobRow.result, JobRow.error)).one()
                states.append(SimpleNamespace(**row._asdict()))
        return states

    yield run
    context.database.engine.dispose()


def test_no_call_runs_twice_however_often_the_job_suspends(run):
    def job(executor):
        totals = []
        for values in executor.map(count, 1, [2, 3]):  # suspends with this map half consumed
            values += 1
            totals += executor.map(scale, values, [len(values)], distribute=True, label=str(len(values)))
        return totals + list(executor.map(scale, np.ones(1), [], distribute=True))

    assert run(job)[-1].result == {"value": [10, 27]}
    assert list(RUNS.values()) == [1] * 4


def test_a_worker_loads_a_shared_argument_once_and_progress_follows_the_stage(run, monkeypatch):
    loaded, payload = [], queue.payload
    monkeypatch.setattr(queue, "payload", lambda database, key: loaded.append(key.part) or payload(database, key))
    states = run(lambda executor: list(executor.map(scale, np.ones(2), range(4), distribute=True)))
    assert states[-1].result == {"value": [0, 2, 4, 6]}
    assert loaded.count(queue.SHARED) == 1
    assert [state.progress for state in states] == pytest.approx([0.2, 0.4, 0.6, 0.8, 0.99, 1])
    assert states[0].stage == "scaling"


def test_mapping_a_step_twice_under_one_label_is_a_fault(run):
    states = run(lambda executor: [list(executor.map(scale, np.ones(1), [n], distribute=True)) for n in (1, 2)])
    assert states[-1].error["code"] == "internal_error"
