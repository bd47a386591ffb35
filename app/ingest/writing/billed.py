"""Settles the spec's `billing` against the metrics that were found."""

from collections.abc import Mapping

from app.contracts.datasets import DatasetSpec
from app.errors import InvalidError, quote, quote_all, spec_field
from app.storage.manifest import Billed, MetricInfo
from app.text import is_among


def billed(spec: DatasetSpec, metrics: Mapping[str, MetricInfo], plans: dict[str, str]) -> Billed | None:
    """`plans` are the keys of the intervals that a column named."""
    if not (billing := spec.billing):
        return None
    for name, info in metrics.items():
        if is_among(name, [billing.metric]):
            return Billed(metric=name, plans={billing.interval: info.key} if billing.interval else plans)
    raise InvalidError(
        "invalid_billing",
        f"{spec_field('billing')} names {quote(billing.metric)}, but the metrics are {quote_all(metrics)}.",
    )
