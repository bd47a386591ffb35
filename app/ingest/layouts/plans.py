"""Splits the billed metric by the interval that each payment names."""

from collections.abc import Mapping

import numpy as np

from app.contracts.datasets import DatasetSpec
from app.contracts.intervals import interval_days, is_one_off, read_interval
from app.errors import InvalidError, Notice, counted, quote, quote_all, spec_field
from app.ingest.columns.parse import ParseReport, spellings
from app.ingest.columns.roster import column, folded
from app.ingest.layouts.partition import Observations, Tally
from app.limits import require
from app.stats.arrays import Array
from app.storage.arrow import Table
from app.text import is_among

MAX_INTERVALS = 8


def interval_key(spec: DatasetSpec) -> dict[str, str | None]:
    return {"interval_column": spec.billing.interval_column if spec.billing else None}


class Plans:
    """Each interval's payments are stored as one more series, which is no metric."""

    def __init__(self, spec: DatasetSpec, report: ParseReport) -> None:
        self.billing, self.labels = spec.billing, spellings(report, "interval_column")
        self.intervals = {key: read_interval(label) for key, label in self.labels.items()}
        named = sorted(set(filter(None, self.intervals.values())), key=lambda each: (interval_days(each), each))
        require(len(named), MAX_INTERVALS, "billing intervals", "Group the rare ones.")
        self.keys = {interval: f"b{index}" for index, interval in enumerate(named)}

    def split(
        self, group: Observations, metrics: Mapping[str, str], table: Table | None, rows: Array | slice, tally: Tally
    ) -> Observations:
        """`rows` are the observations' positions in the table, and `metrics` are names by key."""
        if not (self.billing and self.billing.interval_column):
            return group
        billed = [key for key in group.values if is_among(metrics.get(key, ""), [self.billing.metric])]
        if not billed:
            return group
        codes, labels = (np.zeros(0, int), []) if table is None else folded(column(table, "interval_column"))
        codes, amounts = codes[rows], np.nan_to_num(group.values[billed[0]])
        payments = np.bincount(codes[amounts > 0] + 1, minlength=len(labels) + 1).tolist()
        tally.counts.update({f"payments {label}": count for label, count in zip(["", *labels], payments, strict=True)})
        for interval, key in self.keys.items():
            own = np.array([*(self.intervals[label] == interval for label in labels), False])
            group.values[key] = amounts * own[codes]
        return group

    def paid(self, tally: Tally) -> dict[str, str]:
        """Return the keys of the intervals that any payment names."""
        paid = {interval for label, interval in self.intervals.items() if tally.counts[f"payments {label}"]}
        return {interval: key for interval, key in self.keys.items() if interval in paid}

    def notices(self, tally: Tally) -> list[Notice]:
        if not (self.billing and (name := self.billing.interval_column)):
            return []
        others = {
            label: count
            for key, label in ({"": ""} | self.labels).items()
            if not self.intervals.get(key) and (count := tally.counts[f"payments {key}"])
        }
        usual = "week, month, quarter or year"
        if not self.paid(tally):
            raise InvalidError(
                "invalid_billing",
                f"No payment of {quote(self.billing.metric)} names an interval in {quote(name)}, which has "
                f"{quote_all(self.labels.values())}. Write {usual} there, or check {spec_field('billing')}.",
            )
        notices = []
        if unknown := {label: count for label, count in others.items() if label and not is_one_off(label)}:
            message = (
                f"Taken not to renew: {counted(sum(unknown.values()), 'payment')} whose {quote(name)} is "
                f'{quote_all(unknown)}, which names no interval. Write {usual} there, or "one-off".'
            )
            notices.append(Notice("suspected_unknown_interval", message))
        if count := sum(others.values()) - sum(unknown.values()):
            message = f"Taken not to renew: {counted(count, 'payment')} whose {quote(name)} is blank or a one-off."
            notices.append(Notice("one_off_payments", message))
        return notices
