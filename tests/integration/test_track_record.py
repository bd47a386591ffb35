"""The track record, surrogate sets and the other kinds of job, over HTTP."""

import pytest

from tests.support.data import autoregressive, csv_bytes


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
        assert item["hit"] == (item["lower"] <= item["actual"] <= item["upper"])
    assert record["hit_rate"] == sum(item["hit"] for item in record["items"]) / 3

    for dataset in (early, later):
        api.delete(f"/v1/datasets/{dataset['id']}")
    assert api.get(path).json() == record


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
