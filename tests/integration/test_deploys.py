"""SIGTERM, a failover and a full disk, done to real processes on loopback."""

import re
import signal
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from tests.support.faults import ENDLESS, SLOW, prepared, submit, under_way
from tests.support.receiver import receiver
from tests.support.relay import Relay
from tests.support.stack import Stack, eventually

FULL_DISK = """
    CREATE OR REPLACE FUNCTION no_room() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
        PERFORM nextval('tries');
        RAISE 'could not extend file: No space left on device' USING ERRCODE = '53100';
    END $$;
    CREATE SEQUENCE tries;
    CREATE TRIGGER no_room BEFORE UPDATE OF result ON jobs FOR EACH ROW EXECUTE FUNCTION no_room()"""


@pytest.fixture(scope="module")
def site(tmp_path_factory, postgres):
    """One attempt would fail a job whose task was lost, and the lease would outlast the tests."""
    with Stack(tmp_path_factory.mktemp("deploys"), postgres, concurrency=1, max_attempts=1, lease_seconds=600) as stack:
        yield prepared(stack)


def gauge(api, name):
    return float(re.search(rf"^{re.escape(name)} (\S+)", api.get("/metrics").text, re.MULTILINE)[1])


def ping(stack):
    command = [sys.executable, "-m", "celery", "--broker", stack.settings["broker_url"], "inspect", "ping"]
    node = ["--timeout=30", "--destination", f"longlift-{stack.worker.popen.pid}@{socket.gethostname()}"]
    return subprocess.run(command + node, capture_output=True, text=True).stdout


def stop(process, whole_group=False):
    family = process.children()
    process.signal(signal.SIGTERM) if whole_group else process.popen.terminate()
    assert process.popen.wait(8) in (0, -signal.SIGTERM)
    eventually(lambda: not any(each.is_running() and each.status() != "zombie" for each in family))


@pytest.mark.parametrize("whole_group", [False, True])
def test_a_stopped_worker_hands_its_task_back_and_the_queue_ages(site, whole_group):
    endless, path = under_way(site, ENDLESS), submit(site)
    stop(site.stack.worker, whole_group)
    assert site.stack.sql("SELECT DISTINCT losses, token FROM tasks") == [(0, None)]
    site.api.post(f"{path}/cancel")
    assert gauge(site.api, "longlift_queue_depth") == 0 < gauge(site.api, "longlift_tasks_waiting")
    assert gauge(site.api, "longlift_queue_oldest_age_seconds") > 0
    site.api.post(f"{endless}/cancel")
    site.stack.start_worker()


def test_a_job_outlives_a_deploy_in_its_only_attempt(site):
    path = under_way(site)
    stop(site.stack.worker, whole_group=True)
    site.stack.start_worker()
    assert site.api.result(path) == site.undisturbed


def test_the_embedded_service_answers_held_requests_as_it_stops(tmp_path):
    with Stack(tmp_path, max_attempts=1) as stack, ThreadPoolExecutor() as pool:
        site = prepared(stack)
        held = pool.submit(stack.api.submit, site.dataset, {"Prefer": "wait=120"}, **ENDLESS)
        eventually(lambda: stack.sql("SELECT 1 FROM tasks WHERE status = 'running' AND step != ''"))
        stop(stack.server)
        assert (held.result().status_code, held.result().json()["status"]) == (202, "running")
        assert stack.sql("SELECT DISTINCT losses, token FROM tasks") == [(0, None)]


def test_a_full_disk_fails_the_job_with_its_cause_and_the_worker_is_unhealthy(tmp_path, postgres):
    with Stack(tmp_path, postgres, concurrency=1, lease_seconds=2) as stack:
        site, failures = prepared(stack), 'longlift_job_failures_total{code="database_error"}'
        assert gauge(site.api, failures) == 0
        assert ": OK" in ping(stack)
        stack.sql(FULL_DISK)
        path = submit(site, {"model": "last", "observed_periods": 3})
        error = site.api.settled(path)["error"]
        assert (error["code"], stack.sql("SELECT last_value FROM tries")) == ("database_error", [(3,)])
        assert "No space left on device (SQLSTATE 53100)" in error["message"]
        assert "53100" in stack.worker.log.read_text()
        assert "refused" in ping(stack)
        stack.sql("DROP TRIGGER no_room ON jobs")
        assert site.api.delete(path).status_code == 204
        assert gauge(site.api, failures) == 1  # a counter that fell would look like a restart


def test_connections_that_fall_silent_are_given_up(tmp_path, postgres):
    with closing(Relay(postgres.port)) as relay, receiver() as hook:
        stack = Stack(tmp_path, postgres, concurrency=1, lease_seconds=5, webhook_hosts="127.0.0.1")
        stack.route_database(relay.port)
        with stack:
            site = prepared(stack)
            path = under_way(site, SLOW | {"callback_url": f"http://{hook.host}/"})
            relay.freeze()
            assert site.api.result(path) == site.undisturbed
            assert eventually(lambda: hook.calls)
