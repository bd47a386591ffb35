"""The service's routes as methods."""

from __future__ import annotations

import uuid
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from typing import Any, cast
from urllib.parse import quote

import httpx

from longlift_client import models
from longlift_client._errors import LongliftError
from longlift_client._http import Http
from longlift_client._json import decode, encode
from longlift_client._tables import Table, is_frame, names_of, opened, parts_of
from longlift_client.models import Dataset, Job

Outcome = str | Mapping[str, str] | models.Ratio | models.Share


class Client:
    """One service. Threads may share it.

    A request that meets 429, 502, 503, 504 or a lost connection is sent up to `retries` more times.
    A method that waits does so for `timeout` seconds, or until the work ends if none is given.
    """

    def __init__(
        self, url: str, key: str | None = None, *, retries: int = 6, transport: httpx.BaseTransport | None = None
    ) -> None:
        self._http = Http(url, key, retries, transport)

    def __enter__(self) -> Client:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._http.close()

    def upload(
        self,
        data: Table | Iterable[Table],
        *,
        assignments: Table | Iterable[Table] | None = None,
        timeout: float | None = None,
        idempotency_key: str | None = None,
        **spec: Any,
    ) -> Dataset:
        """Send a table, or several parts of one, and wait until it is ready. `spec` is the dataset spec's fields."""
        parts = {"file": parts_of(data), "assignments": parts_of(assignments)}
        if not parts["file"]:
            raise ValueError("There is nothing to upload.")
        if all(is_frame(table) for tables in parts.values() for table in tables):
            spec = {"decimal": "."} | spec  # we write them, so the service need not guess
        with ExitStack() as closing:
            files = [
                (field, (name, opened(table, closing)))
                for field, tables in parts.items()
                for name, table in zip(names_of(tables), tables, strict=True)
            ]
            form = {"spec": encode(spec)}
            made = self._http.json("POST", "/v1/datasets", files=files, data=form, headers=_once(idempotency_key))
        return self.dataset(made["id"], timeout=timeout)

    def dataset(self, dataset: Dataset | str, *, timeout: float | None = None) -> Dataset:
        """Wait until a dataset is ready. One that could not be read raises."""
        try:
            found = decode(Dataset, self._http.ended(_path("datasets", dataset), timeout))
            if found.error:
                raise LongliftError(found.error.code, found.error.message)
        except LongliftError as error:
            error.dataset_id = _id(dataset)
            raise
        return found

    def forecast(
        self, dataset: Dataset | str, *, outcome: Outcome, horizon: int, timeout: float | None = None, **spec: Any
    ) -> models.ForecastResult:
        """What will the effect be? Here and in the other kinds, `spec` is the job spec's other fields."""
        result = self._run("forecast", dataset, timeout, outcome=outcome, horizon=horizon, **spec)
        return cast(models.ForecastResult, result)

    def readout(
        self,
        dataset: Dataset | str,
        *,
        metrics: Sequence[str | Mapping[str, Any] | models.ReadoutMetric],
        horizon: int,
        timeout: float | None = None,
        **spec: Any,
    ) -> models.ReadoutResult:
        """Should we ship? A bare name among the `metrics` is a goal that is better higher."""
        listed = [metrics] if isinstance(metrics, str) else metrics
        spelled = [{"outcome": each} if isinstance(each, str) else each for each in listed]
        result = self._run("readout", dataset, timeout, metrics=spelled, horizon=horizon, **spec)
        return cast(models.ReadoutResult, result)

    def backtest(
        self, dataset: Dataset | str, *, outcome: Outcome, timeout: float | None = None, **spec: Any
    ) -> models.BacktestResult:
        """Which model would have worked?"""
        return cast(models.BacktestResult, self._run("backtest", dataset, timeout, outcome=outcome, **spec))

    def assumption_tests(
        self, dataset: Dataset | str, *, outcome: Outcome, timeout: float | None = None, **spec: Any
    ) -> models.AssumptionTestsResult:
        """Do the assumptions hold?"""
        result = self._run("assumption_tests", dataset, timeout, outcome=outcome, **spec)
        return cast(models.AssumptionTestsResult, result)

    def sensitivity(
        self, dataset: Dataset | str, *, outcome: Outcome, horizon: int, timeout: float | None = None, **spec: Any
    ) -> models.SensitivityResult:
        """What would overturn the forecast?"""
        result = self._run("sensitivity", dataset, timeout, outcome=outcome, horizon=horizon, **spec)
        return cast(models.SensitivityResult, result)

    def plan(
        self, dataset: Dataset | str, *, outcome: Outcome, horizon: int, timeout: float | None = None, **spec: Any
    ) -> models.PlanResult:
        """Is it worth waiting?"""
        return cast(models.PlanResult, self._run("plan", dataset, timeout, outcome=outcome, horizon=horizon, **spec))

    def design(
        self,
        history: Dataset | str,
        *,
        outcome: Outcome,
        lift: float,
        horizon: int,
        timeout: float | None = None,
        **spec: Any,
    ) -> models.DesignResult:
        """How many units and periods does a lasting `lift`, such as 0.03, need for a readout to ship it?"""
        result = self._run("design", history, timeout, outcome=outcome, lift=lift, horizon=horizon, **spec)
        return cast(models.DesignResult, result)

    def learn(
        self, dataset: Dataset | str | None = None, *, name: str, timeout: float | None = None, **spec: Any
    ) -> models.LearnResult:
        """Learn a prior from a history of snapshots, or from `experiments=[KEY, …]`."""
        return cast(models.LearnResult, self._run("learn", dataset, timeout, name=name, **spec))

    def _run(self, kind: str, dataset: Dataset | str | None, timeout: float | None, **spec: Any) -> models.Result:
        key = spec.pop("idempotency_key", None)
        spec = {"kind": kind, "dataset_id": _id(dataset) if dataset else None} | spec
        return self.result(self.submit(spec, idempotency_key=key), timeout=timeout)

    def submit(self, spec: Mapping[str, Any], *, idempotency_key: str | None = None) -> Job:
        """Queue a job of any kind, without waiting."""
        headers = _once(idempotency_key) | {"Content-Type": "application/json"}
        return decode(Job, self._http.json("POST", "/v1/jobs", content=encode(spec), headers=headers))

    def result(self, job: Job | str, *, timeout: float | None = None) -> models.Result:
        """Wait for a job's result. One that failed or was cancelled raises."""
        path = _path("jobs", job)
        try:
            ended = decode(Job, self._http.ended(path, timeout))
            if ended.error:
                raise LongliftError(ended.error.code, ended.error.message)
            if ended.kind not in models.RESULTS:
                raise LongliftError("unexpected_reply", f"Upgrade longlift-client to read a {ended.kind} job.")
            return decode(models.RESULTS[ended.kind], self._http.json("GET", f"{path}/result") | {"job_id": ended.id})
        except LongliftError as error:
            error.job_id = _id(job)
            raise

    def artifact(self, job: Job | str, name: str = "report.html") -> bytes:
        return self._http.send("GET", f"{_path('jobs', job)}/artifacts/{quote(name, safe='')}").content

    def job(self, job: Job | str) -> Job:
        """Its state now."""
        return decode(Job, self._http.json("GET", _path("jobs", job)))

    def cancel(self, job: Job | str) -> Job:
        return decode(Job, self._http.json("POST", f"{_path('jobs', job)}/cancel"))

    def delete_job(self, job: Job | str) -> None:
        self._http.send("DELETE", _path("jobs", job))

    def delete_dataset(self, dataset: Dataset | str) -> None:
        self._http.send("DELETE", _path("datasets", dataset))

    def jobs(
        self,
        *,
        experiment: str | None = None,
        outcome: str | None = None,
        kind: str | None = None,
        status: str | None = None,
        dataset_id: str | None = None,
    ) -> Iterator[Job]:
        """Newest first. Like the other lists, it fetches pages as they are needed."""
        found = self._http.items(
            "/v1/jobs", experiment=experiment, outcome=outcome, kind=kind, status=status, dataset_id=dataset_id
        )
        return (decode(Job, each) for each in found)

    def datasets(self, *, experiment: str | None = None) -> Iterator[Dataset]:
        return (decode(Dataset, each) for each in self._http.items("/v1/datasets", experiment=experiment))

    def priors(self) -> Iterator[models.Prior]:
        return (decode(models.Prior, each) for each in self._http.items("/v1/priors"))

    def experiments(self) -> Iterator[models.Experiment]:
        return (decode(models.Experiment, each) for each in self._http.items("/v1/experiments"))

    def experiment(self, key: str, *, team: str | None = None) -> models.Experiment:
        """`team` says whose is meant, if the API key has no team and several teams use `key`."""
        return decode(models.Experiment, self._named(_path("experiments", key), team))

    def track_record(self, key: str, *, team: str | None = None) -> models.TrackRecord:
        return decode(models.TrackRecord, self._named(f"{_path('experiments', key)}/track-record", team))

    def _named(self, path: str, team: str | None) -> Any:
        return self._http.json("GET", path, params={"team": team} if team else None)


def _id(resource: Dataset | Job | str) -> str:
    return resource if isinstance(resource, str) else resource.id


def _path(collection: str, resource: Dataset | Job | str) -> str:
    return f"/v1/{collection}/{quote(_id(resource), safe='')}"


def _once(key: str | None) -> dict[str, str]:
    """Every attempt carries the same key, so a reply that is lost makes no second resource."""
    return {"Idempotency-Key": key or str(uuid.uuid4())}
