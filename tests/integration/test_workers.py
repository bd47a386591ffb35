"""How work is divided depends on the data alone."""

import numpy as np
import pandas as pd

from app.ingest.pipeline import PARTITION_CELLS
from tests.support.data import autoregressive, csv_bytes
from tests.support.local import parquet_bytes
from tests.support.stack import Stack, sql

# Notes each call that a worker takes.
RECORD_CLAIMS = """
CREATE TABLE claims (job_id text);
CREATE FUNCTION note_claim() RETURNS trigger LANGUAGE plpgsql
    AS 'BEGIN INSERT INTO claims VALUES (NEW.job_id); RETURN NEW; END';
CREATE TRIGGER claimed AFTER UPDATE ON tasks FOR EACH ROW
    WHEN (OLD.status = 'queued' AND NEW.status = 'running' AND NEW.step != '') EXECUTE FUNCTION note_claim();
"""
DISTRIBUTED = """
SELECT coalesce(spec -> 'model' ->> 'name', kind) FROM claims JOIN jobs ON id = job_id GROUP BY id HAVING count(*) > 2
"""


def two_partitions():
    metrics, periods = 40, 4
    units = PARTITION_CELLS // (metrics * periods) + 1
    rng, unit = np.random.default_rng(0), np.repeat(np.arange(units), periods)
    keys = {"unit": unit, "arm": unit % 2, "period": np.tile(np.arange(1, periods + 1), units)}
    values = {f"m{n}": rng.integers(0, 4, len(unit), np.int8) for n in range(1, metrics)}
    return parquet_bytes(pd.DataFrame(keys | values | {"y": rng.normal(size=len(unit))}), row_group_size=50_000)


def test_results_are_the_same_with_one_worker_and_with_several(tmp_path, postgres):
    small, large = csv_bytes(autoregressive(600, periods=3)), two_partitions()
    results = []
    for concurrency in (1, 3):
        with Stack(tmp_path / str(concurrency), postgres, concurrency) as stack:
            api = stack.api
            sql(stack.settings["database_url"], RECORD_CLAIMS)
            knn = api.analyse(api.upload(small), model="knn", inference={"replicates": 12})
            linear = api.analyse(api.upload(large), surrogates=["m1"], inference={"replicates": 50})
            results.append([knn, linear])

            shards = stack.sql("SELECT max(json_array_length(manifest -> 'shards')) FROM datasets")
            assert shards[0][0] > 1
            assert {("ingest",), ("knn",)} <= set(stack.sql(DISTRIBUTED))
    assert results[0] == results[1]
