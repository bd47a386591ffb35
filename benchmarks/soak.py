"""Ten minutes of uploads and jobs on loopback, while the service's own processes and connections are ended at random.

One API and one worker are never ended, as only they can show memory that grows. Arguments: seconds, and a seed.
"""

import itertools
import random
import secrets
import signal
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from pathlib import Path

import httpx
import numpy as np
import psutil

from benchmarks.common import table
from tests.support.data import autoregressive, csv_bytes
from tests.support.faults import SLOW
from tests.support.relay import Relay
from tests.support.stack import LONGLIFT, Api, Postgres, Stack, eventually, free_port, sql

CALLERS, MEAN_PAUSE_SECONDS, MOST_GROWTH = 3, 8, 1.1
SPECS = [{"model": "linear"}, {"model": "auto"}, SLOW, {"kind": "backtest", "observed_periods": [3]}]
AUDIT = """
CREATE TABLE endings (job_id text);
CREATE FUNCTION note_ending() RETURNS trigger LANGUAGE plpgsql
    AS 'BEGIN INSERT INTO endings VALUES (NEW.id); RETURN NEW; END';
CREATE TRIGGER ending AFTER UPDATE OF finished_at ON jobs FOR EACH ROW EXECUTE FUNCTION note_ending();
"""


class Caller(Api):
    """Sends each request again, to each API in turn, until it is answered."""

    def __init__(self, ports):
        super().__init__(base_url="http://127.0.0.1", timeout=60, trust_env=False)
        self.ports, self.statuses = itertools.cycle(ports), Counter()

    def send(self, request, **options):
        request.headers["Idempotency-Key"] = secrets.token_hex(8)
        request.read()

        def answered():
            request.url = request.url.copy_with(port=next(self.ports))
            try:
                reply = httpx.Client.send(self, request, **options)
            except httpx.TransportError as error:
                self.statuses[type(error).__name__] += 1
                raise
            self.statuses[str(reply.status_code)] += 1
            return [reply] if reply.status_code < 500 else None

        return eventually(answered, 180)[0]


def one_round(api, file):
    """The results of each spec, submitted while the file is still being read."""
    dataset = api.start_upload(file).json()
    paths = [api.submit(dataset, **spec).headers["Location"] for spec in SPECS]
    results = [api.result(path) for path in paths]
    api.delete(f"/v1/datasets/{dataset['id']}")
    return results


def faults(stack, relay, postgres):
    def end_worker(number):
        stack.worker.signal(number)
        stack.worker.popen.wait(10)
        stack.start_worker()

    def end_api(number):
        stack.server.signal(number)
        stack.server.popen.wait(10)
        stack.start_api()

    def kill_pool_process():
        for child in stack.worker.children()[:1]:
            child.kill()

    def restart_redis():
        stack.redis.kill()
        time.sleep(2)
        stack.start_redis()

    def freeze_redis():
        stack.redis.signal(signal.SIGSTOP)
        time.sleep(5)
        stack.redis.signal(signal.SIGCONT)

    def end_sessions():
        sql(postgres.url(), "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname LIKE 'test_%'")

    return {
        "Worker killed": lambda: end_worker(signal.SIGKILL),
        "Worker stopped": lambda: end_worker(signal.SIGTERM),
        "Pool process killed": kill_pool_process,
        "API killed": lambda: end_api(signal.SIGKILL),
        "API stopped": lambda: end_api(signal.SIGTERM),
        "Redis restarted": restart_redis,
        "Redis frozen": freeze_redis,
        "Connections cut": relay.cut,
        "Connections frozen": relay.freeze,
        "Sessions ended": end_sessions,
    }


def mebibytes(process):
    return sum(each.memory_info().rss for each in [psutil.Process(process.popen.pid), *process.children()]) / 2**20


def soak(stack, relay, postgres, database, seconds, rng):
    spared = {
        "Worker": stack.worker,
        "API": stack.start("spared", LONGLIFT, "serve", "--port", str(port := free_port())),
    }
    stack.start_worker()
    sql(database, AUDIT)
    files = [csv_bytes(autoregressive(units, periods=6)) for units in (300, 600, 1200)]
    undisturbed = [one_round(stack.api, file) for file in files]
    deadline, callers = time.monotonic() + seconds, [Caller([stack.port, port]) for _ in range(CALLERS)]

    def call(index):
        same = []
        while time.monotonic() < deadline:
            results = one_round(callers[index], files[index])
            same += [found == expected for found, expected in zip(results, undisturbed[index], strict=True)]
        return same

    kinds, done, memory = faults(stack, relay, postgres), Counter(), []
    with ThreadPoolExecutor(CALLERS) as pool:
        calling = pool.map(call, range(CALLERS))
        while time.monotonic() < deadline:
            time.sleep(rng.uniform(0, 2 * MEAN_PAUSE_SECONDS))
            done[name := rng.choice(list(kinds))] += 1
            kinds[name]()
            with suppress(psutil.NoSuchProcess):
                memory.append([mebibytes(each) for each in spared.values()])
        same = [each for own in calling for each in own]
    eventually(lambda: not sql(database, "SELECT 1 FROM tasks"))

    statuses = sum((each.statuses for each in callers), Counter())
    visible = "SELECT count(job_id) FROM jobs LEFT JOIN endings ON job_id = id WHERE kind NOT IN ('ingest', 'measure')"
    endings = [count for (count,) in sql(database, f"{visible} GROUP BY id")]
    fifths = [np.median(part, axis=0) for part in np.array_split(np.array(memory), 5)]
    table("Faults", ["Kind", "Times"], sorted(done.items()))
    table("Replies", ["Status", "Count"], sorted(statuses.items()))
    table("Median MiB in each fifth of the run", list(spared), [[round(each) for each in part] for part in fifths])
    print(f"\n{len(same)} jobs, of which {sum(same)} gave the undisturbed result.")
    assert all(same)
    assert endings == [1] * (len(same) + len(files) * len(SPECS)), "a job was made twice, or did not end exactly once"
    assert not statuses["500"]
    assert not sql(database, "SELECT 1 FROM blobs JOIN datasets ON id = dataset_id WHERE status != 'uploading'")
    assert (fifths[-1] < MOST_GROWTH * fifths[1]).all(), "memory grew"


def main(seconds=600, seed=0):
    with (
        tempfile.TemporaryDirectory() as folder,
        closing(Postgres()) as postgres,
        closing(Relay(postgres.port)) as relay,
    ):
        stack = Stack(Path(folder), postgres, concurrency=1, lease_seconds=5)
        database = stack.settings["database_url"]
        stack.route_database(relay.port)
        with stack:
            try:
                soak(stack, relay, postgres, database, seconds, random.Random(seed))
            finally:
                logs = (line for log in Path(folder).glob("*/log") for line in log.read_text().splitlines())
                print(*(line for line in logs if " crashed" in line or "worker fault" in line), sep="\n")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
