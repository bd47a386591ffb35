"""Readouts and priors over HTTP."""

import numpy as np

from app.simulate.company import daily_lifts, history, readouts
from tests.support.data import csv_bytes


def test_a_prior_is_learnt_pinned_and_deleted_and_readings_are_tracked(api):
    rng = np.random.default_rng(0)
    past = api.upload(csv_bytes(history(rng, 6, lasting=0.3)), layout="snapshots")
    learning = api.post("/v1/jobs", json={"kind": "learn", "name": "<b>shop", "dataset_id": past["id"]}).headers[
        "Location"
    ]
    learnt = api.result(learning)
    assert "&lt;b&gt;shop" in api.get(f"{learning}/artifacts/report.html").text
    assert api.get("/v1/priors/<b>shop").json()["scores"] == learnt["scores"]
    assert "<b>shop" in [each["name"] for each in api.get("/v1/priors").json()["items"]]

    frame = readouts(rng, "new", daily_lifts(0.1, lasting=0.3)).to_pandas()
    early = api.upload(csv_bytes(frame[frame.period.isin([2, 3, 5])]), layout="snapshots", experiment="readouts")
    spec = {"model": "auto", "horizon": 30, "prior": "<b>shop"}
    expected = api.analyse(early, **spec)
    job = api.submit(early, **spec).headers["Location"]
    assert api.delete("/v1/priors/<b>shop").status_code == 204
    assert api.result(job) == expected != api.analyse(early, model="auto", horizon=30)
    assert api.submit(early, **spec).json()["code"] == "prior_not_found"

    api.upload(csv_bytes(frame), layout="snapshots", experiment="readouts")
    record = api.get("/v1/experiments/readouts/track-record").json()
    last = frame[frame.period == 30]["mean"].diff().iloc[-1]
    assert (len(record["items"]), round(record["items"][-1]["actual"] - last, 9)) == (75, 0)
    for name in ("report.html", "effects.csv", "effects.svg"):
        assert api.get(f"{job}/artifacts/{name}").status_code == 200
