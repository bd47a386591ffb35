"""Names the files that are parts of one table."""

import os
from pathlib import Path


def named_parts(paths: list[Path]) -> list[tuple[str, Path]]:
    """A name keeps the folders that tell the parts apart, as "arm=control/" may be a column."""
    whole = [os.path.abspath(path) for path in paths]  # noqa: PTH100 (a link's own folders count)
    try:
        shared = os.path.commonpath([Path(each).parent for each in whole])
    except ValueError:  # none, or on two drives
        return [(path.name, path) for path in paths]
    return [(Path(each).relative_to(shared).as_posix(), path) for each, path in zip(whole, paths, strict=True)]
