"""The shapes that a file may have. Each turns a partition's rows into observations."""

from app.contracts.datasets import DatasetSpec
from app.ingest.layouts.base import Layout
from app.ingest.layouts.daily import DailyLayout
from app.ingest.layouts.events import EventsLayout
from app.ingest.layouts.long import LongLayout, RowPerMetricLayout
from app.ingest.layouts.wide import WideLayout


def layout_of(spec: DatasetSpec, *, has_assignments: bool) -> type[Layout]:
    if spec.layout == "long" and has_assignments:
        return DailyLayout
    if spec.layout == "long":
        return RowPerMetricLayout if spec.metric_name else LongLayout
    return WideLayout if spec.layout == "wide" else EventsLayout
