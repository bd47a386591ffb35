"""What SQLGlot cannot translate faithfully, in each warehouse's own words."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Functions:
    hash: str
    """The first 60 bits of the MD5 of the text {0}, so that every warehouse makes the same buckets."""
    clock: str
    """The time {0} in microseconds on the clock of the zone {1}. A time without a zone is on it already."""
    quantile: str
    """Of {0}, at the share {1}."""
    series: str
    """A table with the integers from {0} to {1} in its column `n`."""
    day: str = "{0}"
    """The date in the text {0}, to compare with a date or a time. A cast can keep partitions from being skipped."""


_PERCENTILE = "PERCENTILE_CONT({1}) WITHIN GROUP (ORDER BY {0})"

DIALECTS = {
    "postgres": Functions(
        "CAST(CAST('x' || SUBSTR(MD5({0}), 1, 15) AS BIT(60)) AS BIGINT)",
        "CAST(1000000 * EXTRACT(EPOCH FROM CASE WHEN CAST(PG_TYPEOF({0}) AS TEXT) = 'timestamp with time zone' "
        "THEN CAST({0} AS TIMESTAMPTZ) AT TIME ZONE {1} ELSE CAST({0} AS TIMESTAMP) END) AS BIGINT)",
        _PERCENTILE,
        "(SELECT n FROM GENERATE_SERIES({0}, {1}) AS g(n))",
    ),
    "duckdb": Functions(
        "CAST('0x' || SUBSTR(MD5({0}), 1, 15) AS BIGINT)",
        "EPOCH_US(CASE WHEN TYPEOF({0}) = 'TIMESTAMP WITH TIME ZONE' "
        "THEN CAST({0} AS TIMESTAMPTZ) AT TIME ZONE {1} ELSE CAST({0} AS TIMESTAMP) END)",
        "QUANTILE_CONT({0}, {1})",
        "(SELECT n FROM GENERATE_SERIES({0}, {1}) AS g(n))",
    ),
    "clickhouse": Functions(
        "toInt64(bitShiftRight(halfMD5(assumeNotNull({0})), 4))",
        "(toUnixTimestamp64Micro(toDateTime64({0}, 6, {1})) + 1000000 * timeZoneOffset(toDateTime64({0}, 6, {1})))",
        "quantileExactInclusive({1})({0})",
        "(SELECT toInt64(number) + {0} AS n FROM numbers({1} + 1 - ({0})))",
    ),
    "bigquery": Functions(
        "CAST(CONCAT('0x', SUBSTR(TO_HEX(MD5({0})), 1, 15)) AS INT64)",
        # Only an instant's text has an offset after its clock. Every zone is named, as a project may set a default.
        "UNIX_MICROS(TIMESTAMP(IF(REGEXP_CONTAINS(CAST({0} AS STRING), ':.*[-+]'), "
        "DATETIME(CAST({0} AS TIMESTAMP), {1}), CAST({0} AS DATETIME)), 'UTC'))",
        "APPROX_QUANTILES({0}, 10000)[SAFE_OFFSET(CAST(10000 * {1} AS INT64))]",
        "(SELECT n FROM UNNEST(GENERATE_ARRAY({0}, {1})) AS n)",
    ),
    "snowflake": Functions(
        "TO_NUMBER(SUBSTR(MD5({0}), 1, 15), 'XXXXXXXXXXXXXXX')",
        "DATE_PART(EPOCH_MICROSECOND, IFF(TYPEOF(TO_VARIANT({0})) IN ('TIMESTAMP_TZ', 'TIMESTAMP_LTZ'), "
        "CAST(CONVERT_TIMEZONE({1}, CAST({0} AS TIMESTAMP_TZ)) AS TIMESTAMP_NTZ), CAST({0} AS TIMESTAMP_NTZ)))",
        _PERCENTILE,
        "(SELECT CAST(g.value AS BIGINT) AS n FROM TABLE(FLATTEN(INPUT => ARRAY_GENERATE_RANGE({0}, {1} + 1))) AS g)",
    ),
    "spark": Functions(
        "CAST(CONV(SUBSTR(MD5({0}), 1, 15), 16, 10) AS BIGINT)",
        "UNIX_MICROS(FROM_UTC_TIMESTAMP(CAST({0} AS TIMESTAMP), "
        "IF(TYPEOF({0}) = 'timestamp', {1}, CURRENT_TIMEZONE())))",
        "PERCENTILE({0}, {1})",
        "(SELECT id AS n FROM RANGE({0}, {1} + 1))",
    ),
    "trino": Functions(
        "FROM_BASE(SUBSTR(TO_HEX(MD5(TO_UTF8({0}))), 1, 15), 16)",
        "(1000 * DATE_DIFF('millisecond', TIMESTAMP '1970-01-01 00:00:00', IF(TYPEOF({0}) LIKE '%with time zone', "
        "CAST(CAST({0} AS TIMESTAMP(6) WITH TIME ZONE) AT TIME ZONE {1} AS TIMESTAMP(6)), CAST({0} AS TIMESTAMP(6)))))",
        "APPROX_PERCENTILE({0}, {1})",
        "(SELECT n FROM UNNEST(SEQUENCE({0}, {1})) AS g(n))",
        "DATE {0}",
    ),
}
