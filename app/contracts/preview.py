"""A look at the start of a file, before it is uploaded."""

from typing import Any

from app.contracts.base import Reply
from app.errors import Notice

MAX_PREVIEW_BYTES = 32 * 2**20


class Preview(Reply):
    columns: list[str]
    rows: list[list[str | None]]
    """The first few, as text, in the order of `columns`."""
    assignment_columns: list[str]
    """Those of `assignments`, if it was sent."""
    arms: list[str]
    """The labels in the rows that were read. The rest of the file may have more."""
    metrics: list[str]
    """Those that the rows that were read show. The rest of the file may have more."""
    spec: dict[str, Any]
    """A `DatasetSpec` to upload the file with. What the file's start cannot show is left out."""
    warnings: list[Notice]
    """What is in doubt or missing."""
