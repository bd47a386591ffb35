"""LONGLIFT_KEEP_DATA_DAYS."""

import numpy as np
import pytest

from app.simulate.company import history
from tests.support.data import autoregressive, csv_bytes
from tests.support.faults import ENDLESS
from tests.support.stack import Stack, eventually, sql


def test_old_rows_go_and_results_stay(tmp_path, postgres):
    frame, path = autoregressive(periods=8), "/v1/experiments/kept/track-record"
    with Stack(tmp_path, postgres, keep_data_days=30) as stack:
        api = stack.api
        early = api.upload(csv_bytes(frame[frame.period <= 4]), experiment="kept")
        job = api.submit(early).headers["Location"]
        result = api.result(job)
        api.upload(csv_bytes(frame), experiment="kept")
        record = api.get(path).json()
        readouts = api.upload(csv_bytes(history(np.random.default_rng(0), 2)), layout="snapshots")
        in_use = api.upload(csv_bytes(frame))
        running = api.submit(in_use, **ENDLESS).headers["Location"]
        sql(stack.settings["database_url"], "UPDATE datasets SET created_at = created_at - interval '31 days'")
        recent = api.upload(csv_bytes(frame))

        def only(*datasets):
            wanted = {each["id"] for each in datasets}
            eventually(lambda: {each for (each,) in stack.sql("SELECT dataset_id FROM blobs")} == wanted)
            assert {each["id"] for each in api.get("/v1/datasets").json()["items"]} == wanted

        only(readouts, in_use, recent)
        api.post(f"{running}/cancel")
        only(readouts, recent)
        assert "for its age" in api.submit(early).json()["detail"]
        assert (api.result(job), api.get(f"{job}/artifacts/report.html").status_code) == (result, 200)
        assert api.get("/experiments", params={"key": "kept"}).status_code == 200

        api.upload(csv_bytes(frame[frame.period <= 6]), experiment="kept")  # shorter, so it replaces nothing
        assert len(record["items"]) == 4
        assert api.get(path).json() == record


@pytest.mark.parametrize("days", ["0", "-1", "never"])
def test_a_period_that_would_delete_everything_is_refused(tmp_path, days):
    assert "LONGLIFT_KEEP_DATA_DAYS" in Stack(tmp_path, keep_data_days=days).command("migrate").stderr
