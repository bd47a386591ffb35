"""200 pollers and 20 submitters for a minute, on loopback, against an idle service's latency."""

import asyncio
import random
import time
from collections import Counter, defaultdict
from contextlib import AsyncExitStack, closing

import httpx
import numpy as np

from benchmarks.common import service, table
from tests.support.data import autoregressive, csv_bytes
from tests.support.stack import Postgres, eventually

POLL_EVERY, SUBMIT_EVERY = 1, 4  # seconds, for each client


async def run(url, spec, paths, pollers, submitters, seconds):
    """Each request's latency by kind, and the errors."""
    latencies, errors = defaultdict(list), Counter()

    async def client(http, kind, pause, deadline):
        await asyncio.sleep(random.uniform(0, pause))
        while (began := time.perf_counter()) < deadline:
            try:
                reply = await (http.post("/v1/jobs", json=spec) if kind == "submit" else http.get(random.choice(paths)))
                reply.raise_for_status()
                if kind == "submit":
                    paths.append(reply.headers["Location"])
            except httpx.HTTPError as error:
                errors[type(error).__name__] += 1
            latencies[kind].append(time.perf_counter() - began)
            await asyncio.sleep(pause - latencies[kind][-1])

    async with AsyncExitStack() as stack:
        roles = [("poll", POLL_EVERY)] * pollers + [("submit", SUBMIT_EVERY)] * submitters
        options = {"base_url": url, "timeout": 60, "trust_env": False, "verify": False}  # plain HTTP; skips loading CAs
        clients = [await stack.enter_async_context(httpx.AsyncClient(**options)) for _ in roles]
        deadline = time.perf_counter() + seconds
        await asyncio.gather(*(client(http, *role, deadline) for http, role in zip(clients, roles, strict=True)))
    return latencies, errors


if __name__ == "__main__":
    with closing(Postgres("")) as postgres, service(postgres=postgres) as stack:
        dataset = stack.api.upload(csv_bytes(autoregressive()))
        spec = {"kind": "forecast", "dataset_id": dataset["id"], "outcome": "y", "horizon": 12}
        paths = [stack.api.post("/v1/jobs", json=spec).headers["Location"]]
        stack.api.result(paths[0])
        idle, _ = asyncio.run(run(stack.url, spec, paths, 2, 1, 20))
        loaded, errors = asyncio.run(run(stack.url, spec, paths, 200, 20, 60))
        eventually(lambda: not stack.sql("SELECT 1 FROM tasks"), 600)
        ends = Counter(stack.api.get(path).json()["status"] for path in paths)
    rows = []
    for kind, times in loaded.items():
        calm, busy = 1000 * np.median(idle[kind]), 1000 * np.quantile(times, [0.5, 0.99])
        rows.append([kind, len(times), calm, *map(round, busy), busy[0] / calm])
    header = ["Request", "Count", "Idle median, ms", "Loaded median", "Loaded 99%", "Ratio of medians"]
    table(f"Errors: {dict(errors) or 'none'}. Jobs: {dict(ends)}", header, rows)
