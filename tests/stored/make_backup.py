"""Writes a small backup in today's schema, for later releases to open: `python -m tests.stored.make_backup`."""

import gzip
import tempfile
from pathlib import Path

import numpy as np

from app.simulate.company import history
from tests.support.data import autoregressive, csv_bytes
from tests.support.stack import Stack, eventually

FEW = {"outcome": "y", "observed_periods": 3, "inference": {"replicates": 40}}
SPECS = [
    {"kind": "forecast", "horizon": 8, "model": "linear", "surrogate_set": "stored", **FEW},
    {"kind": "readout", "horizon": 8, "observed_periods": 4, "metrics": [{"outcome": "y"}], "prior": "stored"},
    {"kind": "backtest", "models": ["linear", "last"], **FEW},
    {"kind": "sensitivity", "horizon": 8, "thetas": [1], **FEW},
    {"kind": "plan", "horizon": 8, "model": "linear", **FEW},
    {"kind": "assumption_tests", "outcome": "y", "observed_periods": 3},
]

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, Stack(Path(folder)) as stack:
        api, key = stack.api, stack.command("keys", "create", "stored", "--team", "shop").stdout.strip()
        api.headers["Authorization"] = f"Bearer {key}"
        api.put("/v1/surrogate-sets/stored", json=["s"])
        past = api.upload(csv_bytes(history(np.random.default_rng(0), 3)), layout="snapshots")
        dataset = api.upload(csv_bytes(autoregressive(100, periods=6).round(2)), experiment="stored")
        for spec in ({"kind": "learn", "name": "stored", "dataset_id": past["id"]}, *SPECS):
            api.result(api.post("/v1/jobs", json={"dataset_id": dataset["id"]} | spec).headers["Location"])
        eventually(lambda: not stack.sql("SELECT 1 FROM tasks"))
        [(revision,)], copy = stack.sql("SELECT * FROM alembic_version"), Path(folder) / "copy"
        stack.sql(f"VACUUM INTO '{copy}'")
        Path(__file__).with_name(f"{revision}.sqlite3.gz").write_bytes(gzip.compress(copy.read_bytes(), mtime=0))
