"""The track record, surrogate sets and the other kinds of job, over HTTP."""

import pytest

from tests.support.data import autoregressive, csv_bytes
from tests.support.stack import eventually


def test_a_later_upload_scores_earlier_forecasts(api):
    frame, path = autoregressive(periods=7), "/v1/experiments/team/checkout 2/track-record"
    assert api.get(path).status_code == 404
    early = api.upload(csv_bytes(frame[frame.period <= 4]), experiment="team/checkout 2")
    forecast = api.analyse(early, model="auto")["comparisons"][0]["effects"]
    assert (api.get(path).json()["items"], api.get(path).json()["hit_rate"]) == ([], None)

    later = api.upload(csv_bytes(frame), experiment="team/checkout 2")
    record, means = api.get(path).json(), frame.groupby(["arm", "period"]).y.mean()
    assert [item["period"] for item in record["items"]] == [5, 6, 7]
    for item in record["items"]:
        assert item["estimate"] == forecast[item["period"] - 1]["estimate"]
        assert item["actual"] == pytest.approx((means["treatment"] - means["control"])[item["period"]])
        assert item["hit"] or not item["lower"] <= item["actual"] <= item["upper"]
    assert record["hit_rate"] == sum(item["hit"] for item in record["items"]) / 3

    for dataset in (early, later):
        api.delete(f"/v1/datasets/{dataset['id']}")
    assert api.get(path).json() == record


@pytest.mark.parametrize("delete_first", [True, False])
def test_a_deleted_upload_is_forgotten_once_a_later_one_reaches_its_periods(api, delete_first):
    frame, key = autoregressive(periods=8), f"corrected {delete_first}"

    def scored():
        record = api.get(f"/v1/experiments/{key}/track-record").json()
        assert record["warnings"] == []
        return [(item["period"], item["actual_dataset_id"]) for item in record["items"]]

    api.analyse(api.upload(csv_bytes(frame[frame.period <= 4]), experiment=key))
    broken = api.upload(csv_bytes(frame.eval("y = y * (arm == 'control')")), experiment=key)["id"]
    assert scored() == [(period, broken) for period in (5, 6, 7, 8)]
    if delete_first:
        api.delete(f"/v1/datasets/{broken}")
        api.upload(csv_bytes(frame.assign(y=frame.y.where(frame.period <= 4))), experiment=key)
        assert scored() == [(period, broken) for period in (5, 6, 7, 8)]
    right = api.upload(csv_bytes(frame[frame.period <= 7]), experiment=key)["id"]
    api.delete(f"/v1/datasets/{broken}")
    assert scored() == [(period, right) for period in (5, 6, 7)]


def test_workers_measure_unasked_and_unseen(stack, small_csv):
    api, dataset = stack.api, stack.api.upload(small_csv, experiment="unasked")
    job = api.settled(api.submit(dataset, observed_periods=4).headers["Location"])
    eventually(lambda: stack.sql(f"SELECT 1 FROM actuals WHERE job_id = '{job['id']}'"))
    api.delete(f"/v1/datasets/{dataset['id']}")
    assert len(api.get("/v1/experiments/unasked/track-record").json()["items"]) == 2
    assert not stack.sql("SELECT 1 FROM jobs WHERE kind = 'measure' AND experiment = 'unasked'")


def test_a_report_shows_the_later_periods_of_its_own_dataset_at_once(api, dataset):
    job = api.settled(api.submit(dataset, observed_periods=4).headers["Location"])
    assert "since reached 2 of" in api.get(f"/v1/jobs/{job['id']}/artifacts/report.html").text


@pytest.mark.parametrize(
    "spec",
    [
        {"model": "last"},
        {"model": "constant", "outcome": {"numerator": "y", "denominator": "t"}},
        {"kind": "plan", "model": "last", "horizon": 10, "target_width": 0.5},
        {"kind": "sensitivity", "horizon": 10, "subsets": [["t"]], "thetas": []},
        {"kind": "backtest", "models": ["last"]},
        {"kind": "assumption_tests"},
    ],
)
def test_an_echoed_spec_with_a_surrogate_set_can_be_posted_again(embedded, spec):
    api = embedded.api
    api.put("/v1/surrogate-sets/echoed", json={"surrogates": ["S"]})
    dataset = api.upload(csv_bytes(autoregressive(100).eval("t = 9 + s ** 2")))
    path = api.submit(dataset, surrogate_set="echoed", **spec).headers["Location"]
    result = api.result(path)
    assert api.result(api.post("/v1/jobs", json=api.get(path).json()["spec"]).headers["Location"]) == result


def test_surrogate_sets(api, dataset):
    path = "/v1/surrogate-sets/funnel"
    assert api.submit(dataset, surrogate_set="funnel").status_code == 422
    assert api.put(path, json={"surrogates": []}).json()["surrogates"] == []
    assert api.analyse(dataset, surrogate_set="funnel")["surrogates"] == ["y"]
    api.put(path, json={"surrogates": ["s"], "description": "The funnel"})
    spec = api.submit(dataset, surrogate_set="funnel").json()["spec"]
    assert spec["surrogates"] == ["y", "s"]
    assert api.post("/v1/jobs", json=spec).status_code == 202
    assert api.submit(dataset, surrogate_set="funnel", surrogates=[]).status_code == 422
    assert api.get("/v1/surrogate-sets").json()["items"] == [api.get(path).json()]
    assert (api.delete(path).status_code, api.get(path).status_code) == (204, 404)


@pytest.mark.parametrize(
    ("spec", "field"),
    [
        ({"kind": "assumption_tests"}, "tests"),
        ({"kind": "sensitivity", "horizon": 10}, "tipping_points"),
        ({"kind": "plan", "horizon": 10, "target_width": 0.5}, "options"),
        ({"kind": "backtest"}, "scores"),
    ],
)
def test_each_kind_runs_and_its_filled_spec_gives_the_same_result(api, dataset, spec, field):
    path = api.submit(dataset, **spec).headers["Location"]
    result = api.result(path)
    assert result[field]
    assert api.result(api.post("/v1/jobs", json=api.get(path).json()["spec"]).headers["Location"]) == result


def test_a_readout_is_scored_by_periods_that_its_own_upload_has(api):
    dataset = api.upload(csv_bytes(autoregressive(periods=7)), experiment="read out")
    spec = {"kind": "readout", "dataset_id": dataset["id"], "metrics": [{"outcome": "y"}], "horizon": 10}
    api.result(api.post("/v1/jobs", json=spec | {"observed_periods": 4}).headers["Location"])
    assert [item["period"] for item in api.get("/v1/experiments/read out/track-record").json()["items"]] == [5, 6, 7]
