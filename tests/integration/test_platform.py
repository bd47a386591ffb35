"""What a calling service relies on: safe retries, long polls, limits, metrics and logs."""

import json
from concurrent.futures import ThreadPoolExecutor

import pytest
from prometheus_client.parser import text_string_to_metric_families
from standardwebhooks import Webhook

from tests.support.data import autoregressive, csv_bytes
from tests.support.receiver import receiver
from tests.support.stack import Stack, eventually, half_an_upload

ENDLESS = {"model": "knn", "inference": {"replicates": 20_000}}


def test_concurrent_repeats_make_one_resource(api, dataset, small_csv):
    def at_once(request):
        with ThreadPoolExecutor(8) as pool:
            return {(reply.status_code, reply.json()["id"]) for reply in pool.map(lambda _: request(), range(8))}

    job, upload = {"Idempotency-Key": "job"}, {"Idempotency-Key": "upload"}
    assert len(at_once(lambda: api.submit(dataset, job))) == 1
    assert len(at_once(lambda: api.start_upload(small_csv, headers=upload, name="once"))) == 1
    assert [item["name"] for item in api.get("/v1/datasets").json()["items"]].count("once") == 1
    others = api.submit(dataset, job, model="last"), api.start_upload(small_csv + b"\n", headers=upload, name="once")
    assert {(reply.status_code, reply.json()["code"]) for reply in others} == {(422, "idempotency_key_reused")}


def test_prefer_wait_and_etags(api, small_csv):
    dataset = api.start_upload(small_csv, headers={"Prefer": "wait=60"})
    job = api.submit(dataset.json(), {"Prefer": "respond-async, wait=60"})
    assert (dataset.json()["status"], job.json()["status"]) == ("ready", "succeeded")
    assert job.headers["Preference-Applied"] == "wait=60"
    for path in (dataset.headers["Location"], job.headers["Location"]):
        tag = api.get(path).headers["ETag"]
        assert api.get(path, headers={"If-None-Match": f'"other", W/{tag}'}).status_code == 304
        assert api.get(path, headers={"If-None-Match": '"other"'}).status_code == 200


def test_waiting_requests_hold_no_thread_or_connection(api, dataset):
    path = api.submit(dataset, **ENDLESS).headers["Location"]
    with ThreadPoolExecutor(80) as pool:  # twice the threads that the API has
        waits = [pool.submit(api.get, path, headers={"Prefer": "wait=100"}) for _ in range(80)]
        assert api.get(path, headers={"Prefer": "wait=1"}).json()["finished_at"] is None
        assert not any(wait.done() for wait in waits)
        api.post(f"{path}/cancel")
        assert {wait.result().json()["status"] for wait in waits} == {"cancelled"}


@pytest.mark.parametrize(
    ("body", "status", "code"),
    [
        (b"[" * 100_000, 422, "too_deeply_nested"),
        (b" " * (2**20 + 1), 413, "body_too_large"),
        (b'{"kind": "forecast", "dataset_id": "x", "outcome": "y", "horizon": 1001}', 422, "invalid_request"),
        (
            b'{"kind": "plan", "dataset_id": "x", "outcome": "y", "horizon": 9, "target_width": NaN}',
            422,
            "invalid_request",
        ),
    ],
    ids=["nesting", "size", "horizon", "nan"],
)
def test_a_body_past_a_limit_is_refused(api, body, status, code):
    reply = api.post("/v1/jobs", content=iter([body]), headers={"Content-Type": "application/json"})
    assert (reply.status_code, reply.json()["code"]) == (status, code)


def test_a_broken_off_upload_is_cleaned_away(stack):
    with half_an_upload(stack, sent=9_000_000):
        eventually(lambda: stack.sql("SELECT 1 FROM datasets WHERE status = 'uploading'"))
    assert eventually(lambda: not stack.sql("SELECT 1 FROM datasets WHERE status = 'uploading'"))


def test_metrics_and_logs(stack, api, dataset):
    api.upload(b"unit\n")
    job = api.submit(dataset, {"X-Request-ID": "trace-7", "Prefer": "wait=60"})
    families = text_string_to_metric_families(api.get("/metrics").text)
    figures = {(each.name, *each.labels.values()): each.value for family in families for each in family.samples}
    assert figures["longlift_job_failures_total", "missing_column"] >= 1
    assert figures["longlift_job_duration_seconds_count", "forecast"] >= 1
    assert {("longlift_queue_depth",), ("longlift_queue_oldest_age_seconds",)} <= figures.keys()
    lines = [json.loads(line) for line in stack.server.log.read_text().splitlines()]
    assert any((line.get("request_id"), line.get("job_id")) == ("trace-7", job.json()["id"]) for line in lines)


def test_limits_on_uploads_the_queue_and_running_time(tmp_path, small_csv):
    with Stack(tmp_path, max_upload_bytes=10**6, max_queued_jobs=1, max_job_seconds=4) as stack:
        with half_an_upload(stack) as connection:
            assert b" 413 " in connection.recv(100)
        dataset = stack.api.upload(small_csv)
        path = stack.api.submit(dataset, **ENDLESS).headers["Location"]
        full = stack.api.submit(dataset)
        assert (full.status_code, "Retry-After" in full.headers) == (429, True)
        assert stack.api.settled(path)["error"]["code"] == "timed_out"
        assert stack.api.analyse(dataset)["comparisons"]


def test_callbacks_are_signed_retried_across_a_restart_and_never_redirected(tmp_path):
    with receiver() as listed, receiver() as other, Stack(tmp_path, webhook_hosts=listed.host) as stack:
        dataset = stack.api.upload(csv_bytes(autoregressive()))
        for refused in (f"http://{other.host}/", f"http://{listed.host}@{other.host}/", f"ftp://{listed.host}/"):
            assert stack.api.submit(dataset, callback_url=refused).status_code == 422
        listed.status = 307
        path = stack.api.submit(dataset, callback_url=f"http://{listed.host}/hook").headers["Location"]
        eventually(lambda: len(listed.calls) == 1 and "callback sent" in stack.server.log.read_text())
        stack.server.kill()
        listed.status = 204
        stack.start_api()
        eventually(lambda: stack.api.get(path).json()["callback_status"] == "delivered")
        verifier = Webhook(stack.command("webhook-secret").stdout.strip())
    events = [verifier.verify(body, headers) for _, headers, body in listed.calls]
    assert {(event["type"], event["data"]["id"]) for event in events} == {("job.succeeded", path.split("/")[-1])}
    assert len({(where, headers["webhook-id"]) for where, headers, _ in listed.calls}) == 1 < len(events)
    assert not other.calls
