"""`longlift sql` gives the sums of the same units and periods as an upload of the rows."""

import json
import shlex
from hashlib import md5

import numpy as np
import pandas as pd
import pytest
import sqlglot
from sqlglot import exp

from app.errors import InvalidError
from app.warehouse.dialects import DIALECTS
from tests.support.local import Dataset
from tests.support.warehouses import DAY, ClickHouse, DuckDB, PostgreSQL, events_and_exposures, longlift_sql, quoted

EVENTS = ["--table", "events", "--assignments-table", "exposures"]


@pytest.fixture(scope="module", params=["duckdb", "postgres", "clickhouse"])
def warehouse(request, tmp_path_factory):
    made = {
        "duckdb": DuckDB,
        "postgres": lambda: PostgreSQL(request.getfixturevalue("postgres").new_database()),
        "clickhouse": lambda: ClickHouse(tmp_path_factory.mktemp("clickhouse")),
    }[request.param]()
    yield made
    made.connection.close()


def panel(size=400):
    rng = np.random.default_rng(1)
    rows = pd.DataFrame({"unit": np.repeat(np.arange(size), 6), "period": np.tile(np.arange(-1, 5), size)})
    rows["arm"] = np.where(rows.unit % 2, "treatment", "control")
    rows["y"], rows["visits"] = rng.standard_t(2, len(rows)).round(2), rng.poisson(1, len(rows))
    rows.loc[3, "arm"] = "treatment"
    return rows


def flags(spec):
    return ["--spec", json.dumps(spec), "--buckets", 40]


def assert_same(sums, rows, metrics, strata=()):
    rows, by = rows.dropna(subset=metrics[0]).assign(units=1), ["arm", "period", *strata]
    expected = rows.fillna(dict.fromkeys(strata, "")).groupby(by)[["units", *metrics]].sum()
    assert not sums[list(strata)].eq("").any(axis=None)
    found = sums.fillna(dict.fromkeys(strata, "")).groupby(by)[["units", *metrics]].sum()
    assert found.index.tolist() == expected.index.tolist()
    np.testing.assert_allclose(found.to_numpy(float), expected.to_numpy(float), rtol=1e-5, atol=1e-3)
    buckets = sums.groupby(["bucket", "arm"])
    assert (buckets.units.nunique() == 1).all()
    assert (buckets.size() == buckets.period.max() - buckets.period.min() + 1).all()


@pytest.mark.parametrize(
    "spec",
    [
        {},
        {"start": "2026-03-08", "end": "2026-04-15T12:00:00Z", "event_id": "id", "strata": ["region"]},
        {"timezone": "Europe/Paris", "period_length": 3, "end": "2026-04-03", "cluster": "home"},
        {"metric_name": "kind", "metric_value": "y", "metrics": ["buy", "view"]},
    ],
    ids=["plain", "stated", "clusters", "named"],
)
def test_events(warehouse, spec):
    spec = {"layout": "events", "metrics": ["y", "events"], "where": {"test": "a"}} | spec
    events, exposures = events_and_exposures()
    warehouse.load("events", events)
    warehouse.load("exposures", exposures)
    sums = warehouse.sums(*EVENTS, *flags(spec))
    assert_same(sums, Dataset(events, exposures, **spec).frame(), spec["metrics"], spec.get("strata", ()))
    if "cluster" in spec:
        assert (sums.cluster == sums.bucket % 40).all()
    else:
        assert 35 <= sums.bucket.nunique() <= 70


@pytest.mark.parametrize("layout", ["events", "long"])
def test_local_dates(warehouse, layout):
    events, exposures = events_and_exposures()
    events["day"] = events.timestamp.dt.tz_localize(None).dt.floor("D")
    days = events.groupby(["unit", "day"], as_index=False).y.sum()
    spec = {"layout": layout, "timestamp" if layout == "events" else "period": "day", "metrics": ["y"]}
    spec |= {"period_length": "week", "timezone": "Europe/Paris", "where": {"test": "a"}}
    warehouse.load("events", days)
    warehouse.load("exposures", exposures)
    uploaded = Dataset(days.assign(day=days.day.dt.date), exposures, **spec)
    assert_same(warehouse.sums(*EVENTS, *flags(spec)), uploaded.frame(), ["y"])


def test_blank_ids_are_no_ids(warehouse):
    events, exposures = events_and_exposures()
    events["id"] = events.id.astype(str).mask(events.id % 3 == 0, np.resize(["", " ", "null", "\\N"], len(events)))
    events["unit"] = events.unit.astype(str).mask(events.index % 7 == 0, "")
    exposures = exposures[120:600].astype({"unit": str})
    warehouse.load("events", events.astype({"id": object, "unit": object}))
    warehouse.load("exposures", pd.concat([exposures, exposures[:1].assign(unit="")]).astype({"unit": object}))
    spec = {"layout": "events", "metrics": ["y", "events"], "event_id": "id"}
    assert_same(warehouse.sums(*EVENTS, *flags(spec)), Dataset(events, exposures, **spec).frame(), spec["metrics"])


