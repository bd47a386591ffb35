"""Once a job has been answered with 202 it reaches one end, whatever dies. Only processes started here are hit."""

import signal
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from types import SimpleNamespace

import psutil
import pytest
from redis import Redis

from tests.support.data import autoregressive, csv_bytes
from tests.support.faults import ENDLESS, SLOW, prepared, submit, under_way
from tests.support.stack import Postgres, Stack, eventually, half_an_upload, sql, tool
from worker.broker import QUEUE


@pytest.fixture(scope="module")
def own_postgres():
    with closing(Postgres()) as cluster:
        yield cluster


@pytest.fixture(scope="module")
def site(tmp_path_factory, own_postgres):
    with Stack(
        tmp_path_factory.mktemp("faults"), own_postgres, concurrency=1, lease_seconds=2, max_attempts=2
    ) as stack:
        yield prepared(stack)


def test_a_pool_child_is_killed(site):
    path = under_way(site)
    site.stack.worker.children()[0].kill()
    assert site.api.result(path) == site.undisturbed


def test_the_whole_worker_and_the_api_are_killed(site):
    path = under_way(site)
    with half_an_upload(site.stack, sent=9_000_000):
        eventually(lambda: site.stack.sql("SELECT 1 FROM blobs WHERE folder = 'file'"))
        site.stack.worker.kill()
        site.stack.start_worker()
        site.stack.restart_api()
    assert site.api.result(path) == site.undisturbed
    assert eventually(lambda: not site.stack.sql("SELECT 1 FROM blobs WHERE folder = 'file'"))


def test_a_frozen_worker_wakes_after_its_lease_and_changes_nothing(site):
    path, frozen = under_way(site), site.stack.worker
    frozen.signal(signal.SIGSTOP)
    other = site.stack.start_worker()
    assert site.api.result(path) == site.undisturbed
    ended = site.api.get(path).json()
    frozen.signal(signal.SIGCONT)
    other.kill()
    site.stack.worker = frozen
    assert site.api.analyse(site.dataset, **SLOW) == site.undisturbed
    assert site.api.get(path).json() == ended


def test_redis_is_frozen_at_submission(site):
    site.stack.redis.signal(signal.SIGSTOP)
    try:
        path = submit(site)
        assert site.api.get("/readyz").json() == {"status": "degraded", "broker": "unreachable"}
    finally:
        site.stack.redis.signal(signal.SIGCONT)
    assert site.api.result(path) == site.undisturbed


def test_a_worker_reads_messages_again_after_redis_froze_as_a_task_ended(site):
    with Redis(port=site.stack.redis_port) as redis:
        path = under_way(site, ENDLESS)
        site.stack.redis.signal(signal.SIGSTOP)
        try:
            site.api.post(f"{path}/cancel")
            time.sleep(6)  # for an acknowledgement to time out
        finally:
            site.stack.redis.signal(signal.SIGCONT)
        assert site.api.analyse(site.dataset, **SLOW) == site.undisturbed
        eventually(lambda: not redis.llen(QUEUE), 30)


def test_redis_is_down_at_submission_and_restarts_empty(site):
    running = under_way(site)
    site.stack.redis.kill()
    queued = submit(site)
    site.stack.start_redis()
    assert site.api.result(running) == site.api.result(queued) == site.undisturbed


def test_postgres_drops_every_connection(site, own_postgres):
    path = under_way(site)
    for _ in range(3):
        sql(
            own_postgres.url(), "SELECT pg_terminate_backend(pid, 200) FROM pg_stat_activity WHERE datname LIKE 'test%'"
        )
    assert site.api.result(path) == site.undisturbed


def test_postgres_is_down_for_longer_than_the_lease(site, own_postgres):
    path = under_way(site)
    own_postgres.stop()
    try:
        replies = [
            site.api.get(path),
            site.api.get("/readyz"),
            site.api.submit(site.dataset),
            site.api.start_upload(b"x"),
        ]
        assert {(reply.status_code, "Retry-After" in reply.headers) for reply in replies} == {(503, True)}
        assert site.api.get("/healthz").status_code == 200
        time.sleep(3)
    finally:
        own_postgres.start()
    assert site.api.result(path) == site.undisturbed


