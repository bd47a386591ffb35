"""Schemathesis against a service that holds one of each resource."""

import subprocess
import sys
from pathlib import Path

import numpy as np

from app.simulate.company import history
from tests.support.data import autoregressive, csv_bytes
from tests.support.stack import Stack

CHECKS = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"

# Left alone it never guesses an id or a metric, and no job gets past the first check.
HOOKS = """
import httpx, schemathesis

@schemathesis.hook
def before_call(context, case, kwargs):
    if case.path == "/v1/jobs" and isinstance(case.body, dict) and "dataset_id" in case.body:
        known = httpx.get(case.operation.base_url.rstrip("/") + "/v1/datasets", trust_env=False).json()["items"]
        if ready := [each["id"] for each in known if each["status"] == "ready"]:
            case.body["dataset_id"] = ready[len(str(case.body)) % len(ready)]
        for part in (case.body, *(case.body["metrics"] if isinstance(case.body.get("metrics"), list) else ())):
            if isinstance(part, dict) and isinstance(part.get("outcome"), str):
                part["outcome"] = "y"
"""


def fuzz(folder, postgres, phases, examples, seed=0):
    """On Postgres, which refuses text that SQLite lets through. Jobs that fail by our own fault count too."""
    with Stack(folder, postgres, concurrency=1, max_job_seconds=20) as stack:
        api = stack.api
        api.analyse(
            api.upload(csv_bytes(autoregressive()), experiment="new-checkout"), model="auto", observed_periods=4
        )
        past = api.upload(csv_bytes(history(np.random.default_rng(0), 3)), layout="snapshots")
        api.post("/v1/jobs", json={"kind": "learn", "name": "shop", "dataset_id": past["id"]}).raise_for_status()
        (folder / "schemathesis.toml").write_text('hooks = "hooks.py"')
        (folder / "hooks.py").write_text(HOOKS)
        command = [str(Path(sys.executable).with_name("schemathesis")), "run", f"{stack.url}/openapi.json"]
        options = [f"--checks={CHECKS}", f"--max-examples={examples}", f"--seed={seed}", f"--phases={phases}"]
        run = subprocess.run([*command, *options], cwd=folder, capture_output=True, text=True)
        logs = stack.server.log.read_text() + stack.worker.log.read_text()
    faults = [line for line in logs.splitlines() if ' crashed"' in line]
    assert not faults, "\n".join([run.stdout, *faults[:10]])
    return run
