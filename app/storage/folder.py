"""Keeps a dataset's bytes in a folder, for a command that runs without a service."""

import shutil
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

from app.storage.shards import SHARD_FOLDERS


@dataclass(frozen=True)
class FolderStore:
    """Blobs as files. Their names are in hex, which every file system keeps apart."""

    root: Path

    def put(self, blobs: Mapping[tuple[str, str], bytes]) -> None:
        for (folder, name), data in blobs.items():
            (self.root / _hex(folder)).mkdir(exist_ok=True)
            (self.root / _hex(folder) / _hex(name)).write_bytes(data)

    def get(self, folder: str, names: Iterable[str] | None = None) -> dict[str, bytes]:
        place = self.root / _hex(folder)
        if names is None:
            names = sorted(bytes.fromhex(path.name[1:]).decode() for path in place.glob("*"))
        return {name: (place / _hex(name)).read_bytes() for name in names}

    def keep_only_shards(self) -> None:
        for folder in self.root.iterdir():
            if not folder.name.startswith(_hex(SHARD_FOLDERS)):
                shutil.rmtree(folder)


def _hex(name: str) -> str:
    return f"x{name.encode().hex()}"
