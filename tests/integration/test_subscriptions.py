"""Billing and a history of events, over HTTP."""

from dataclasses import replace

import numpy as np

from app.simulate.subscriptions import Business, export
from tests.support.data import csv_bytes


def test_a_years_revenue_is_forecast_from_payments_and_their_history(api):
    rng = np.random.default_rng(0)
    usual = replace(Business.random(rng), yearly=0.1, buyers=0.3)
    dearer = replace(usual, rise=1.1, churn=0.9)
    billing = {"metric": "revenue", "interval_column": "plan"}
    dataset, history = (
        api.upload(csv_bytes(each.payments), csv_bytes(each.exposures), **each.spec, billing=billing)
        for each in (export({"control": usual, "dearer": dearer}, 8000, 12, rng), export({"": usual}, 5000, 56, rng))
    )
    assert dataset["spec"]["billing"] == billing | {"interval": None}

    result = api.analyse(dataset, model="auto", outcome="revenue", horizon=52, history_dataset_id=history["id"])
    [comparison] = result["comparisons"]
    truth = (dearer.weekly_means() - usual.weekly_means()).sum()
    assert comparison["cumulative"]["lower"] < truth < comparison["cumulative"]["upper"] < 0
    assert [each["model"] for each in comparison["candidates"]] == ["renewals"]

    refused = api.start_upload(b"unit,arm", billing={"metric": "revenue", "interval": "often"})
    assert refused.status_code == 422
    assert "not an interval" in refused.text
