"""What a release stored opens, whole, in this version. tests/stored has a small backup of each schema."""

import gzip
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

from tests.support.stack import Stack

STORED = sorted((Path(__file__).parents[1] / "stored").glob("*.sqlite3.gz"))


@pytest.mark.parametrize("stored", STORED, ids=lambda path: path.name)
def test_a_released_database_opens(stored, tmp_path):
    (tmp_path / "api").mkdir()
    (tmp_path / "api" / "longlift.sqlite3").write_bytes(gzip.decompress(stored.read_bytes()))
    with Stack(tmp_path) as stack:
        api, jobs = stack.api, {job["kind"]: job for job in stack.api.get("/v1/jobs").json()["items"]}
        assert len(jobs) == 5
        for job in jobs.values():
            for artifact in api.get(f"/v1/jobs/{job['id']}/artifacts").json()["items"]:
                assert api.get(artifact["url"]).status_code == 200
        again = api.post("/v1/jobs", json=jobs["forecast"]["spec"]).headers["Location"]
        results = api.result(f"/v1/jobs/{jobs['forecast']['id']}"), api.result(again)
        assert_allclose(*([each["estimate"] for each in result["comparisons"][0]["effects"]] for result in results))
        assert api.get("/v1/experiments/stored/track-record").json()["items"]