@pytest.mark.parametrize("revised", [{}, {"revised_at": "version"}], ids=["tied", "revised"])
def test_corrected_events(warehouse, revised):
    events, exposures = events_and_exposures()
    again = events[::3].assign(y=lambda rows: rows.y.fillna(1) * -3, version=2.0)
    events = pd.concat([again[::2], events, again[1::2]], ignore_index=True)
    warehouse.load("events", events)
    warehouse.load("exposures", exposures)
    spec = {"layout": "events", "metrics": ["y"], "event_id": "id", "where": {"test": "a"}} | revised
    assert_same(warehouse.sums(*EVENTS, *flags(spec)), Dataset(events, exposures, **spec).frame(), ["y"])


def test_corrected_rows(warehouse):
    rows = panel()
    warehouse.load("panel", pd.concat([rows[::4].assign(y=50.0, version=1), rows.assign(version=2)]))
    sums = warehouse.sums("--table=panel", "--metrics=y", "--revised-at=version", "--buckets=40")
    assert_same(sums, Dataset(rows).frame(), ["y"])


@pytest.mark.parametrize("dialect", DIALECTS)
def test_start_and_end_bound_the_bare_column(dialect):
    query = longlift_sql(dialect, *EVENTS, "--metrics=y", "--start=2026-03-08", "--end=2026-04-15").stdout
    bounds = sqlglot.parse_one(query, dialect).find(exp.CTE).find_all(exp.GTE, exp.LT)
    found = {(type(each), each.this.name.lower(), each.expression.find(exp.Literal).name) for each in bounds}
    assert found == {(exp.GTE, "timestamp", "2026-03-06"), (exp.LT, "timestamp", "2026-04-18")}


@pytest.mark.parametrize("first", [{}, {"first_period": "2026-03-12"}])
def test_a_bounded_scan_keeps_the_periods_numbers(warehouse, first):
    rows = panel().assign(period=lambda rows: pd.Timestamp("2026-03-02", tz="UTC") + rows.period * 5 * DAY)
    spec = {"metrics": ["y"], "period_length": 5, "start": "2026-03-07", "end": "2026-03-22"} | first
    warehouse.load("panel", rows)
    assert_same(warehouse.sums("--table=panel", *flags(spec)), Dataset(rows, **spec).frame(), ["y"])


@pytest.mark.parametrize("default", ["UTC", "America/Los_Angeles", "Asia/Kolkata"])
def test_bigquerys_clock_ignores_the_default_zone(default):
    """BigQuery is not at hand, so its expression runs in DuckDB, whose casts follow a default zone too."""
    duck = DuckDB()
    duck.connection.execute(f"SET TimeZone = '{default}'")
    for value, local in {
        "TIMESTAMP '2026-03-04 23:30:00+00'": "2026-03-05 00:30",
        "DATETIME '2026-03-04 23:30:00'": "2026-03-04 23:30",
        "DATE '2026-03-04'": "2026-03-04",
    }.items():
        clock = DIALECTS["bigquery"].clock.format("x", "'Europe/Paris'")
        [query] = sqlglot.transpile(f"SELECT {clock} FROM (SELECT {value} AS x)", "bigquery", "duckdb")
        assert duck.run(query).iloc[0, 0] == pd.Timestamp(local).value // 1000


def test_a_cluster_enters_with_its_first_unit(warehouse):
    events, exposures = events_and_exposures()
    exposures = exposures[120:600]
    warehouse.load("events", events)
    warehouse.load("exposures", exposures)
    sums = warehouse.sums(*EVENTS, "--metrics=y", "--cluster=home", "--entry-strata=week", "--pre-periods=0")
    entered = exposures.groupby("home").assigned_at.transform("min")
    weeks = (entered - entered.min().floor("D")) // (7 * DAY) + 1
    assert sums.period.min() == 1
    assert sums[sums.period == 1].groupby("entry_week").units.sum().to_dict() == weeks.value_counts().to_dict()
    assert (sums.groupby("cluster").entry_week.nunique() == 1).all()


@pytest.mark.parametrize("shape", ["sparse", "late", "from_zero", "dates"])
def test_a_long_table(warehouse, shape):
    rows, spec = panel(), {"metrics": ["y", "visits"]}
    if shape == "late":
        rows, spec["absent"] = rows[rows.period <= 4 - rows.unit % 3], "missing"
    else:
        rows = rows[rows.visits > 0]
    if shape == "from_zero":
        spec["first_period"] = "0"
    if shape == "dates":
        rows = rows.assign(period=pd.Timestamp("2026-03-02", tz="UTC") + rows.period * DAY)
        spec |= {"first_period": "2026-03-03", "period_length": 2}
    warehouse.load("panel", rows)
    assert_same(warehouse.sums("--table=panel", *flags(spec)), Dataset(rows, **spec).frame(), spec["metrics"])


