"""One panel, written in forms drawn at random, is read back the same."""

import bz2
import gzip
import io
import json
import lzma
import zipfile
from random import Random

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from tests.support.local import Dataset, parquet_bytes

UNITS, PERIODS, MONDAY = 24, 3, pd.Timestamp("2026-03-16")
METRICS = ["revenue", "sessions"]
NAMES = {
    "unit": ["unit", "user_id", "User ID", "visitorId"],
    "arm": ["arm", "Variant", "variation_id", "GROUP"],
    "period": ["period", "Week", "week_start"],
    "timestamp": ["timestamp", "event_time", "occurredAt"],
    "assigned_at": ["assigned_at", "First Seen", "exposure_time"],
}
IDS = [int, str, "{:06}".format, "{}.0".format]
PERIOD_LABELS = [int, "week {}".format, "W{:02}".format, lambda period: f"2026-W{period + 11}"]
DATES = ["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%d/%m/%Y", "%b %d, %Y"]
TIMES = [
    lambda time: time.isoformat() + "Z",
    lambda time: time.tz_localize("UTC").tz_convert("Asia/Tokyo").isoformat(),
    lambda time: time.strftime("%d.%m.%Y %H:%M:%S"),
    lambda time: int(time.timestamp()),
    lambda time: int(time.timestamp()) * 1000,
]
AMOUNTS = [
    float,
    "{:,.2f}".format,
    "${:,.2f}".format,
    lambda amount: f"{amount:.2f}".replace(".", ","),
    lambda amount: f"{amount:,.2f} €".translate(str.maketrans(",.", ".,")),
]
PACKINGS = [bytes, bytes, gzip.compress, bz2.compress, lzma.compress, lambda data: pa.compress(data, "zstd", True)]


def make_panel():
    rng = np.random.default_rng(0)
    unit = np.arange(UNITS).repeat(PERIODS)
    return pd.DataFrame(
        {
            "unit": 1001 + unit,
            "arm": np.where(unit % 2, "test", "control"),
            "period": np.tile(np.arange(1, PERIODS + 1), UNITS),
            "revenue": rng.lognormal(6.5, 0.7, len(unit)).round(2),
            "sessions": rng.integers(1, 9, len(unit)),
            "city": np.array(["Köln", "São Paulo", "Paris, TX"])[unit % 3],
        }
    )


PANEL = make_panel()


def spelled_periods(panel, draw):
    dates = MONDAY + pd.to_timedelta(7 * (panel.period - 1), "D")
    return draw([panel.period.map(draw(PERIOD_LABELS)), dates.dt.strftime(draw(DATES))])


def long(panel, draw):
    return [panel.assign(period=spelled_periods(panel, draw))], {}


def row_per_metric(panel, draw):
    [rows], _ = long(panel.astype({"sessions": str, "revenue": str}), draw)
    return [rows.melt(["unit", "arm", "period", "city"], var_name="kpi")], {
        "metric_name": "kpi",
        "metric_value": "value",
    }


def wide(panel, draw):
    pattern = draw(["{metric}_{period}", "{metric} week {period}", "w{period}_{metric}"])
    rows = panel.pivot(index=["unit", "arm", "city"], columns="period", values=METRICS).infer_objects()
    rows.columns = [pattern.format(metric=metric, period=period) for metric, period in rows.columns]
    return [rows.reset_index()], {"layout": "wide", "columns": pattern}


def staggered(panel):
    """Each row's time, on one of its period's days, and the exposures."""
    exposed = MONDAY + pd.to_timedelta(panel.unit % UNITS * 9973 + 1, "s")
    times = exposed + pd.to_timedelta(7 * (panel.period - 1) + panel.sessions % 7, "D")
    return times, panel[["unit", "arm", "city"]].assign(assigned_at=exposed).drop_duplicates()


def events(panel, draw):
    times, exposures = staggered(panel)
    rows = panel[["unit", *METRICS]].assign(timestamp=times.map(draw(TIMES)))
    exposures["assigned_at"] = exposures.assigned_at.map(draw(TIMES))
    return [rows, exposures], {"layout": "events", "end": "2026-04-09"}


def daily(panel, draw):
    times, exposures = staggered(panel)
    rows = panel[["unit", *METRICS]].assign(period=times.dt.strftime(draw(DATES)))
    exposures["assigned_at"] = exposures.assigned_at.map(draw(TIMES))
    return [rows, exposures], {"period_length": "week", "end": "2026-04-09"}


def delimited(rows, draw):
    text = rows.to_csv(index=False, sep=draw(",;\t|"), lineterminator=draw(["\n", "\r\n"]))
    return (draw(["", "Weekly export\n\n"]) + text).encode(draw(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))


def json_text(rows, draw):
    records = rows.to_dict("records")
    return draw(["\n".join(map(json.dumps, records)), json.dumps(records), json.dumps({"data": records})]).encode()


def binary(rows, draw):
    buffer = io.BytesIO()
    draw([rows.to_feather, lambda out: rows.to_excel(out, index=False)])(buffer)
    return draw([buffer.getvalue(), buffer.getvalue(), parquet_bytes(rows)])


def written(rows, random):
    """A table's parts, in one format."""
    draw = random.choice
    rows = rows.assign(unit=rows.unit.map(draw(IDS))).sample(frac=1, random_state=random.randrange(1000))
    rows = rows[random.sample(list(rows), rows.shape[1])].rename(columns={key: draw(NAMES[key]) for key in NAMES})
    write, pack, count, seed = draw([delimited, json_text, binary]), draw(PACKINGS), draw([1, 1, 2]), random.random()
    parts = [pack(write(rows[part::count].reset_index(drop=True), Random(seed).choice)) for part in range(count)]
    if random.random() < 0.7:
        return parts
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for index, part in enumerate(parts):
            archive.writestr(f"export/part-{index}", part)
    return [buffer.getvalue()]


@pytest.mark.parametrize("seed", range(16))
@pytest.mark.parametrize("layout", [long, row_per_metric, wide, events, daily])
def test_every_form_gives_the_same_panel(layout, seed):
    random = Random(f"{layout.__name__} {seed}")
    tables, spec = layout(PANEL.assign(revenue=PANEL.revenue.map(random.choice(AMOUNTS))), random.choice)
    dataset = Dataset(*(written(rows, random) for rows in tables), **spec)

    found = dataset.frame()
    found["unit"] = found.unit.astype(float)
    pd.testing.assert_frame_equal(found[list(PANEL)], PANEL, check_dtype=False, rtol=1e-9)
    assert not [code for code in dataset.warnings if code.startswith("suspected_")]
