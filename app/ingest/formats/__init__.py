"""File formats, told apart by their content."""

from app.contracts.datasets import DatasetSpec
from app.errors import InvalidError
from app.ingest.formats.delimited import open_delimited
from app.ingest.formats.parquet import open_parquet
from app.ingest.formats.text import NotUtf8Error, as_utf8, wrong_encoding
from app.ingest.source import Source
from app.ingest.store import Store, StoredFile


def open_source(store: Store, file: StoredFile, spec: DatasetSpec) -> Source:
    if not file.size:
        raise InvalidError("empty_file", "The file is empty. Upload one with a header and rows.")
    if file.read(store, 0, 4) == b"PAR1":
        return open_parquet(store, file)
    try:
        return open_delimited(store, as_utf8(store, file, spec.encoding), spec.unit)
    except NotUtf8Error as error:
        raise wrong_encoding("utf-8", error.args[0]) from None
