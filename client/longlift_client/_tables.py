"""Makes what a caller uploads into files that can be sent more than once."""

import os
import shutil
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO, Any, Protocol


class Frame(Protocol):
    """A data frame of pandas or Polars."""

    @property
    def shape(self) -> tuple[int, ...]: ...


Table = str | os.PathLike[str] | IO[bytes] | Frame


def parts_of(tables: Table | Iterable[Table] | None) -> list[Any]:
    is_one = isinstance(tables, str | bytes) or hasattr(tables, "shape") or hasattr(tables, "read")
    if isinstance(tables, Iterable) and not is_one:
        return list(tables)
    return [] if tables is None else [tables]


def is_frame(table: Any) -> bool:
    return hasattr(table, "to_csv") or hasattr(table, "write_csv")


def names_of(tables: list[Any]) -> list[str]:
    """A part's name keeps the folders that tell it from the others, as "arm=control/" may be a column."""
    paths = {
        index: Path(os.path.abspath(Path(table).expanduser()))  # noqa: PTH100 (a link's own folders count)
        for index, table in enumerate(tables)
        if isinstance(table, str | os.PathLike)
    }
    try:
        shared = os.path.commonpath([path.parent for path in paths.values()])
        names = {index: path.relative_to(shared).as_posix() for index, path in paths.items()}
    except ValueError:  # none, or on two drives
        names = {index: path.name for index, path in paths.items()}
    return [names.get(index, "data") for index in range(len(tables))]


def opened(table: Any, closing: ExitStack) -> IO[bytes]:
    """A file that httpx can rewind for each attempt."""
    if isinstance(table, str | os.PathLike):
        file = table = closing.enter_context(Path(table).expanduser().open("rb"))
        if file.seekable():
            return file
    copy = closing.enter_context(TemporaryFile())  # noqa: SIM115
    if hasattr(table, "write_csv"):
        table.write_csv(copy)
    elif hasattr(table, "to_csv"):
        _flat(table).to_csv(copy, index=False)
    elif hasattr(table, "read"):
        shutil.copyfileobj(table, copy)
    else:
        raise TypeError(f"Upload a path, a binary file, or a pandas or Polars data frame; not {type(table).__name__}.")
    copy.flush()  # httpx takes the length from the disk
    return copy


def _flat(frame: Any) -> Any:
    """A pandas frame with one header row, and with its index as columns unless that only numbers the rows."""
    frame = frame.to_frame() if frame.ndim == 1 else frame
    if frame.columns.nlevels > 1:  # from a pivot: ("clicks", 3) is the wide layout's clicks_3
        frame = frame.set_axis(["_".join(str(part) for part in each if part != "") for each in frame.columns], axis=1)
    keys = [
        level
        for level, name in enumerate(frame.index.names)
        if (frame.index.get_level_values(level).dtype.kind not in "iu" if name is None else name not in frame.columns)
    ]
    return frame.reset_index(level=keys) if keys else frame