def test_a_job_that_kills_its_worker_fails_at_the_attempt_limit_and_others_go_on(site):
    path, killed = under_way(site, ENDLESS), set()
    # Later parts would keep the one process busy while the lease runs out.
    site.stack.sql("DELETE FROM tasks WHERE part > 1 AND status = 'queued'")

    def kill_whoever_runs_one_part():
        for (token,) in site.stack.sql("SELECT token FROM tasks WHERE part = 1 AND status = 'running'"):
            if token not in killed:
                killed.add(token)
                site.stack.worker.children()[0].kill()
        return site.api.get(path).json()["status"] == "failed"

    eventually(kill_whoever_runs_one_part)
    job = site.api.get(path).json()
    assert (job["error"]["code"], job["attempts"]) == ("worker_lost", 2)
    assert site.api.analyse(site.dataset, **SLOW) == site.undisturbed


def test_a_job_that_runs_out_of_memory_fails_and_others_go_on(site):
    frame = autoregressive(1000, periods=40)
    wide = site.api.upload(csv_bytes(frame.assign(**{f"m{n}": (frame.y * n).round() % 7 for n in range(1, 9)})))
    site.api.analyse(site.dataset, **SLOW)
    [child] = site.stack.worker.children()
    child.rlimit(psutil.RLIMIT_AS, (child.memory_info().vms + 20 * 2**20, psutil.RLIM_INFINITY))
    job = site.api.settled(site.api.submit(wide, horizon=50, model={"name": "linear", "lags": 1}).headers["Location"])
    for child in site.stack.worker.children():
        child.rlimit(psutil.RLIMIT_AS, (psutil.RLIM_INFINITY, psutil.RLIM_INFINITY))
    assert (job["status"], job["attempts"], "memory" in job["error"]["message"]) == ("failed", 2, True)
    assert site.api.analyse(site.dataset, **SLOW) == site.undisturbed


def test_cancelling_frees_the_only_worker(site):
    path = under_way(site, ENDLESS)
    assert site.api.post(f"{path}/cancel").json()["status"] == "cancelled"
    assert site.api.analyse(site.dataset, **SLOW) == site.undisturbed


def test_deleting_a_dataset_under_a_running_job_removes_its_data(site):
    doomed = SimpleNamespace(**vars(site) | {"dataset": site.api.upload(csv_bytes(autoregressive(1200, periods=3)))})
    path = under_way(doomed, ENDLESS)
    assert site.api.delete(f"/v1/datasets/{doomed.dataset['id']}").status_code == 204
    assert site.api.get(path).json()["error"]["code"] == "dataset_deleted"
    assert site.api.analyse(site.dataset, **SLOW) == site.undisturbed
    assert not site.stack.sql(
        f"SELECT 1 FROM blobs WHERE dataset_id = '{doomed.dataset['id']}' UNION SELECT 1 FROM tasks"
    )


def test_a_backup_restores_into_a_new_database(site, own_postgres, tmp_path):
    path = submit(site)
    site.api.result(path)
    restored = Stack(tmp_path, own_postgres)
    dump = str(tmp_path / "longlift.dump")
    subprocess.run(
        [tool("pg_dump"), "--format=custom", "--file", dump, site.stack.settings["database_url"]], check=True
    )
    subprocess.run([tool("pg_restore"), "--dbname", restored.settings["database_url"], dump], check=True)
    with restored:
        assert restored.api.result(path) == restored.api.analyse(site.dataset, **SLOW) == site.undisturbed


def test_the_embedded_service_is_killed_and_restarted(tmp_path):
    with Stack(tmp_path, lease_seconds=2) as stack:
        site = prepared(stack)
        path = under_way(site)
        stack.restart_api()
        assert stack.api.result(path) == site.undisturbed


def test_two_apis_migrate_at_once(own_postgres, tmp_path):
    first, second = (Stack(tmp_path / name, own_postgres, concurrency=0) for name in ("a", "b"))
    second.settings["database_url"] = first.settings["database_url"]
    with ExitStack() as stacks, ThreadPoolExecutor() as pool:
        started = list(pool.map(stacks.enter_context, (first, second)))
        assert [stack.api.get("/readyz").status_code for stack in started] == [200, 200]
