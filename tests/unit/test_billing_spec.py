"""How `billing` is read, from each layout."""

import numpy as np
import pandas as pd
import pytest
from pydantic import ValidationError

from app.contracts.datasets import DatasetSpec
from app.contracts.intervals import read_interval
from app.errors import InvalidError
from tests.support.local import Dataset, figures
from tests.support.subscribers import MONTHLY, Offer, long_rows

BY_PLAN = {"metric": "Revenue", "interval_column": "plan"}
SPELLINGS = {
    "week": ["week", "Weekly", "P1W", "7 days", "wk"],
    "month": ["MONTH", "monthly", "1 month", "P1M", "mo", "per month", "pro_monthly", "proMonthly", "tier 2 monthly"],
    "quarter": ["quarterly", "3 months", "P3M", "Qtr", "three-month"],
    "year": ["Annual", "annually", "yearly", "12 months", "P1Y", "1yr", "Annual plan"],
    "4 weeks": ["4w", "every four weeks"],
    "6 months": ["semi-annual", "half-yearly"],
    None: ["premium", "size m", "0 months", "", "monthly or yearly"],
}


@pytest.mark.parametrize("interval", SPELLINGS)
def test_usual_spellings(interval):
    assert {read_interval(each) for each in SPELLINGS[interval]} == {interval}


@pytest.mark.parametrize(
    ("spec", "cause"),
    [
        ({"billing": {"metric": "revenue"}}, "give either"),
        ({"billing": MONTHLY | BY_PLAN}, "give either"),
        ({"billing": MONTHLY | {"interval": "often"}}, "not an interval"),
        ({"billing": BY_PLAN, "layout": "buckets"}, "own payments"),
        ({"billing": BY_PLAN, "cumulative": "revenue"}, "own amount"),
    ],
)
def test_a_bad_spec_is_refused(spec, cause):
    with pytest.raises(ValidationError, match=cause):
        DatasetSpec(**spec)


@pytest.fixture(scope="module")
def rows():
    """Every fifth unit pays for a year."""
    frame = long_rows(Offer(), Offer(price=12), units=500)
    yearly = frame.unit % 5 == 0
    revenue = frame.revenue * np.where(yearly, 10 * (frame.period == 1), 1)
    return frame.assign(revenue=revenue, plan=np.where(yearly, "Annual", "monthly"))


@pytest.mark.parametrize(
    ("billing", "plan", "cause"),
    [
        (MONTHLY | {"metric": "sales"}, "monthly", 'names "sales", but the metrics are "revenue"'),
        (BY_PLAN | {"interval_column": "term"}, "monthly", 'no column "term"'),
        (BY_PLAN, "gold", 'No payment of "Revenue" names an interval'),
    ],
)
def test_billing_that_does_not_fit_the_file_is_refused(rows, billing, plan, cause):
    with pytest.raises(InvalidError, match=cause):
        Dataset(rows.assign(plan=plan), billing=billing)


def test_payments_that_name_no_interval_are_counted(rows):
    frame = rows.assign(plan=rows.plan.where(rows.revenue > 0, "nothing due"))
    frame.loc[frame.index[frame.revenue > 0][:6], "plan"] = ["gold", "gold", "one-off", "Lifetime", None, None]
    warnings = Dataset(frame, billing=BY_PLAN).warnings
    assert '2 payments whose "plan" is "gold", which' in warnings["suspected_unknown_interval"]
    assert "4 payments" in warnings["one_off_payments"]


def test_every_layout_gives_the_same_forecast(rows):
    began, paid = pd.Timestamp("2026-01-05"), rows[rows.revenue > 0]
    dated = paid[["unit", "revenue", "plan"]].assign(when=began + pd.to_timedelta(7 * paid.period - 7, "D"))
    exposures = rows[["unit", "arm"]].drop_duplicates().assign(assigned_at=began)
    wide = rows.pivot(index=["unit", "arm", "plan"], columns="period", values="revenue").add_prefix("revenue_week")
    weeks = {"billing": BY_PLAN, "period_length": "week"}
    exposed = weeks | {"end": "2026-03-30"}
    named = {"metric_name": "name", "metric_value": "value"}
    daily = dated.assign(when=dated.when + pd.to_timedelta(dated.unit % 3, "D"))
    datasets = [
        Dataset(rows, **weeks),
        Dataset(rows.rename(columns={"revenue": "value"}).assign(name="revenue"), **weeks, **named),
        Dataset(wide.reset_index(), layout="wide", columns="{metric}_week{period}", billing=BY_PLAN),
        Dataset(dated, exposures, layout="events", timestamp="when", **exposed),
        Dataset(
            dated.rename(columns={"revenue": "value"}).assign(name="revenue"),
            exposures,
            **{"layout": "events", "timestamp": "when"} | exposed | named,
        ),
        Dataset(daily, exposures, period="when", **exposed),
    ]
    first, *others = (figures(each.forecast("auto", 60, outcome="revenue")) for each in datasets)
    assert first[52] > first[47] > 0  # The yearly plan renews in week 53.
    for dataset, found in zip(datasets[1:], others, strict=True):
        assert list(dataset.manifest.billed.plans) == ["month", "year"]
        assert found == pytest.approx(first)
