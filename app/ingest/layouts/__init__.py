"""The shapes that a file may have. Each turns a partition's rows into observations."""

from app.contracts.datasets import DatasetSpec
from app.ingest.layouts.base import Layout
from app.ingest.layouts.long import LongLayout

LAYOUTS: dict[str, type[Layout]] = {"long": LongLayout}


def layout_of(spec: DatasetSpec) -> type[Layout]:
    return LAYOUTS[spec.layout]
