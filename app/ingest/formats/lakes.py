"""Folders of a lakehouse's table. They keep files that are no longer part of it, and only a log says which."""

import io
import json
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.parquet as pq

from app.errors import InvalidError, quote, quote_all

MAX_LOG_BYTES = 64 * 2**20
_MAX_ACTIONS = 100_000
_ADVICE = "Export the result of a query on the table as plain Parquet or CSV."
_UNREAD = {
    "a Hudi": re.compile(r"(^|/)\.hoodie/"),
    "an Iceberg": re.compile(r"(^|/)metadata/([^/]*\.metadata\.json(\.gz)?|snap-[^/]*\.avro)$"),
}
_LOG = re.compile(r"(.*/|)_delta_log/(.+)")
_VERSION = re.compile(r"(\d{20})\.(?:(json)|checkpoint(?:\.\d{10}\.(\d{10}))?\.parquet)")
# These change nothing for a reader of whole files, or are refused only where the table uses them.
_FEATURES = {"timestampNtz", "vacuumProtocolCheck", "v2Checkpoint", "typeWidening", "deletionVectors", "columnMapping"}
_DAMAGE = (ValueError, LookupError, TypeError, AttributeError, RecursionError, OSError, pa.ArrowException)

Action = dict[str, Any]


def outdated_files(names: list[str], read: Callable[[int], bytes]) -> set[int]:
    """Return the positions of the files that lie in a Delta table's folder, but hold none of its current rows."""
    for kind, sign in _UNREAD.items():
        if any(map(sign.search, names)):
            message = f"The folder is {kind} table, whose files may hold old and deleted rows. {_ADVICE}"
            raise InvalidError("unreadable_file", message)
    logs: dict[str, dict[str, int]] = defaultdict(dict)
    for index, name in enumerate(names):
        if (match := _LOG.fullmatch(name)) and not name.startswith("__MACOSX"):
            logs[match[1]][match[2]] = index
    outdated: set[int] = set()
    for root, log in logs.items():
        try:
            current = {root + path for path in _current_paths(_versions(log, read))}
        except _DAMAGE as error:
            raise _refusal(f"has a damaged log: {quote(error)}") from None
        if absent := sorted(current - set(names)):
            raise _refusal(f"lists files that the upload lacks: {quote_all(absent, 3)}")
        if not current:
            raise InvalidError("empty_file", "The Delta table has no rows in its latest version.")
        outdated |= {index for index, name in enumerate(names) if name.startswith(root) and name not in current}
    return outdated


def _versions(log: dict[str, int], read: Callable[[int], bytes]) -> Iterator[list[Action]]:
    """Yield the actions of every commit; or, where the first were cleaned up, of a checkpoint and the later commits."""
    commits: dict[int, int] = {}
    pieces: dict[tuple[int, int], list[int]] = defaultdict(list)
    for name, index in log.items():
        if (match := _VERSION.fullmatch(name)) and match[2]:
            commits[int(match[1])] = index
        elif match:
            pieces[int(match[1]), int(match[3] or 1)].append(index)
    checkpoints = {version: found for (version, count), found in pieces.items() if len(found) == count}
    last = max([*commits, *checkpoints], default=0)
    for start in (-1, *sorted(checkpoints)):
        if len(later := sorted(version for version in commits if version > start)) == last - start:
            yield [action for index in checkpoints.get(start, ()) for action in _checkpoint(read(index))]
            for version in later:
                yield [json.loads(line) for line in read(commits[version]).splitlines() if line.strip()]
            return
    raise _refusal("has a log that lacks some commits")


def _checkpoint(data: bytes) -> list[Action]:
    file = pq.ParquetFile(io.BytesIO(data))
    size = sum(file.metadata.row_group(group).total_byte_size for group in range(file.num_row_groups))
    if file.metadata.num_rows > _MAX_ACTIONS or size > MAX_LOG_BYTES:
        raise _refusal("has too large a checkpoint")
    wanted = ["add.path", "add.deletionVector", "metaData", "protocol", "sidecar"]
    return list(file.read(wanted, use_threads=False).to_pylist())


def _current_paths(versions: Iterator[list[Action]]) -> list[str]:
    files: dict[str, Action] = {}
    metadata: Action = {}
    protocol: Action = {}
    for actions in versions:
        # One commit may remove a file and add it again, in either order.
        for action in actions:
            if removed := action.get("remove"):
                files.pop(unquote(removed["path"]), None)
        for action in actions:
            if added := action.get("add"):
                files[unquote(added["path"])] = added
            if action.get("sidecar"):
                raise _refusal("keeps its list of files in sidecars, which longlift does not read")
            metadata, protocol = action.get("metaData") or metadata, action.get("protocol") or protocol
    if unknown := sorted(set(protocol.get("readerFeatures") or ()) - _FEATURES):
        raise _refusal(f"needs {quote_all(unknown)}, which longlift does not read")
    if any(file.get("deletionVector") for file in files.values()):
        raise _refusal("marks deleted rows in deletion vectors, which longlift does not read")
    if dict(metadata.get("configuration") or ()).get("delta.columnMapping.mode", "none") != "none":
        raise _refusal("stores its columns under other names")
    if any(f"/{name}=" not in f"/{unquote(path)}" for name in metadata.get("partitionColumns") or () for path in files):
        raise _refusal("has partitions that its folders do not name")
    return list(files)


def _refusal(reason: str) -> InvalidError:
    return InvalidError("unreadable_file", f"The Delta table {reason}. {_ADVICE}")
