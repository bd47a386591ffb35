"""A running service, over HTTP."""

import shlex
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any
from urllib.parse import quote as escape

import httpx
import typer
from rich.progress import Progress

from app.cli.answer import Answer, Files, Stored
from app.cli.parsing import Json
from app.cli.parts import named_parts
from app.contracts.datasets import DatasetSpec
from app.errors import LongliftError, Notice, quote
from app.report.figures import printable
from app.report.terms import Terms

REQUEST_SECONDS = 50  # proxies cut at 60
PATIENCE_SECONDS = 60.0
FIRST_CONTACT_SECONDS = 3.0  # a mistyped --url should not take a minute to show
PASSING = (429, 502, 503, 504)


class Remote:
    def __init__(self, http: httpx.Client, progress: Progress) -> None:
        self._http, self._progress = http, progress
        self._url = str(http.base_url).rstrip("/")
        self._was_reached = False
        self.way_back = ""  # to what the service still has, if this command ends early

    def require(self, job: Json) -> None:
        """Check the address, the key and the names that the job looks up, before a long upload."""
        self._request("GET", "/v1/datasets?limit=1")
        for field, route in (("prior", "priors"), ("surrogate_set", "surrogate-sets")):
            if field in job:
                self._request("GET", _path(route, job[field]))

    def upload(self, files: Files, spec: DatasetSpec) -> Stored:
        with ExitStack() as stack:
            opened = [
                (field, (name, stack.enter_context(self._progress.open(path, "rb", description="Uploading"))))
                for field, paths in files.items()
                for name, path in named_parts(paths)
            ]
            form = {"spec": spec.model_dump_json(exclude_unset=True)}
            dataset_id = self._create("/v1/datasets", files=opened, data=form)  # httpx rewinds them for each attempt
        self.way_back = f"The upload is stored: in place of the files, give --dataset {dataset_id}"
        dataset = self.dataset(dataset_id)
        self._say(self.way_back)
        self.way_back = ""
        return dataset

    def dataset(self, dataset_id: str) -> Stored:
        return _stored(self._follow(_path("datasets", dataset_id), "Reading"))

    def run(self, job: Json) -> Answer:
        return self._answer(self._create("/v1/jobs", json=job))

    def fetch(self, job_id: str) -> tuple[Answer, Stored]:
        dataset_id = self._request("GET", _path("jobs", job_id)).json()["dataset_id"]
        answer = self._answer(job_id)
        try:
            return answer, _stored(self._request("GET", _path("datasets", dataset_id)).json())
        except LongliftError as error:
            if error.code != "dataset_not_found":  # results outlive their data
                raise
            return answer, Stored(dataset_id)

    def _answer(self, job_id: str) -> Answer:
        path, command = _path("jobs", job_id), shlex.join(["longlift", "result", job_id, "--url", self._url])
        self.way_back = f"The job {job_id} was not cancelled. To fetch it: {command}"
        self._follow(path, "Analysing")
        result = self._request("GET", f"{path}/result").json()
        return Answer(job_id, result, self._request("GET", f"{path}/artifacts/report.html").content)

    def _create(self, path: str, **body: Any) -> str:
        """Every attempt has the same key, so the service makes one resource however many arrive."""
        return str(self._request("POST", path, headers={"Idempotency-Key": str(uuid.uuid4())}, **body).json()["id"])

    def _follow(self, path: str, description: str) -> Json:
        bar, wait = self._progress.add_task(description, total=1), 20 if self._progress.disable else 1
        while True:
            state: Json = self._request("GET", path, headers={"Prefer": f"wait={wait}"}).json()
            self._progress.update(bar, completed=state["progress"])
            if state["status"] in ("ready", "succeeded"):
                return state
            if state["error"] or state["status"] in ("failed", "cancelled"):
                self.way_back = ""
                error = Notice.from_json(state["error"] or {"code": "cancelled", "message": "The job was cancelled."})
                raise LongliftError(error.code, error.marked)
            time.sleep(0.05)  # a proxy may drop `Prefer`

    def _request(self, method: str, path: str, **options: Any) -> httpx.Response:
        failing_since, pause = None, 0.25
        while True:
            asked_for = 0
            try:
                reply = self._http.request(method, path, **options)
            except httpx.HTTPError as error:
                self._was_reached |= not isinstance(error, httpx.ConnectError | httpx.ConnectTimeout)
                fault = LongliftError("unreachable", f"Cannot reach {self._url}: {str(error) or 'no answer in time'}")
            else:
                self._was_reached = True
                if reply.is_success and (path.endswith(".html") or "json" in reply.headers.get("content-type", "")):
                    return reply
                fault = _refusal(reply)
                if reply.status_code not in PASSING:
                    raise fault
                asked_for = int(after) if (after := reply.headers.get("retry-after", "")).isdecimal() else 0
            if failing_since is None:
                failing_since = time.monotonic()
                self._say(f"{fault.message.rstrip('.')}. Trying again.")
            patience = PATIENCE_SECONDS if self._was_reached else FIRST_CONTACT_SECONDS
            left = failing_since + patience - time.monotonic()
            if left <= 0:
                raise fault
            time.sleep(min(max(pause, asked_for), left))
            pause = min(2 * pause, 5)

    def _say(self, text: str) -> None:
        self._progress.console.print(printable(text))


def _path(route: str, name: str) -> str:
    return f"/v1/{route}/{escape(name, safe='', errors='replace')}"


def _stored(dataset: Json) -> Stored:
    # A newer service may know more fields.
    spec = DatasetSpec(**{name: value for name, value in dataset["spec"].items() if name in DatasetSpec.model_fields})
    warnings = tuple(Notice.from_json(each) for each in dataset["warnings"])
    terms = Terms.of(spec, warnings, dataset.get("period_days"))
    return Stored(dataset["id"], (*dataset["metrics"], *dataset["covariates"]), warnings, terms)


def _refusal(reply: httpx.Response) -> LongliftError:
    if not reply.headers.get("content-type", "").startswith("application/problem+json"):
        doubt = "" if reply.status_code in (413, *PASSING) else " Is --url a longlift service?"
        return LongliftError("unexpected_reply", f"{reply.url} answered {reply.status_code}.{doubt}")
    problem = reply.json()
    if reply.status_code == 401:
        return LongliftError(problem["code"], "The service needs a valid key. Give --key, or set LONGLIFT_API_KEY.")
    if problem["code"] == "not_found":
        return LongliftError("not_found", f"There is nothing at {reply.url}. Check --url.")
    return LongliftError(problem["code"], Notice.from_json(problem | {"message": problem["detail"]}).marked)


@contextmanager
def connect(url: str, key: str | None, progress: Progress) -> Iterator[Remote]:
    if key and not (key.strip().isascii() and key.strip().isprintable()):
        raise typer.BadParameter("it has characters that no key has", param_hint="--key")
    headers = {"Authorization": f"Bearer {key.strip()}"} if key and key.strip() else {}
    try:
        address = httpx.URL(url)
    except httpx.InvalidURL:
        address = httpx.URL()
    if address.scheme not in ("http", "https") or not address.host:
        raise typer.BadParameter(f"{quote(url)} is not like http://HOST:PORT", param_hint="--url")
    with httpx.Client(base_url=address, headers=headers, timeout=REQUEST_SECONDS) as http:
        remote = Remote(http, progress)
        try:
            yield remote
        except (LongliftError, KeyboardInterrupt):
            if remote.way_back:
                progress.console.print(printable(remote.way_back))
            raise
