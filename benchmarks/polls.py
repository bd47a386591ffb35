"""Polls a second of one job, with a key, on Postgres, against a bare FastAPI route with one SELECT."""

import asyncio
import os
import sys
import time
from contextlib import closing
from pathlib import Path

import httpx
from fastapi import FastAPI
from sqlalchemy import create_engine, text

from benchmarks.common import service, table
from tests.support.data import autoregressive, csv_bytes
from tests.support.stack import Postgres, eventually, free_port

CALLERS, SECONDS, TURNS = 16, 5, 3


def bare_app():
    app = FastAPI()
    url = os.environ["LONGLIFT_DATABASE_URL"].replace("://", "+psycopg://")
    engine = create_engine(url, pool_size=CALLERS, isolation_level="AUTOCOMMIT")

    @app.get("/v1/jobs/{job_id}")
    def get_job(job_id: str):
        with engine.connect() as connection:
            row = connection.execute(text("SELECT id, status, progress FROM jobs WHERE id = :id"), {"id": job_id}).one()
        return row._asdict()

    return app


async def polls_a_second(port, path, key):
    """On plain sockets, as an HTTP library would take more of the machine than either server."""
    request = f"GET {path} HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer {key}\r\n\r\n".encode()
    deadline = time.perf_counter() + SECONDS

    async def caller():
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        count = 0
        with closing(writer):
            while time.perf_counter() < deadline:
                writer.write(request)
                head = await reader.readuntil(b"\r\n\r\n")
                assert head.startswith(b"HTTP/1.1 200"), head
                await reader.readexactly(int(head.partition(b"content-length:")[2].split()[0]))
                count += 1
        return count

    return sum(await asyncio.gather(*(caller() for _ in range(CALLERS)))) / SECONDS


def main():
    with closing(Postgres("")) as postgres, service(postgres=postgres) as stack:
        path = stack.api.submit(stack.api.upload(csv_bytes(autoregressive()))).headers["Location"]
        stack.api.result(path)
        key, bare = stack.command("keys", "create", "dashboard").stdout.strip(), free_port()
        options = ["--factory", "--no-access-log", f"--port={bare}", f"--app-dir={Path(__file__).parents[1]}"]
        stack.start("bare", sys.executable, "-m", "uvicorn", "benchmarks.polls:bare_app", *options)
        eventually(lambda: httpx.get(f"http://127.0.0.1:{bare}{path}", trust_env=False).is_success)
        turns = [[asyncio.run(polls_a_second(port, path, key)) for port in (bare, stack.port)] for _ in range(TURNS)]
    baseline, own = map(max, zip(*turns, strict=True))
    table(
        f"Best of {TURNS} turns", ["Bare route", "longlift", "Ratio"], [[round(baseline), round(own), own / baseline]]
    )


if __name__ == "__main__":
    main()
