"""The query: deals the units into buckets, and sums their rows."""

from app.limits import MAX_PERIODS
from app.warehouse.request import Request
from app.warehouse.units import Units, each
from app.warehouse.writer import Writer

FEWEST_CLUSTER_BUCKETS = 1000
FEWEST_UNITS = 20  # for each extra bucket of the longest cohort, over all arms
# Never copy the user's table, and never work out a small one again for each row of a large one.
_HINTS = {"source_rows": "NOT MATERIALIZED"} | dict.fromkeys(("time_span", "cohorts", "caps"), "MATERIALIZED")


def bucket_query(request: Request) -> str:
    writer = Writer(request.dialect)
    units = Units(request, writer)
    tables = units.tables() | _dealing(request, units)
    keys = ["bucket_no", "arm_label", *(["cluster_no"] if "cluster" in request.keys else []), *units.strata]
    tables |= _activity(request, units, keys) | _grid(request, units, keys)

    amounts = _amounts(request)
    sums = [f"sum_{index}" for index in range(len(amounts))]
    zeros = each("0 AS {0}", sums)
    added = "".join(f", SUM({amount}) AS {name}" for amount, name in zip(amounts, sums, strict=True))
    caps = "CROSS JOIN caps AS c" if "caps" in tables else ""
    tables["pieces"] = f"""
        SELECT a.period_no AS period_no {each("a.{0} AS {0}", keys)}, 0 AS unit_count, 1 AS has_rows {added}
        FROM activity AS a {caps} GROUP BY a.period_no {each("a.{0}", keys)}
        UNION ALL
        SELECT g.period_no AS period_no {each("g.{0} AS {0}", keys)}, g.unit_count AS unit_count, 0 AS has_rows {zeros}
        FROM grid AS g"""
    # Pre-periods go back only as far as some unit has a row.
    earliest = ", MIN(MIN(CASE WHEN p.has_rows = 1 THEN p.period_no ELSE 1 END)) OVER () AS earliest_no"
    tables["totals"] = f"""
        SELECT p.period_no AS period_no {each("p.{0} AS {0}", keys)}, CAST(SUM(p.unit_count) AS BIGINT) AS unit_count
            {each("SUM(p.{0}) AS {0}", sums)} {earliest if request.dated else ""}
        FROM pieces AS p GROUP BY p.period_no {each("p.{0}", keys)}"""

    columns = ["bucket_no", "arm_label", "period_no", "unit_count", "cluster_no"][: len(request.keys)]
    # A blank stratum is joined on as an empty text, but Snowflake will not unload one by default.
    strata = [f"NULLIF(o.{name}, '')" if name in units.stated_strata else f"o.{name}" for name in units.strata]
    shown = [*(f"o.{name}" for name in (*columns, *sums)), *strata]
    named = zip(shown, [*request.keys, *request.headings.values()], strict=True)
    lowest = "o.earliest_no" if request.dated else None if request.pre_periods is None else str(units.lowest)
    return writer.write(f"""
        WITH {", ".join(f"{name} AS {_HINTS.get(name, '')} ({select})" for name, select in tables.items())}
        SELECT {", ".join(f"{column} AS {writer.name(heading)}" for column, heading in named)}
        FROM totals AS o {f"WHERE o.period_no >= {lowest}" if lowest else ""}""")


