"""Real processes for tests and benchmarks: Postgres, Redis and longlift, all throwaway and on loopback."""

import json
import os
import re
import secrets
import shutil
import signal
import socket
import sqlite3
import subprocess
import sys
import tempfile
import time
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import httpx
import psutil
import psycopg
import pytest

LONGLIFT = str(Path(sys.executable).with_name("longlift"))


def tool(name):
    """A program's path. Its absence skips a test, except in CI."""
    found = shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin") or max(
        Path("/usr/lib/postgresql").glob(f"*/bin/{name}"), default=None
    )
    if not found:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")
    return str(found)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def eventually(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        with suppress(httpx.TransportError, OSError):
            if outcome := condition():
                return outcome
        time.sleep(0.05)
    raise AssertionError(f"still not true after {seconds} s")


def clean_environment(**settings):
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("LONGLIFT_")}
    return inherited | {f"LONGLIFT_{name.upper()}": str(value) for name, value in settings.items()}


class Process:
    """A command in a process group of its own, so that signals reach it and nothing else."""

    def __init__(self, command, folder, **options):
        folder.mkdir(parents=True, exist_ok=True)
        self.log = folder / "log"
        with self.log.open("ab") as log:
            self.popen = subprocess.Popen(
                command, cwd=folder, stdout=log, stderr=log, start_new_session=True, **options
            )

    def children(self):
        family = psutil.Process(self.popen.pid).children(recursive=True)
        return [child for child in family if "resource_tracker" not in " ".join(child.cmdline())]

    def signal(self, number):
        if self.popen.returncode is None:
            os.killpg(self.popen.pid, number)

    def kill(self):
        self.signal(signal.SIGKILL)
        self.popen.wait()


class Postgres:
    def __init__(self, options="-c fsync=off"):
        tool("initdb")
        self.folder, self.port, self.options = Path(tempfile.mkdtemp()), free_port(), options
        self.owner = "postgres" if os.geteuid() == 0 else None  # Postgres will not run as root
        if self.owner:
            shutil.chown(self.folder, self.owner)
        self._run("initdb", "--no-sync", "--auth=trust", "--username=longlift", "--encoding=UTF8", "--no-locale")
        self.start()

    def _run(self, program, *arguments):
        command = [tool(program), "-D", str(self.folder / "data"), *arguments]
        subprocess.run(command, user=self.owner, cwd=self.folder, check=True, capture_output=True)

    def start(self):
        options = f"-p {self.port} -h 127.0.0.1 -k {self.folder} {self.options}"
        self._run("pg_ctl", "start", "-l", str(self.folder / "log"), "-o", options)

    def stop(self):
        self._run("pg_ctl", "stop", "-m", "immediate")

    def close(self):
        with suppress(subprocess.CalledProcessError):
            self.stop()
        shutil.rmtree(self.folder)

    def url(self, database="postgres"):
        return f"postgresql://longlift@127.0.0.1:{self.port}/{database}"

    def new_database(self):
        name = f"test_{secrets.token_hex(4)}"
        sql(self.url(), f"CREATE DATABASE {name}")
        return self.url(name)


def sql(url, statement):
    with psycopg.connect(url, autocommit=True) as connection:
        cursor = connection.execute(statement)
        return cursor.fetchall() if cursor.description else None


class Api(httpx.Client):
    def upload(self, file, assignments=None, **spec):
        """The dataset, once it is ready or has failed."""
        reply = self.start_upload(file, assignments, **spec)
        assert reply.status_code == 202, reply.text
        return self.settled(reply.headers["Location"])

    def start_upload(self, file, assignments=None, headers=None, **spec):
        files = {"file": file} | ({} if assignments is None else {"assignments": assignments})
        return self.post(
            "/v1/datasets", files=files, data={"spec": json.dumps(spec)} if spec else None, headers=headers
        )

    def submit(self, dataset, headers=None, **spec):
        if spec.setdefault("kind", "forecast") == "forecast":
            spec = {"horizon": 10, "model": "linear"} | spec
        return self.post("/v1/jobs", json={"dataset_id": dataset["id"], "outcome": "y"} | spec, headers=headers)

    def settled(self, path, seconds=120):
        def ended():
            state = self.get(path, headers={"Prefer": "wait=5"}).json()
            return state if state.get("status") in ("ready", "succeeded", "failed", "cancelled") else None

        return eventually(ended, seconds)

    def result(self, path):
        job = self.settled(path, 600)
        assert job["status"] == "succeeded", job
        return self.get(f"{path}/result").json()

    def analyse(self, dataset, **spec):
        reply = self.submit(dataset, **spec)
        assert reply.status_code == 202, reply.text
        return self.result(reply.headers["Location"])


class Stack:
    """One deployment: embedded, or on Postgres and Redis with Celery. No two processes share a folder."""

    def __init__(self, folder, postgres=None, concurrency=2, **settings):
        self.folder, self.settings, self.concurrency = folder, settings, concurrency
        self.port, self.processes = free_port(), []
        self.url = f"http://127.0.0.1:{self.port}"
        self.api = Api(base_url=self.url, timeout=120, trust_env=False)
        if postgres:
            self.redis_port = free_port()
            settings.update(database_url=postgres.new_database(), broker_url=f"redis://127.0.0.1:{self.redis_port}")

    def __enter__(self):
        try:
            if "broker_url" in self.settings:
                self.start_redis()
                if self.concurrency:
                    self.start_worker()
            self.start_api()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self.api.close()
        for process in self.processes:
            process.kill()

    def route_database(self, port):
        """Through a relay or a pooler on that port."""
        self.settings["database_url"] = re.sub(r":\d+/", f":{port}/", self.settings["database_url"])

    def environment(self, role="api"):
        return clean_environment(data_dir=self.folder / role, **self.settings)

    def start(self, role, *command):
        self.processes.append(Process(command, self.folder / role, env=self.environment(role)))
        return self.processes[-1]

    def start_redis(self):
        self.redis = self.start(
            "redis", tool("redis-server"), "--bind", "127.0.0.1", "--port", str(self.redis_port), "--save", ""
        )

    def start_api(self):
        self.server = self.start("api", LONGLIFT, "serve", "--port", str(self.port))
        eventually(lambda: self.server.popen.poll() is not None or self.api.get("/healthz").is_success)
        assert self.server.popen.poll() is None, self.server.log.read_text()

    def start_worker(self):
        self.worker = self.start(
            f"worker{len(self.processes)}", LONGLIFT, "worker", "--concurrency", str(self.concurrency)
        )
        return self.worker

    def restart_api(self):
        self.server.kill()
        self.start_api()

    def sql(self, statement):
        if "database_url" in self.settings:
            return sql(self.settings["database_url"], statement)
        with closing(sqlite3.connect(self.folder / "api" / "longlift.sqlite3")) as connection:
            return connection.execute(statement).fetchall()

    def command(self, *arguments):
        return subprocess.run([LONGLIFT, *arguments], env=self.environment(), capture_output=True, text=True)


@contextmanager
def half_an_upload(stack, length=10**8, sent=0):
    """A connection that has announced `length` bytes of an upload and sent only some."""
    with socket.create_connection(("127.0.0.1", stack.port), timeout=30) as connection:
        connection.sendall(
            f"POST /v1/datasets HTTP/1.1\r\nHost: localhost\r\nContent-Length: {length}\r\n"
            "Content-Type: multipart/form-data; boundary=b\r\n\r\n"
            '--b\r\nContent-Disposition: form-data; name="file"\r\n\r\n'.encode()
            + bytes(sent)
        )
        yield connection
