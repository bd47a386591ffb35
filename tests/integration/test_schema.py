"""Requests generated from the OpenAPI document meet no fault, and no reply outside it."""

import subprocess
import sys
from pathlib import Path

from tests.support.data import autoregressive, csv_bytes
from tests.support.stack import Stack

CHECKS = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"


def test_schemathesis(tmp_path, postgres):
    # On Postgres, which refuses text that SQLite lets through.
    with Stack(tmp_path, postgres, concurrency=1) as stack:
        dataset = stack.api.upload(csv_bytes(autoregressive()), experiment="new-checkout")
        stack.api.analyse(dataset, model="auto", observed_periods=4)
        command = [str(Path(sys.executable).with_name("schemathesis")), "run", f"{stack.url}/openapi.json"]
        options = ["--checks", CHECKS, "--max-examples", "6", "--seed", "0", "--phases", "examples,fuzzing"]
        run = subprocess.run([*command, *options], cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout[-6000:]
