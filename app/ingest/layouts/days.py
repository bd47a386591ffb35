"""Rows for single days, which add up to longer periods."""

import numpy as np

from app.contracts.datasets import DatasetSpec
from app.errors import InvalidError, quote_all, spec_field
from app.ingest.layouts.partition import Observations


def refuse_running_totals(spec: DatasetSpec) -> None:
    if spec.cumulative:
        raise InvalidError(
            "invalid_spec",
            f"The running totals in {quote_all(spec.cumulative)} cannot be summed over days. Export each day's own "
            f"amount and leave {spec_field('cumulative')} out, or export one row per unit and period.",
        )


def with_gaps(days: Observations, units: int, periods: range, rows_per_period: int, spec: DatasetSpec) -> Observations:
    """A day that is missing, by `blank` or `absent`, makes its period's sum missing."""
    values = {key: np.nan_to_num(own) if spec.blank == "zero" else own for key, own in days.values.items()}
    if spec.absent == "zero":
        return Observations(days.unit, days.period, values)
    rows = np.bincount(days.unit * len(periods) + days.period - periods.start, minlength=units * len(periods))
    unit, period = np.divmod(np.flatnonzero(rows < rows_per_period), len(periods))
    return Observations(
        np.r_[days.unit, unit],
        np.r_[days.period, period + periods.start],
        {key: np.r_[own, np.full(len(unit), np.nan)] for key, own in values.items()},
    )
