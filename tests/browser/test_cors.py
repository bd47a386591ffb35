"""A dashboard on another origin, in real Chromium."""

import threading
from contextlib import contextmanager
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest
from playwright.sync_api import Error, sync_playwright

from tests.support.stack import Stack, tool

DASHBOARD = """async ([url, key, spec]) => {
  const call = (path, headers, more) =>
    fetch(url + path, {headers: {Authorization: `Bearer ${key}`, ...headers}, ...more});
  const made = await call("/v1/jobs", {"Content-Type": "application/json", "Idempotency-Key": key},
                          {method: "POST", body: JSON.stringify(spec)});
  const path = made.headers.get("Location");
  let reply, job;
  do {
    reply = await call(path, {Prefer: "wait=5"});
    job = await reply.json();
  } while (!job.finished_at);
  const unchanged = await call(path, {"If-None-Match": reply.headers.get("ETag")});
  const deleted = await call(path, {}, {method: "DELETE"});
  return [job.status, reply.headers.get("Preference-Applied"), reply.headers.has("X-Request-ID"),
          unchanged.status, deleted.status];
}"""
LOOK = "async ([url, options]) => (await (await fetch(`${url}/v1/jobs`, options)).json()).code"


@contextmanager
def other_origin(folder):
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=folder)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


def test_a_listed_origin_polls_a_job_and_another_cannot(tmp_path, small_csv):
    with (
        other_origin(tmp_path) as listed,
        other_origin(tmp_path) as unlisted,
        Stack(tmp_path, cors_origins=f"https://dash.example, {listed}/") as stack,
        sync_playwright() as playwright,
    ):
        spec = {"kind": "forecast", "dataset_id": stack.api.upload(small_csv)["id"], "outcome": "y", "horizon": 10}
        page = playwright.chromium.launch(executable_path=tool("chromium")).new_page()
        page.goto(listed)
        polled = ["succeeded", "wait=5", True, 304, 204]
        assert page.evaluate(DASHBOARD, [stack.url, "none yet", spec]) == polled
        key = stack.command("keys", "create", "dashboard").stdout.strip()
        assert page.evaluate(DASHBOARD, [stack.url, key, spec]) == polled
        assert page.evaluate(LOOK, [stack.url, {}]) == "missing_key"

        page.context.add_cookies([{"name": "longlift_key", "value": key, "url": stack.url}])
        with pytest.raises(Error, match="Failed to fetch"):
            page.evaluate(LOOK, [stack.url, {"credentials": "include"}])
        page.goto(unlisted)
        with pytest.raises(Error, match="Failed to fetch"):
            page.evaluate(DASHBOARD, [stack.url, key, spec])
        assert stack.api.get("/v1/jobs", headers={"Authorization": f"Bearer {key}"}).json()["items"] == []
