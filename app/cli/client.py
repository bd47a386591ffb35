"""An HTTP client of the service, with a progress bar."""

import json
import socket
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import httpx
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

from app.errors import LongliftError
from app.settings import Settings

Json = dict[str, Any]


class Client:
    def __init__(self, http: httpx.Client, progress: Progress) -> None:
        self._http, self._progress = http, progress

    def upload(self, files: dict[str, list[Path]], spec: Json) -> Json:
        """Upload, and wait until the dataset is ready."""
        with ExitStack() as stack:
            opened = [
                (field, (path.name, stack.enter_context(self._progress.open(path, "rb", description="Uploading"))))
                for field, paths in files.items()
                for path in paths
            ]
            dataset = self.request("POST", "/v1/datasets", files=opened, data={"spec": json.dumps(spec)}).json()
        return self._follow(f"/v1/datasets/{dataset['id']}", "Reading")

    def run(self, spec: Json) -> str:
        """Submit a job, and wait for it. Returns its path."""
        path = f"/v1/jobs/{self.request('POST', '/v1/jobs', json=spec).json()['id']}"
        try:
            self._follow(path, "Analysing")
        except KeyboardInterrupt:
            self._http.post(f"{path}/cancel")
            raise
        return path

    def request(self, method: str, path: str, **options: Any) -> httpx.Response:
        try:
            reply = self._http.request(method, path, **options)
        except httpx.HTTPError as error:
            raise LongliftError("unreachable", f"Cannot reach {self._http.base_url}: {error}") from None
        if reply.is_success:
            return reply
        if reply.headers.get("content-type") == "application/problem+json":
            raise LongliftError(reply.json()["code"], reply.json()["detail"])
        raise LongliftError("unexpected_reply", f"{reply.url} answered {reply.status_code}. Is it a longlift service?")

    def _follow(self, path: str, description: str) -> Json:
        bar = self._progress.add_task(description, total=1)
        while True:
            state: Json = self.request("GET", path, headers={"Prefer": "wait=1"}).json()
            self._progress.update(bar, completed=state["progress"])
            if state["status"] in ("ready", "succeeded"):
                return state
            if state["status"] in ("failed", "cancelled"):
                raise LongliftError(**(state["error"] or {"code": "cancelled", "message": "The job was cancelled."}))


@contextmanager
def connect(url: str | None, key: str | None) -> Iterator[Client]:
    """A client of the service at `url`, or of a throwaway one."""
    console = Console(stderr=True)
    columns = TextColumn("{task.description:10}"), BarColumn(), TaskProgressColumn()
    with ExitStack() as stack:
        base_url = url or stack.enter_context(_throwaway_service())
        http = stack.enter_context(httpx.Client(base_url=base_url, timeout=300, trust_env=url is not None))
        if key:
            http.headers["Authorization"] = f"Bearer {key.strip()}"
        yield Client(http, stack.enter_context(Progress(*columns, console=console, transient=console.is_terminal)))


@contextmanager
def _throwaway_service() -> Iterator[str]:
    from app.main import web_server

    with tempfile.TemporaryDirectory(prefix="longlift-") as folder, socket.create_server(("127.0.0.1", 0)) as listener:
        # Not from the environment, whose settings may name a real deployment.
        server = web_server(Settings.model_construct(data_dir=Path(folder), log_level="error"), "127.0.0.1", 0)
        thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
        url = f"http://127.0.0.1:{listener.getsockname()[1]}"
        thread.start()
        try:
            yield url
        finally:
            server.should_exit = True
            thread.join()
