"""longlift-client, against the real service. Faults are put in by a transport between the two."""

import ast
import io
import pickle
import runpy

import httpx
import numpy as np
import pandas as pd
import polars as pl
import pytest

from app.simulate.company import history
from longlift_client import Client, LongliftError, WaitTimeoutError, _http, models
from tests.support.data import ROOT, autoregressive

FRAME = autoregressive(100)
QUICK = {"outcome": "y", "horizon": 10, "model": "last"}


class Between(httpx.HTTPTransport):
    """A proxy that serves the service under /lift. `meddle` may change or lose each reply."""

    def __init__(self, meddle=lambda reply: reply, **query):
        super().__init__()
        self.meddle, self.query, self.requests = meddle, query, []

    def handle_request(self, request):
        self.requests.append(request)
        assert request.url.raw_path.startswith(b"/lift/v1/")
        request.url = request.url.copy_with(raw_path=request.url.raw_path[5:]).copy_merge_params(self.query)
        reply = super().handle_request(request)
        reply.read()
        return self.meddle(reply)


@pytest.fixture(scope="module")
def client(embedded):
    with Client(f"{embedded.url}/lift", transport=Between(limit=1)) as client:
        yield client


@pytest.fixture(scope="module")
def uploaded(client):
    return client.upload(FRAME)


@pytest.fixture
def pauses(monkeypatch):
    taken = []
    monkeypatch.setattr(_http.time, "sleep", taken.append)
    return taken


def test_the_models_are_those_of_the_service():
    def outline(source):
        return " ".join(ast.unparse(ast.parse(source)).replace("\\n", " ").split())

    writer = runpy.run_path(str(ROOT / "client" / "write_models.py"))
    assert outline(writer["TARGET"].read_text()) == outline(writer["source"]()), "Run `make client`."


def test_each_kind(client, uploaded, embedded):
    result = client.forecast(uploaded, outcome=models.Share(any="y"), horizon=np.int64(10), model="last")
    stored = embedded.api.get(f"/v1/jobs/{result.job_id}/result").json()
    assert result.outcome == models.Share(any="y")
    assert list(pd.DataFrame(result.comparisons[0].effects)) == list(stored["comparisons"][0]["effects"][0])
    assert client.job(result.job_id).created_at.tzinfo
    assert b"<html" in client.artifact(result.job_id)
    readout = client.readout(uploaded.id, metrics=["y", {"outcome": "s", "role": "info"}], horizon=10, model="last")
    assert (readout.decisions[0].arm, readout.forecasts[1].outcome) == ("treatment", "s")
    assert client.backtest(uploaded, outcome="y", models=["last"]).scores[0].model == "last"
    assert client.assumption_tests(uploaded, outcome="y").tests[0].name == "sample_ratio"
    assert client.sensitivity(uploaded, outcome="y", horizon=10, thetas=[1]).omitted[0].theta == 1
    assert client.plan(uploaded, **QUICK, target_width=0.5).target_width == 0.5
    past = client.upload(history(np.random.default_rng(0), 3).to_pandas(), layout="snapshots")
    assert client.learn(past, name="by client").experiments == 3
    assert "by client" in [each.name for each in client.priors()]
    embedded.api.delete("/v1/priors/by client")


def test_every_form_of_a_table_gives_the_same_forecast(client, uploaded, tmp_path):
    def effects(dataset):
        return [each.estimate for each in client.forecast(dataset, **QUICK).comparisons[0].effects]

    paths = [tmp_path / "odd.csv", tmp_path / "even.csv"]
    for odd, path in enumerate(paths):
        FRAME[FRAME.unit % 2 != odd].to_csv(path, index=False)
    pivoted = FRAME.pivot_table(index=["unit", "arm"], columns="period", values=["y", "s"])
    start = pd.Timestamp("2026-03-02")
    dated = FRAME.drop(columns=["arm", "x"]).assign(period=start + pd.to_timedelta(FRAME.period - 1, "D"))
    exposures = FRAME.groupby("unit")[["arm"]].first().assign(assigned_at=start)
    expected = effects(uploaded)
    for table, spec in (
        (paths, {}),
        (io.BytesIO(FRAME.to_csv(index=False).encode()), {}),
        (FRAME.sample(frac=1, random_state=0), {}),
        (FRAME.set_index(["unit", "period"]), {}),
        (FRAME.set_index("unit", drop=False, append=True), {}),
        (pivoted, {"layout": "wide"}),
        (pl.from_pandas(FRAME), {}),
        (dated, {"assignments": exposures, "period_length": "day"}),
    ):
        dataset = client.upload(table, **spec)
        assert (sorted(dataset.metrics), dataset.units) == (sorted(uploaded.metrics), uploaded.units)
        assert effects(dataset) == pytest.approx(expected)
    with pytest.raises(TypeError, match="not LazyFrame"):
        client.upload(pl.from_pandas(FRAME).lazy())


