"""Throwaway warehouses that take data frames and run a query."""

import json

import duckdb
import numpy as np
import pandas as pd
import psycopg
from chdb.session import Session
from typer.testing import CliRunner

from app.cli import cli

DAY = pd.Timedelta(days=1)


def events_and_exposures(size=600):
    """Entry over three weeks, across a change of the clocks, with repeats, strangers and units in two arms."""
    rng, began = np.random.default_rng(0), pd.Timestamp("2026-03-16", tz="UTC")

    def times(low, high, count):
        return (began + pd.to_timedelta(rng.integers(low * 86400, high * 86400, count), "s")).as_unit("us")

    unit = np.arange(size)
    exposures = pd.DataFrame({"unit": unit, "home": unit // 3, "assigned_at": times(0, 21, size), "test": "a"})
    exposures["arm"] = np.where(exposures.home % 2, "treatment", "control")
    exposures["region"] = np.array(["north", "south", None])[exposures.home % 3]
    again = exposures[:40].assign(assigned_at=lambda rows: rows.assigned_at + 3 * DAY)
    again.loc[:5, "arm"] = "control"
    exposures.loc[100, "arm"] = "treatment"
    exposures = pd.concat([exposures, again, exposures[50:90].assign(test="b", arm="other")], ignore_index=True)
    count = 12 * size
    events = pd.DataFrame({"unit": rng.integers(30, size + 30, count), "timestamp": times(-10, 33, count)})
    events["y"] = np.where(rng.random(count) < 0.05, np.nan, rng.standard_t(2, count).round(2))
    events["visits"], events["id"] = rng.poisson(2, count), np.arange(count)
    events["kind"] = rng.choice(["buy", "view"], count)
    return pd.concat([events, events[:200]], ignore_index=True), exposures


def longlift_sql(dialect, *options):
    return CliRunner().invoke(cli, ["sql", "--dialect", dialect, *map(str, options)], catch_exceptions=False)


def quoted(name):
    return '"' + name.replace('"', '""') + '"'


class Warehouse:
    def sums(self, *options):
        done = longlift_sql(self.dialect, *options)
        assert done.exit_code == 0, done.stderr
        return self.run(done.stdout)


class DuckDB(Warehouse):
    dialect = "duckdb"

    def __init__(self):
        self.connection = duckdb.connect(config={"threads": 1})
        self.connection.execute("SET TimeZone = 'Asia/Tokyo'")  # which must not matter

    def load(self, name, frame):
        self.connection.register("loaded", frame)
        self.connection.execute(f"CREATE OR REPLACE TABLE {quoted(name)} AS FROM loaded")

    def run(self, query):
        return self.connection.execute(query).df()


class PostgreSQL(Warehouse):
    dialect = "postgres"

    def __init__(self, url):
        self.connection = psycopg.connect(url, autocommit=True, options="-c TimeZone=Asia/Tokyo -c jit=off")

    def load(self, name, frame):
        types = {"i": "bigint", "f": "float8", "O": "text", "M": "timestamp"}
        columns = [
            f"{quoted(column)} {'timestamptz' if hasattr(kind, 'tz') else types[kind.kind]}"
            for column, kind in frame.dtypes.items()
        ]
        self.connection.execute(f"DROP TABLE IF EXISTS {quoted(name)}")
        self.connection.execute(f"CREATE TABLE {quoted(name)} ({', '.join(columns)})")
        with self.connection.cursor().copy(f"COPY {quoted(name)} FROM STDIN (FORMAT csv)") as copy:
            copy.write(frame.to_csv(index=False, header=False))

    def run(self, query):
        cursor = self.connection.execute(query)
        return pd.DataFrame(cursor.fetchall(), columns=[column.name for column in cursor.description])


class ClickHouse(Warehouse):
    dialect = "clickhouse"

    def __init__(self, folder):
        self.folder, self.connection = folder, Session()
        self.connection.query("SET max_threads = 1")

    def load(self, name, frame):
        # Its times are always instants, so those without a zone are given the one that the tests ask for.
        naive = frame.select_dtypes("datetime")
        frame = frame.assign(**{column: naive[column].dt.tz_localize("Europe/Paris") for column in naive})
        path, name = self.folder / "loaded.parquet", quoted(name).replace("\\", "\\\\")
        frame.to_parquet(path, index=False)
        self.connection.query("SYSTEM DROP SCHEMA CACHE")
        self.connection.query(f"CREATE OR REPLACE TABLE {name} ENGINE = Memory AS SELECT * FROM file('{path}')")

    def run(self, query):
        reply = json.loads(self.connection.query(query, "JSONCompact").bytes())
        return pd.DataFrame(reply["data"], columns=[column["name"] for column in reply["meta"]])
