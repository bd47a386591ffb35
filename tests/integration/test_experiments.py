"""Experiments as resources, the lists' filters, and deleting a job."""

import numpy as np
import pytest

from app.simulate.company import history
from tests.support.data import autoregressive, csv_bytes
from tests.support.stack import eventually

RATIO, SHARE = {"numerator": "y", "denominator": "t"}, {"any": "t"}
FRAME = autoregressive(periods=7).eval("t = 9 + s ** 2")


def finished(api, **spec):
    path = api.post("/v1/jobs", json=spec).headers["Location"]
    api.result(path)
    return api.get(path).json()["id"]


def forecast(api, dataset, outcome):
    return finished(api, kind="forecast", dataset_id=dataset["id"], outcome=outcome, horizon=10, model="last")


def readout(api, dataset, *outcomes, **fields):
    metrics = [{"outcome": each} for each in outcomes]
    return finished(api, kind="readout", dataset_id=dataset["id"], metrics=metrics, horizon=10, **fields)


def one_at_a_time(api, path, **filters):
    page = api.get(path, params=filters | {"limit": 1}).json()
    assert page["items"] or not ("cursor" in filters or page["next_cursor"])
    rest = one_at_a_time(api, path, **filters | {"cursor": page["next_cursor"]}) if page["next_cursor"] else []
    return page["items"] + rest


def test_an_experiment_and_the_filters(api):
    key, path = "kiosk/search ü", "/v1/experiments/kiosk/search ü"
    assert api.get(path).json()["code"] == "experiment_not_found"
    early = api.upload(csv_bytes(FRAME[FRAME.period <= 4]), experiment=key)
    other = api.upload(csv_bytes(FRAME), experiment="kiosk")
    first, ratio, elsewhere = forecast(api, early, "y"), forecast(api, early, RATIO), forecast(api, other, "y")
    later, failed = api.upload(csv_bytes(FRAME), experiment=key), api.upload(b"unit\n", experiment=key)
    many = readout(api, later, "s", "Y", SHARE, model="last")
    newest = forecast(api, later, "s")

    experiment = api.get(path).json()
    assert (experiment["latest_dataset_id"], experiment["latest_readout_id"]) == (later["id"], many)
    assert [(each["outcome"], each["job_id"], each["metric_index"]) for each in experiment["forecasts"]] == [
        ("s", newest, None),
        ("y", many, 1),
        (SHARE, many, 2),
        (RATIO, ratio, None),
    ]
    listed = one_at_a_time(api, "/v1/experiments")
    assert listed == api.get("/v1/experiments?limit=500").json()["items"]
    assert (listed[0]["key"], listed[1]) == ("kiosk", experiment)

    def ids(path, **filters):
        return [each["id"] for each in one_at_a_time(api, path, **filters)]

    assert ids("/v1/datasets", experiment=key) == [failed["id"], later["id"], early["id"]]
    assert ids("/v1/jobs", experiment=key) == [newest, many, ratio, first]
    for outcome, expected in {"Y": [many, first], "y/t": [ratio], "any:t": [many], "t": []}.items():
        assert ids("/v1/jobs", experiment=key, outcome=outcome) == expected
    assert [each["id"] for each in api.get("/v1/jobs?outcome=y&limit=3").json()["items"]] == [many, elsewhere, first]
    assert ids("/v1/jobs", experiment="nope") == ids("/v1/datasets", experiment="nope") == []
    assert api.get(f"/v1/jobs/{first}").json()["experiment"] == key

    for dataset in (early, later, failed):
        api.delete(f"/v1/datasets/{dataset['id']}")
    assert api.get(path).json() == experiment | {"latest_dataset_id": None}
    for job in (first, ratio, many, newest):
        api.delete(f"/v1/jobs/{job}")
    assert api.get(path).status_code == 404


def test_each_metric_of_a_readout_is_scored_by_the_furthest_upload_that_has_it(api):
    key, path = "readouts only", "/v1/experiments/readouts only/track-record"
    job = readout(api, api.upload(csv_bytes(FRAME[FRAME.period <= 4]), experiment=key), "y", "s", model="last")
    both = api.upload(csv_bytes(FRAME[FRAME.period <= 5]), experiment=key)["id"]
    only_y = api.upload(csv_bytes(FRAME[FRAME.period <= 6].drop(columns="s")), experiment=key)["id"]
    items, means = api.get(path).json()["items"], FRAME.groupby(["arm", "period"])[["y", "s"]].mean()
    scored = [(each["outcome"], each["period"], each["actual_dataset_id"]) for each in items]
    assert scored == [("y", 5, only_y), ("y", 6, only_y), ("s", 5, both)]
    effects = means.loc["treatment"] - means.loc["control"]
    assert [each["actual"] for each in items] == pytest.approx([effects.y[5], effects.y[6], effects.s[5]])
    api.delete(f"/v1/jobs/{job}")
    assert api.get(path).json()["items"] == []


def test_deleting_a_running_job_stops_it_and_frees_its_idempotency_key(stack, api, dataset):
    key = {"Idempotency-Key": "deleted"}
    job = api.submit(dataset, key, model="knn", inference={"replicates": 20_000}).json()["id"]
    path = f"/v1/jobs/{job}"
    eventually(lambda: api.get(path).json()["status"] == "running")
    assert api.delete(path).status_code == 204
    assert {each.json()["code"] for each in (api.delete(path), api.get(path), api.get(f"{path}/result"))} == {
        "job_not_found"
    }
    assert job not in api.get("/v1/jobs").text
    assert not stack.sql(f"SELECT 1 FROM tasks WHERE job_id = '{job}'")
    assert api.result(api.submit(dataset, key).headers["Location"])["model"] == "linear"


def test_deleting_a_job_keeps_its_prior_and_lowers_no_counter(embedded):
    api = embedded.api
    past = api.upload(csv_bytes(history(np.random.default_rng(0), 3)), layout="snapshots")
    job = finished(api, kind="learn", name="outlives", dataset_id=past["id"])
    counters = [line for line in api.get("/metrics").text.splitlines() if 'kind="learn"' in line]
    assert api.delete(f"/v1/jobs/{job}").status_code == 204
    assert counters
    assert set(counters) <= set(api.get("/metrics").text.splitlines())
    assert api.delete("/v1/priors/outlives").status_code == 204


def test_a_report_speaks_in_the_datasets_own_words(api):
    frame = autoregressive().rename(columns={"unit": "user_id", "period": "week"})
    job = api.submit(api.upload(csv_bytes(frame))).headers["Location"]
    api.result(job)
    for name in ("report.html", "effects.svg"):
        assert "y per user per week" in api.get(f"{job}/artifacts/{name}").text
