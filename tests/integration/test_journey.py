"""The service over real HTTP, embedded and on Postgres, Redis and Celery."""

import csv
import io

import pytest

from tests.support.data import RIGHT_ANSWERS, autoregressive, csv_bytes, real
from tests.support.local import Dataset, parquet_bytes
from tests.support.stack import eventually

LONG_JOB = {"horizon": 1000, "inference": {"replicates": 20_000}}


@pytest.mark.parametrize("file", ["ctn0027.csv", "jobcorps.csv"])
def test_real_trials_give_the_known_answers(api, file):
    dataset = api.upload(real(file).read_bytes())
    for _, outcome, observed, horizon, answer in (row for row in RIGHT_ANSWERS if row[0] == file):
        result = api.analyse(dataset, outcome=outcome, observed_periods=observed, horizon=horizon)
        assert result["comparisons"][0]["effects"][-1]["estimate"] == pytest.approx(answer, abs=1e-6)


def test_a_dataset_describes_itself(api, dataset):
    assert dataset["status"] == "ready"
    assert dataset["arms"] == {"control": 400, "treatment": 400}
    assert dataset["periods"] == {"first": 1, "last": 6}
    assert (dataset["metrics"], dataset["covariates"]) == (["y", "s"], ["x", "region"])
    assert dataset in api.get("/v1/datasets", params={"limit": 500}).json()["items"]


def test_a_job_fills_its_spec_and_offers_artifacts(api, dataset, small_csv):
    path = api.submit(dataset).headers["Location"]
    result, job = api.result(path), api.get(path).json()
    assert (job["progress"], job["attempts"], job["spec"]["observed_periods"]) == (1, 1, 6)
    assert job["spec"]["model"] == {"name": "linear", "lags": 5}
    assert api.result(api.post("/v1/jobs", json=job["spec"]).headers["Location"]) == result
    local = Dataset(small_csv).forecast(replicates=1000).comparisons[0]
    served, expected = dict(result["comparisons"][0]["cumulative"]), local.cumulative.model_dump()
    assert served.pop("relative") == pytest.approx(expected.pop("relative"))
    assert served == pytest.approx(expected)

    urls = {item["name"]: item["url"] for item in api.get(f"{path}/artifacts").json()["items"]}
    assert api.get(urls["result.json"]).json() == result
    rows = list(csv.DictReader(io.StringIO(api.get(urls["effects.csv"]).text)))
    assert [float(row["estimate"]) for row in rows] == [e["estimate"] for e in result["comparisons"][0]["effects"]]
    assert api.get(f"{path}/artifacts/other").status_code == 404
    assert api.post(f"{path}/cancel").status_code == 409


def test_a_job_waits_for_its_dataset(api):
    dataset = api.start_upload(parquet_bytes(autoregressive(20_000))).json()
    fits, does_not = (api.submit(dataset, outcome=name) for name in ("y", "nothing"))
    assert api.result(fits.headers["Location"])["observed_periods"] == 6
    refusal = does_not.json() if does_not.status_code == 422 else api.settled(does_not.headers["Location"])["error"]
    assert refusal["code"] == "unknown_metric"


def test_a_bad_file_fails_and_takes_no_job(api):
    dataset = api.upload(b"unit,arm,period,y\n1,control,1,2\n1,control,2,two\n2,b,1,4\n")
    assert dataset["status"] == "failed"
    assert 'Column "y", line 3' in dataset["error"]["message"]
    assert api.submit(dataset).json()["code"] == "dataset_failed"


@pytest.mark.parametrize(
    ("spec", "mentions"),
    [
        ({"horizon": 6}, "horizon"),
        ({"horizn": 9}, "horizn"),
        ({"model": "oracle"}, "linear"),
        ({"outcome": "a\0b"}, "outcome"),
        ({"inference": {"level": 95}}, "inference.level"),
    ],
)
def test_a_bad_spec_is_a_problem_that_names_the_field(api, dataset, spec, mentions):
    reply = api.submit(dataset, **spec)
    assert (reply.status_code, reply.headers["content-type"]) == (422, "application/problem+json")
    assert mentions in reply.json()["detail"]


@pytest.mark.parametrize(
    "request_options",
    [
        {"content": b"unit,arm"},
        {"files": {"data": b"x"}},
        {"files": {"spec": (None, "{}")}},
        {"files": {"file": b"x", "spec": (None, '{"colour": 1}')}},
        {"files": {"file": b"x", "spec": (None, "{")}},
        {
            "content": b"--b\r\nContent-Disposition: form-data; name=file\r\n\r\nun",
            "headers": {"content-type": "multipart/form-data; boundary=b"},
        },
    ],
)
def test_a_bad_upload_is_refused(api, request_options):
    assert api.post("/v1/datasets", **request_options).status_code == 422


def test_a_running_job_shows_progress_and_can_be_cancelled(api, dataset):
    path = api.submit(dataset, **LONG_JOB).headers["Location"]
    eventually(lambda: 0 < api.get(path).json()["progress"] < 1)
    assert api.get(f"{path}/result").json()["code"] == "job_not_finished"
    assert api.post(f"{path}/cancel").json()["status"] == "cancelled"
    assert api.get(f"{path}/result").status_code == 409


def test_lists_page_and_filter_and_results_outlive_their_dataset(api):
    dataset = api.upload(csv_bytes(autoregressive(40)))
    ids = [api.settled(api.submit(dataset, seed=seed).headers["Location"])["id"] for seed in range(3)]
    query = {"dataset_id": dataset["id"], "status": "succeeded", "kind": "forecast", "limit": 2}
    first = api.get("/v1/jobs", params=query).json()
    second = api.get("/v1/jobs", params=query | {"cursor": first["next_cursor"]}).json()
    assert [job["id"] for job in first["items"] + second["items"]] == ids[::-1]
    assert second["next_cursor"] is None

    assert api.delete(f"/v1/datasets/{dataset['id']}").status_code == 204
    assert api.get(f"/v1/datasets/{dataset['id']}").status_code == 404
    assert api.get(f"/v1/jobs/{ids[0]}/result").status_code == 200
