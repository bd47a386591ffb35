"""One run of a command: check the options, get the data read and analysed, and show the answer."""

import json
import re
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

from app.cli.advice import Advice, checked
from app.cli.answer import Answer, Stored
from app.cli.display import Display
from app.cli.options import Data, Output, Reading
from app.cli.parsing import Json, without_none
from app.contracts.datasets import DatasetSpec
from app.contracts.results import job_result
from app.contracts.specs import job_spec
from app.errors import InvalidError
from app.report.figures import printable
from app.report.saving import without_links

if TYPE_CHECKING:
    from app.cli.local import Local
    from app.cli.remote import Remote

# Some fields of a job's spec, given the names that the dataset has.
Part = Callable[[Collection[str]], Json]


class Run:
    def __init__(self, context: typer.Context, output: Output, truth: Sequence[Sequence[float]] = ()) -> None:
        """`truth` has a simulation's lifts, by metric and period."""
        self._output, self._truth = output, truth
        self._advice = Advice(context)

    def analyse(self, kind: str, data: Data, reading: Reading, *parts: Part) -> None:
        def job(dataset: Stored) -> Json:
            fields = without_none({name: value for part in parts for name, value in part(dataset.variables).items()})
            return {"kind": kind, **({} if "experiments" in fields else {"dataset_id": dataset.id}), **fields}

        with self._advice.naming_flags():
            dataset = Stored(data.dataset or "unread")
            draft = job(dataset)
            self._check_job(draft)
            self._check_source(data, reading, draft)
            spec = _dataset_spec(kind, data, reading) if data.files else None
            with self._service() as service:
                service.require(draft)
                if spec:
                    dataset = service.upload({"file": data.files or [], "assignments": data.assignments or []}, spec)
                elif data.dataset:
                    dataset = service.dataset(data.dataset)
                answer = service.run(job(dataset))
        self._show(answer, dataset, data.files[0].name.split(".")[0] if data.files else answer.job_id)

    def fetch(self, job_id: str) -> None:
        if not self._output.url:
            raise typer.BadParameter("name the service that has the job", param_hint="--url")
        with _progress() as progress, self._remote(progress) as service:
            answer, dataset = service.fetch(job_id)
        self._show(answer, dataset, answer.job_id)

    def _check_job(self, job: Json) -> None:
        """Refuse what can be refused before a long upload."""
        checked(job_spec.validate_python, job)
        observed, horizon = job.get("observed_periods"), job.get("horizon")
        if job["kind"] != "learn" and observed and horizon:
            latest = max(observed) if isinstance(observed, list) else observed
            if latest >= horizon:
                raise InvalidError("invalid_horizon", f"--horizon is {horizon}, not past --observed-periods {latest}.")

    def _check_source(self, data: Data, reading: Reading, job: Json) -> None:
        sources = [data.files, data.dataset, job.get("experiments")]
        if sum(map(bool, sources)) != 1:
            choices = "a file, --dataset or --experiments" if job["kind"] == "learn" else "a file or --dataset"
            raise typer.BadParameter(f"give one source of data: {choices}")
        held = {"dataset": data.dataset} | {name: job.get(name) for name in ("experiments", "prior", "surrogate_set")}
        for name, value in held.items():
            if value and not self._output.url:
                raise typer.BadParameter("it is kept in a service, so give its --url", param_hint=_flag(name))
        for name, value in (vars(reading) | {"assignments": data.assignments}).items():
            if not data.files and value not in (None, [], "{}"):
                raise typer.BadParameter(
                    "it is for reading a file; stored data are read already", param_hint=_flag(name)
                )

    @contextmanager
    def _service(self) -> Iterator["Local | Remote"]:
        with _progress() as progress:
            if self._output.url:
                with self._remote(progress) as remote:
                    yield remote
                return
            from app.cli.local import in_process

            with in_process(progress) as local:
                yield local

    def _remote(self, progress: Progress) -> AbstractContextManager["Remote"]:
        from app.cli.remote import connect

        return connect(self._output.url or "", self._output.key, progress)

    def _show(self, answer: Answer, dataset: Stored, stem: str) -> None:
        result, as_json = job_result.validate_python(answer.result), self._output.as_json
        display = Display(self._advice, dataset.terms, self._truth, to_stderr=as_json)
        if as_json:
            typer.echo(json.dumps(answer.result, indent=2))
            display.warnings([each for each in dataset.warnings if each not in result.warnings])
        else:
            display.show(result, dataset.warnings)
        if result.kind == "learn":
            display.fate_of_prior(result.name, is_kept=bool(self._output.url))
        ending = {"forecast": "report", "assumption_tests": "check"}.get(result.kind, result.kind)
        path = self._output.report or Path(re.sub(r"[/\\]", "_", f"{stem}-{ending}.html"))
        try:
            path.write_bytes(without_links(answer.report))
        except OSError as error:
            failure = f"The report could not be saved as {path}: {error.strerror}. Choose a place with --report."
            typer.echo(printable(failure), err=True)
        else:
            typer.echo(printable(f"Report: {path.resolve()}"), err=as_json)


def _dataset_spec(kind: str, data: Data, reading: Reading) -> DatasetSpec:
    defaults: dict[str, Any] = {"name": printable(data.files[0].name)[:200]} if data.files else {}
    if kind == "learn":
        defaults["layout"] = "snapshots"
    if kind == "design" and reading.layout != "snapshots":
        defaults["history"] = True
    stated = without_none(defaults | reading.stated(has_exposures=bool(data.assignments)))
    spec = checked(DatasetSpec.model_validate, stated)
    spec.require_fitting_files(has_assignments=bool(data.assignments))
    return spec


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _progress() -> Progress:
    """Bars are for a terminal; in a log they would be noise."""
    console = Console(stderr=True, markup=False, emoji=False, highlight=False, soft_wrap=True)
    columns = TextColumn("{task.description:10}"), BarColumn(), TaskProgressColumn()
    return Progress(*columns, console=console, transient=True, disable=not console.is_terminal)