def _dealing(request: Request, units: Units) -> dict[str, str]:
    """A cohort is the units with the same periods and strata. Each has buckets of its own."""
    size, alike = request.buckets, [*units.cover, *units.strata]
    if not alike:
        return {"dealt": f"SELECT u.*, u.hashed % {size} AS bucket_no FROM roster AS u"}
    count = "CAST(k.unit_count AS DOUBLE)"
    slots = f"{size} * {count} / SUM(k.unit_count) OVER ()"
    if "cluster" in request.keys:  # a cluster's units must share a slot in every cohort
        slots = f"GREATEST(CAST({size} AS DOUBLE) / COUNT(*) OVER (), {min(size, FEWEST_CLUSTER_BUCKETS)})"
    elif request.ragged:  # slopes come from the longest cohort, so it gets half as many again, if it can fill them
        half = f"{size} * {count} / (2 * SUM(k.unit_count) OVER (PARTITION BY k.last_no))"
        longest = (
            f"CASE WHEN k.last_no = MAX(k.last_no) OVER () THEN LEAST({half}, {count} / {FEWEST_UNITS}) ELSE 0 END"
        )
        slots = f"GREATEST({slots}, {longest})"

    def rank(columns: list[str]) -> str:
        return f"CAST(DENSE_RANK() OVER (ORDER BY {each('k.{0}', columns)[2:]}) AS BIGINT) - 1" if columns else "0"

    cohorts = f"""
        SELECT {rank(alike)} AS cohort_no, {rank(units.strata)} AS strata_no, CAST(CEIL({slots}) AS BIGINT) AS slots
            {each("k.{0} AS {0}", alike)}
        FROM (
            SELECT COUNT(*) AS unit_count {each("u.{0} AS {0}", alike)} FROM roster AS u
            {"WHERE u.first_no <= u.last_no" if units.cover else ""} GROUP BY {each("u.{0}", alike)[2:]}
        ) AS k"""
    kept = ["unit_key", "arm_label", *alike, *(["origin"] if request.dated else [])]
    dealt = f"""
        SELECT k.cohort_no * {size} + u.hashed % k.slots AS bucket_no,
            k.strata_no * {size} + u.hashed % k.slots AS cluster_no {each("u.{0} AS {0}", kept)}
        FROM roster AS u JOIN cohorts AS k ON {" AND ".join(f"u.{name} = k.{name}" for name in alike)}"""
    return {"cohorts": cohorts, "dealt": dealt}


def _activity(request: Request, units: Units, keys: list[str]) -> dict[str, str]:
    if not (request.cap or request.cap_at or request.any_of):
        return {"activity": units.activity("dealt", keys)}
    # Caps and `any` act on a unit's total in a period.
    by = ["unit_key", *keys]
    activity = f"""
        SELECT a.period_no AS period_no {each("a.{0} AS {0}", by)} {each("SUM(a.{0}) AS {0}", units.values)}
        FROM ({units.activity("dealt", by)}) AS a GROUP BY a.period_no {each("a.{0}", by)}"""
    if not request.cap or not request.metrics:
        return {"activity": activity}
    caps = ", ".join(
        f"own_quantile(NULLIF(ABS(a.value_{index}), 0), {request.cap!r}) AS cap_{index}"
        for index in range(len(request.metrics))
    )
    return {"activity": activity, "caps": f"SELECT {caps} FROM activity AS a WHERE a.period_no >= 1"}


def _amounts(request: Request) -> list[str]:
    """Return what a row of `activity` adds to each sum."""

    def factor(metric: str) -> str | None:
        index = request.inputs.index(metric)
        if metric not in request.cap_at and not request.cap:
            return None
        cap, size = request.cap_at.get(metric, f"c.cap_{index}"), f"ABS(a.value_{index})"
        return f"CASE WHEN {size} > {cap} THEN {cap} / {size} ELSE 1 END"

    amounts = []
    for index, metric in enumerate(request.metrics):
        factors = list(filter(None, map(factor, request.ratio if metric in request.ratio else [metric])))
        scale = [f"LEAST({', '.join(factors)})"] if len(factors) > 1 else factors
        amounts.append(" * ".join([f"a.value_{index}", *scale]))
    shares = dict.fromkeys(map(request.inputs.index, request.any_of))
    return amounts + [f"CASE WHEN a.value_{index} <> 0 THEN 1 ELSE 0 END" for index in shares]


def _grid(request: Request, units: Units, keys: list[str]) -> dict[str, str]:
    """Return every period of every bucket, active or not."""
    periods = "SELECT DISTINCT r.moment AS period_no FROM source_rows AS r"
    if request.dated:  # one too many, so that the upload refuses what would be cut short
        periods = f"SELECT s.n AS period_no FROM own_series({units.lowest}, {MAX_PERIODS + 1}) AS s"
    by = [*keys, *units.cover]
    grid = f"""
        SELECT p.period_no AS period_no, b.unit_count AS unit_count {each("b.{0} AS {0}", keys)}
        FROM (
            SELECT COUNT(*) AS unit_count {each("u.{0} AS {0}", by)} FROM dealt AS u GROUP BY {each("u.{0}", by)[2:]}
        ) AS b CROSS JOIN ({periods}) AS p
        {"WHERE p.period_no BETWEEN b.first_no AND b.last_no" if units.cover else ""}"""
    return {"grid": grid}