@pytest.mark.parametrize("ratio", [False, True])
def test_caps_and_any_act_on_a_units_total(warehouse, ratio):
    events, exposures = events_and_exposures()
    spec = {"layout": "events", "metrics": ["y", "visits"], "where": {"test": "a"}}
    warehouse.load("events", events)
    warehouse.load("exposures", exposures)
    options = ["--cap=0.9", "--cap-at=visits=6", "--any=visits", *(["--outcome=y", "--denominator=visits"] * ratio)]
    rows = Dataset(events, exposures, **spec).frame()
    sizes = rows.y[rows.period > 0].abs()
    caps = pd.Series({"y": sizes[sizes > 0].quantile(0.9), "visits": 6})
    factors = (caps / rows[caps.index].abs()).clip(upper=1)
    rows["any_visits"] = rows.visits != 0
    rows[caps.index] = rows[caps.index].mul(factors.min(axis=1) if ratio else factors, axis=0)
    assert_same(warehouse.sums(*EVENTS, *flags(spec), *options), rows, ["y", "visits", "any_visits"])


def test_every_warehouse_makes_the_same_buckets_and_the_salt_changes_them(warehouse):
    rows = panel()[6:]
    warehouse.load("panel", rows)
    sums = warehouse.sums("--table=panel", "--metrics=y", "--salt=it's", "--buckets=7")
    bucket = [int(md5(f"it's:{unit}".encode()).hexdigest()[:15], 16) % 7 for unit in rows.unit]
    np.testing.assert_allclose(sums.groupby("bucket").y.sum(), rows.groupby(bucket).y.sum())


ODD = ["a\"b`c'd", "x\\", "select", "a -- ; /*", "roster", "t", "n", "series_no", "given_0", "units", "é.f, {0} %s ?"]


@pytest.mark.parametrize("table", ["roster", "source_rows", 'my.ta"b`le\\'])
def test_names_stay_names_and_values_stay_values(warehouse, table):
    rows, value = panel(40)[6:], "it's \\' \"; --\\"
    named = rows.assign(**dict.fromkeys(ODD, rows.y), keep=value).rename(columns={"unit": "from", "arm": "arm_label"})
    warehouse.load(table, pd.concat([named, named.assign(keep="no")]))
    spec = {"unit": "from", "arm": "arm_label", "metrics": ODD, "where": {"keep": value}}
    sums = warehouse.sums("--table", quoted(table), *flags(spec))
    headings = [name.replace("units", "units_2") for name in ODD]
    assert sums.columns.tolist() == ["bucket", "arm", "period", "units", *headings]
    assert_same(sums, rows.assign(**dict.fromkeys(headings, rows.y)), headings)


@pytest.mark.parametrize("dialect", DIALECTS)
def test_every_dialect_parses_back(dialect):
    value = "it's \\' \"; --\\"
    spec = {"metrics": ODD, "where": {"Keep": value}, "cluster": "home", "strata": ["Region"], "event_id": "id"}
    options = ["--table", 'Shop."A.b"', "--assignments-table=X", "--cap=.99", "--any=y", "--entry-strata=day"]
    done = longlift_sql(dialect, *options, *flags(spec))
    [tree] = sqlglot.parse(done.stdout, dialect)
    assert set(ODD) - {"units"} <= set(tree.named_selects)
    assert value in {literal.name for literal in tree.find_all(exp.Literal)}
    assert "own_" not in done.stdout
    assert all(line.isprintable() for line in done.stderr.split("\n"))
    assert shlex.split(done.stderr.splitlines()[-1])[-3] == ODD[0]


def test_snowflake_names_are_capitals_unless_quoted():
    query = longlift_sql("snowflake", "--table", 'shop."panel"', "--metrics", 'y,"z"').stdout
    assert all(name in query for name in ('"SHOP"."panel"', 't."Y"', 't."z"', 'AS "y"'))


@pytest.mark.parametrize(
    ("option", "words"),
    [
        ("--dialect=oracle", "no dialect"),
        ("--table=a..b", "SCHEMA.TABLE"),
        ("--cap=99", "quantile"),
        ("--cap-at=z=1", "one of the metrics"),
        ("--cap-at=y=nan", "above zero"),
        ("--denominator=y", "--outcome"),
        ("--entry-strata=day", "--assignments-table"),
        ("--first-period=2026-03-02", "--period-length"),
        ("--blank=missing", "missing value"),
        ("--timezone=Mars", "IANA"),
        ('--spec={"cumulative": ["y"]}', "cumulative"),
    ],
)
def test_refusals_name_the_way_out(option, words):
    with pytest.raises(InvalidError, match=words):
        longlift_sql("duckdb", "--table=t", "--metrics=y", option)
