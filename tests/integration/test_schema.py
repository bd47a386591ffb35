"""Requests generated from the OpenAPI document meet no fault, and no reply outside it."""

from tests.support.fuzzing import fuzz


def test_schemathesis(tmp_path, postgres):
    run = fuzz(tmp_path, postgres, "examples,fuzzing", examples=6)
    assert run.returncode == 0, run.stdout[-6000:]
