"""A refused spec is explained in our own sentences."""

import pytest
from fastapi.testclient import TestClient

from app.main import create_app
from app.settings import Settings

FORECAST = {"kind": "forecast", "dataset_id": "x", "outcome": "y", "horizon": 9}
READOUT = {"kind": "readout", "dataset_id": "x", "horizon": 9}
OUTCOMES = 'must be text, {"numerator": METRIC, "denominator": METRIC} or {"any": METRIC}.'


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    settings = Settings.model_construct(data_dir=tmp_path_factory.mktemp("faults"), behind_gateway=True)
    return TestClient(create_app(settings))


@pytest.mark.parametrize(
    ("spec", "detail"),
    [
        ([], "The body must be an object."),
        ({}, '"kind" must be "forecast", "backtest", … or "design".'),
        ({"kind": "guess"}, '"kind" must be "forecast", "backtest", … or "design".'),
        (FORECAST | {"model": "arima"}, '"model" must be "auto", "linear", … or "var".'),
        (FORECAST | {"model": 3}, '"model" must be "auto", "linear", … or "var".'),
        (FORECAST | {"model": {"lags": 2}}, '"model.name" must be "auto", … or "var".'),
        (FORECAST | {"model": {"name": "knn", "k": 0}}, '"model.k" must be at least 1.'),
        (FORECAST | {"kind": "backtest", "models": ["last", "arima"]}, '"models.1" must be "auto", … or "var".'),
        (FORECAST | {"kind": "backtest", "models": [{"name": "var", "p": 1}]}, '"models.0.p" is not a known field.'),
        (FORECAST | {"horizon": 1001, "Seed": 1}, '"horizon" must be at most 1,000. "Seed" is not a known field.'),
        (FORECAST | {"horizon": 2.5}, '"horizon" must be a whole number.'),
        (FORECAST | {"outcome": ""}, '"outcome" may not be empty.'),
        (FORECAST | {"outcome": "a\n"}, '"outcome" may not hold control characters.'),
        (FORECAST | {"outcome": ["a"]}, f'"outcome" {OUTCOMES}'),
        (FORECAST | {"outcome": {"any": 1}}, '"outcome.any" must be text.'),
        (FORECAST | {"by": {"metric": "y", "quantiles": 1}}, '"by.quantiles" must be at least 2.'),
        (FORECAST | {"pre_periods": "all"}, '"pre_periods" must be true or false, a whole number or a list.'),
        (FORECAST | {"pre_periods": [1]}, '"pre_periods.0" must be at most 0.'),
        (FORECAST | {"inference": {"level": 95}}, '"inference.level" must be at most 0.9999.'),
        (FORECAST | {"callback_url": "ftp://x"}, '"callback_url" must be an address that begins with http…'),
        (FORECAST | {"model": "last", "prior": "p"}, '"prior" applies to the model "auto" only.'),
        (READOUT, '"metrics" is required.'),
        (READOUT | {"metrics": []}, '"metrics" needs at least 1 item.'),
        (READOUT | {"metrics": [{"outcome": {"numerator": "y"}}]}, f'"metrics.0.outcome" {OUTCOMES}'),
        (READOUT | {"metrics": [{"outcome": "y", "role": "x"}]}, '"metrics.0.role" must be "goal", … or "info".'),
        ({"kind": "learn", "name": "a"}, 'Give either "dataset_id" or "experiments".'),
        ({"kind": "learn", "name": "a/b", "dataset_id": "x"}, '"name" may not hold slashes or control characters.'),
    ],
)
def test_a_job_spec(client, spec, detail):
    problem = client.post("/v1/jobs", json=spec).json()
    assert (problem["status"], problem["code"]) == (422, "invalid_request")
    start, gap, end = detail.partition("…")
    assert (problem["detail"][: len(start)] + gap + problem["detail"][len(problem["detail"]) - len(end) :]) == detail
    assert gap or problem["detail"] == detail


@pytest.mark.parametrize(
    ("spec", "detail"),
    [
        ("{", "It is not valid JSON: see line 1 column 1."),
        ("[]", "It must be an object."),
        ('{"layout": "tall"}', '"layout" must be "long", "wide", "events", "buckets" or "snapshots".'),
        ('{"period_length": "month"}', '"period_length" must be "day", "week" or a number.'),
        ('{"allocation": {"Ratio": 0}}', '"allocation.Ratio" must be above 0.'),
        ('{"timezone": "Mars"}', '"timezone": not an IANA zone; write it like "Europe/Paris".'),
    ],
)
def test_a_dataset_spec(client, spec, detail):
    problem = client.post("/v1/datasets", files={"file": b"x"}, data={"spec": spec}).json()
    assert (problem["code"], problem["detail"]) == ("invalid_spec", f"The spec is not valid. {detail}")


def test_queries_and_broken_bodies(client):
    assert client.get("/v1/jobs?limit=x").json()["detail"] == '"limit" must be a whole number.'
    for body, detail in (("{,", "is not valid JSON: see character 2"), ("", "is required")):
        reply = client.post("/v1/jobs", content=body, headers={"Content-Type": "application/json"})
        assert reply.json()["detail"] == f"The body {detail}."
