"""How the 0005-unfinished dumps were made. It runs against release 2 (commit bf1bf23), from that checkout:

PYTHONPATH=. python /path/to/make_0005_unfinished.py OUTPUT_FOLDER
"""

import gzip
import sqlite3
import subprocess
import sys
import tempfile
from contextlib import closing
from pathlib import Path
from unittest.mock import patch

from sqlalchemy import update

from app.context import AppContext
from app.contracts.datasets import DatasetSpec
from app.contracts.specs import job_spec
from app.db.engine import Database
from app.db.migrate import migrate
from app.db.tables import JobRow
from app.jobs import queue
from app.jobs.calls import CallRunner
from app.jobs.runner import run_next
from app.services import jobs
from app.services.uploads import Upload
from app.settings import Settings
from tests.support.data import autoregressive, csv_bytes
from tests.support.stack import Postgres, tool

FILE = csv_bytes(autoregressive(100, periods=6).round(2))
EVENTS = "unit,timestamp,y\n" + "".join(f"{n},2026-01-{day:02},{n % 5}\n" for n in range(8) for day in (1, 9, 17))
ASSIGNMENTS = "unit,arm,assigned_at\n" + "".join(f"{n},{n % 2},2026-01-01\n" for n in range(8))
FEW = {"inference": {"replicates": 40}, "observed_periods": 3}
SPECS = [
    {"kind": "forecast", "horizon": 8, "model": "knn", "observed_periods": 3, "inference": {"replicates": 4}},
    {"kind": "forecast", "horizon": 8, "observed_periods": 4},
    {"kind": "backtest", "models": ["linear", "last"], **FEW},
    {"kind": "sensitivity", "horizon": 8, "thetas": [1], **FEW},
    {"kind": "plan", "horizon": 8, "model": "linear", "target_width": 0.5, **FEW},
    {"kind": "assumption_tests", "observed_periods": 3},
]


def fill(settings):
    service = AppContext(settings, Database(settings))
    migrate(service.database)

    def upload(files, **spec):
        arriving = Upload(service, None)
        for name, content in files.items():
            arriving.sink(name)(memoryview(content))
        return arriving.finish(DatasetSpec(**spec))

    def submit(dataset_id, spec):
        jobs.submit(service, job_spec.validate_python({"dataset_id": dataset_id, "outcome": "y"} | spec), None)

    ready = upload({"file": FILE}, name="ready")
    for spec in SPECS:
        submit(ready, spec)
    while run_next(service, CallRunner(service.database)):
        pass

    # Cut into partitions as a large file is, so that its leftovers would spoil a new reading.
    half_read = upload({"file": FILE}, name="half read")
    with patch("app.ingest.pipeline.PARTITION_CELLS", 2000):
        for _ in range(6):
            run_next(service, CallRunner(service.database))
    queue.claim_next(service.database, 10**9, "")
    with service.database.write() as session:  # lets the next job go first
        session.execute(update(JobRow).filter_by(dataset_id=half_read).values(busy_seconds=100))

    submit(ready, SPECS[0])
    for _ in range(3):
        run_next(service, CallRunner(service.database))
    queue.claim_next(service.database, 10**9, "")
    for spec in SPECS[1:]:
        submit(ready, spec)
    submit(half_read, SPECS[1])
    upload({"file": EVENTS.encode(), "assignments": ASSIGNMENTS.encode()}, name="queued", layout="events")
    service.database.engine.dispose()


output = Path(sys.argv[1])
with tempfile.TemporaryDirectory() as folder:
    fill(Settings(data_dir=folder))
    with closing(sqlite3.connect(f"{folder}/longlift.sqlite3")) as connection:
        connection.execute(f"VACUUM INTO '{folder}/copy'")
    (output / "0005-unfinished.sqlite3.gz").write_bytes(gzip.compress(Path(folder, "copy").read_bytes()))
with closing(Postgres()) as postgres:
    url = postgres.new_database()
    fill(Settings(database_url=url))
    dump = subprocess.check_output([tool("pg_dump"), "--no-owner", "--inserts", url], text=True)
    # Plain SQL, without what only psql or one version of Postgres knows.
    lines = [line for line in dump.splitlines() if not line.startswith(("\\", "SET ", "--"))]
    (output / "0005-unfinished.sql.gz").write_bytes(gzip.compress("\n".join(lines).encode()))
