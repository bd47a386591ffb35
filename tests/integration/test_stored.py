"""What a release stored opens, whole, in this version. tests/stored has a small backup of each schema."""

import gzip
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.support.data import csv_bytes
from tests.support.designs import long_frame
from tests.support.stack import Stack, eventually, sql

FOLDER = Path(__file__).parents[1] / "stored"
STORED = sorted(FOLDER.glob("????.sqlite3.gz"))


def restored(backup, folder, postgres=None):
    stack, content = Stack(folder, postgres), gzip.decompress(backup.read_bytes())
    if postgres:
        sql(stack.settings["database_url"], content)
    else:
        (folder / "api").mkdir()
        (folder / "api" / "longlift.sqlite3").write_bytes(content)
    return stack


def estimates(result):
    return [each["estimate"] for each in result["comparisons"][0]["effects"]]


@pytest.mark.parametrize("stored", STORED, ids=lambda path: path.name)
def test_a_released_database_opens(stored, tmp_path):
    with restored(stored, tmp_path) as stack:
        stack.api.headers["Authorization"] = f"Bearer {stack.command('keys', 'create', 'reader').stdout.strip()}"
        api, jobs = stack.api, {job["kind"]: job for job in stack.api.get("/v1/jobs").json()["items"]}
        assert len(jobs) == (5 if stored.name.startswith("0001") else 7)
        for job in jobs.values():
            for artifact in api.get(f"/v1/jobs/{job['id']}/artifacts").json()["items"]:
                assert api.get(artifact["url"]).status_code == 200
        again = api.post("/v1/jobs", json=jobs["forecast"]["spec"]).headers["Location"]
        results = api.result(f"/v1/jobs/{jobs['forecast']['id']}"), api.result(again)
        assert_allclose(*map(estimates, results))
        assert api.get("/v1/experiments/stored/track-record").json()["items"]
        for kind in {"readout", "learn"} & jobs.keys():  # these read a stored prior and stored snapshots
            assert api.result(api.post("/v1/jobs", json=jobs[kind]["spec"]).headers["Location"])["kind"] == kind


def test_forecasts_that_release_1_never_measured_are_measured(tmp_path):
    stack = restored(FOLDER / "0001.sqlite3.gz", tmp_path)
    with closing(sqlite3.connect(tmp_path / "api" / "longlift.sqlite3", isolation_level=None)) as connection:
        connection.execute("DELETE FROM actuals")
    with stack:
        assert stack.api.get("/v1/experiments/stored/track-record").json()["items"]


@pytest.mark.parametrize("form", ["sqlite3", "sql"], ids=["sqlite", "postgres"])
@pytest.mark.parametrize("schema", ["0001", "0005"])
def test_what_a_release_left_unfinished_runs_again(request, tmp_path, schema, form):
    """Six jobs had ended. The same six were half done or queued, and one more waited for a half-read upload."""
    postgres = request.getfixturevalue("postgres") if form == "sql" else None
    with restored(FOLDER / f"{schema}-unfinished.{form}.gz", tmp_path, postgres) as stack:
        api = stack.api
        jobs = api.get("/v1/jobs").json()["items"][::-1]
        results = [api.result(f"/v1/jobs/{job['id']}") for job in jobs]
        assert len(results) == 13
        assert_allclose(estimates(results[6]), estimates(results[0]), rtol=1e-6)
        # An earlier release's `auto` was another model, so only its observed periods are today's.
        assert_allclose(estimates(results[7])[:4], estimates(results[1])[:4], rtol=1e-6)
        assert_allclose(estimates(results[12]), estimates(results[7]), rtol=1e-6)

        listed = api.get("/v1/datasets").json()["items"]
        datasets = {each["name"]: api.settled(f"/v1/datasets/{each['id']}") for each in listed}
        assert {name: each["units"] for name, each in datasets.items()} == {"ready": 200, "half read": 200, "queued": 8}
        for name in ("ready", "half read"):
            new = api.post("/v1/jobs", json=jobs[1]["spec"] | {"dataset_id": datasets[name]["id"]})
            assert_allclose(estimates(api.result(new.headers["Location"])), estimates(results[7]), rtol=1e-6)
        eventually(lambda: not stack.sql("SELECT 1 FROM tasks"))  # the last forecast is still being measured
        assert not stack.sql("SELECT 1 FROM blobs WHERE folder NOT LIKE 'shard/%'")


def test_a_prior_of_format_2_is_used_on_units_and_says_what_it_does_not_know(tmp_path):
    with restored(FOLDER / "0005.sqlite3.gz", tmp_path) as stack:
        stack.api.headers["Authorization"] = f"Bearer {stack.command('keys', 'create', 'reader').stdout.strip()}"
        [prior] = stack.api.get("/v1/priors").json()["items"]
        treated = np.arange(20_000) % 2 == 1
        y = np.random.default_rng(0).normal(2 + 0.2 * treated[:, None], 1, (len(treated), 3))
        result = stack.api.analyse(
            stack.api.upload(csv_bytes(long_frame(treated, y=y))), model="auto", prior=prior["name"]
        )
        weights = {each["model"]: each["weight"] for each in result["comparisons"][0]["candidates"]}
        assert weights["past experiments"] > 0.5
        assert "prior_period_unknown" in [each["code"] for each in result["warnings"]]
