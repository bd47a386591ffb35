"""A client generated from /openapi.json has every route, and runs every kind of job."""

import json
import shutil
from typing import get_args

import numpy as np

from app.api.examples import COMMANDS
from app.contracts.jobs import JobKind
from app.simulate.company import history
from tests.support.data import ROOT, csv_bytes
from tests.support.environments import environment_with, run

GENERATOR = "openapi-python-client==0.29.1"  # in an environment of its own, as it needs an older typer than ours


def test_a_generated_client(embedded, small_csv, tmp_path):
    programs = environment_with(GENERATOR, tmp_path)
    (tmp_path / "openapi.json").write_bytes(embedded.api.get("/openapi.json").content)
    (tmp_path / "config.yml").write_text("post_hooks: []")
    options = ["--path=openapi.json", "--config=config.yml", "--meta=none", "--output-path=generated"]
    run(programs / "openapi-python-client", "generate", *options, "--fail-on-warning", folder=tmp_path)
    assert {path.stem for path in tmp_path.glob("generated/api/*/[a-z]*.py")} == COMMANDS.keys()

    (tmp_path / "experiment.csv").write_bytes(small_csv)
    (tmp_path / "history.csv").write_bytes(csv_bytes(history(np.random.default_rng(0), 3)))
    caller = shutil.copy(ROOT / "tests" / "support" / "generated_caller.py", tmp_path)
    read = json.loads(run(programs / "python", caller, embedded.url, folder=tmp_path))
    embedded.api.delete("/v1/priors/generated")
    assert read.keys() == set(get_args(JobKind))
    for kind, (name, job_id, result) in read.items():
        assert name == f"{kind.title().replace('_', '')}Result"
        assert result == embedded.api.get(f"/v1/jobs/{job_id}/result").json()