def test_lists_are_paged_and_keys_are_quoted(client):
    key = "team/50% off?"
    datasets = [client.upload(FRAME, experiment=key) for _ in range(2)][::-1]
    job_id = client.forecast(datasets[0], **QUICK, observed_periods=4).job_id
    assert list(client.datasets(experiment=key)) == datasets
    assert next(client.experiments()) == client.experiment(key)
    assert [each.id for each in client.jobs(experiment=key, outcome="y")] == [job_id]
    assert {each.job_id for each in client.track_record(key).items} == {job_id}
    client.delete_job(job_id)
    client.delete_dataset(datasets[0])
    assert (list(client.jobs(experiment=key)), list(client.datasets(experiment=key))) == ([], datasets[1:])


def test_errors_carry_their_code_and_what_they_are_about(client, uploaded):
    def error_of(method, *arguments, **options):
        with pytest.raises(LongliftError) as caught:
            method(*arguments, **options)
        return pickle.loads(pickle.dumps(caught.value))  # as a scheduler's worker would send it

    refused = error_of(client.forecast, uploaded, outcome="y", horizon=0)
    assert (refused.code, refused.status) == ("invalid_request", 422)
    unread = error_of(client.upload, io.BytesIO(b"unit\n"))
    assert unread.code == error_of(client.dataset, unread.dataset_id).code == "missing_column"
    slow = error_of(client.forecast, uploaded, **QUICK | {"model": "knn"}, inference={"replicates": 20_000}, timeout=0)
    assert isinstance(slow, WaitTimeoutError)
    assert client.cancel(slow.job_id).status == "cancelled"
    assert error_of(client.result, slow.job_id).code == "job_cancelled"


def test_lost_replies_and_refusals_are_retried_under_one_key(embedded, pauses):
    def meddle(reply):
        if len(between.requests) % 4 == 1:
            raise httpx.ReadError("lost")
        if status := {2: 429, 3: 503}.get(len(between.requests) % 4):
            return httpx.Response(status, headers={"Retry-After": "7"})
        if reply.status_code == 404:
            return reply
        return httpx.Response(reply.status_code, json=reply.json() | {"from_a_later_release": 1})

    between = Between(meddle)
    client = Client(f"{embedded.url}/lift/", transport=between)
    job_id = client.forecast(client.upload(FRAME, experiment="retried-by-client"), **QUICK).job_id
    for listed in ("datasets", "jobs"):
        assert len(embedded.api.get(f"/v1/{listed}?experiment=retried-by-client").json()["items"]) == 1
    assert pauses[1:3] == [7, 7]
    assert {each.headers.get("Prefer") for each in between.requests} == {None, "wait=50"}
    client.delete_job(job_id)


@pytest.mark.parametrize(
    ("reply", "code", "retries"),
    [
        (httpx.Response(429, json={"code": "queue_full", "detail": ""}), "queue_full", 3),
        (httpx.Response(503, headers={"Retry-After": "Fri, 01 Jan 2100 00:00:00 GMT"}), "unexpected_reply", 0),
        (httpx.Response(200, html="<p>Sign in"), "unexpected_reply", 0),
        (None, "unreachable", 3),
    ],
)
def test_it_gives_up(pauses, reply, code, retries):
    def answer(_):
        if reply is None:
            raise httpx.ConnectError("refused")
        return reply

    with pytest.raises(LongliftError) as caught:
        Client("http://localhost", retries=3, transport=httpx.MockTransport(answer)).result("abc")
    assert (caught.value.code, caught.value.job_id, len(pauses)) == (code, "abc", retries)
