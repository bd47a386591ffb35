"""Streams a multipart upload into the database. Nothing is spooled to disk or held whole."""

from collections.abc import Callable

from fastapi import Request
from fastapi.concurrency import run_in_threadpool
from pydantic import ValidationError
from python_multipart import MultipartParser
from python_multipart.exceptions import FormParserError
from python_multipart.multipart import parse_options_header

from app.api.bodies import MAX_JSON_BYTES, require_shallow
from app.contracts.datasets import DatasetSpec
from app.contracts.faults import explain
from app.errors import InvalidError, TooLargeError, quote
from app.limits import MAX_PATH_LENGTH
from app.services.uploads import FILES, Upload
from app.storage.files import CHUNK_BYTES


def boundary_of(request: Request) -> bytes:
    kind, options = parse_options_header(request.headers.get("content-type"))
    if kind != b"multipart/form-data" or not options.get(b"boundary"):
        raise InvalidError("not_multipart", "Send the upload as multipart/form-data. With curl: -F file=@data.csv")
    return options[b"boundary"]


async def receive(request: Request, boundary: bytes, upload: Upload) -> DatasetSpec:
    form = _Form(upload)
    pending: list[bytes] = []
    size = 0
    try:
        parser = form.parser(boundary)
        async for data in request.stream():
            pending.append(data)
            size += len(data)
            if size >= CHUNK_BYTES or not data:
                await run_in_threadpool(parser.write, b"".join(pending))
                pending, size = [], 0
    except FormParserError:
        raise InvalidError("malformed_upload", "The multipart body is malformed. Send it again.") from None
    if not form.complete:
        raise InvalidError("malformed_upload", "The multipart body ends before its closing boundary. Send it again.")
    return parse_spec(bytes(form.spec))


def parse_spec(text: bytes) -> DatasetSpec:
    require_shallow(text)
    try:
        return DatasetSpec.model_validate_json(text.strip() or b"{}")
    except ValidationError as error:
        raise InvalidError("invalid_spec", f"The spec is not valid. {explain(error.errors(), 'It')}") from None


class _Form:
    """Sends each part's bytes where they belong."""

    def __init__(self, upload: Upload) -> None:
        self.spec = bytearray()
        self.complete = False
        self._upload = upload
        self._has_spec = False
        self._header_name = self._header_value = self._disposition = b""
        self._sink: Callable[[memoryview], None] = self._add_to_spec

    def parser(self, boundary: bytes) -> MultipartParser:
        return MultipartParser(
            boundary,
            {
                "on_header_field": self._add_to_header_name,
                "on_header_value": self._add_to_header_value,
                "on_header_end": self._end_header,
                "on_headers_finished": self._begin_part,
                "on_part_data": lambda data, start, end: self._sink(memoryview(data)[start:end]),
                "on_end": lambda: setattr(self, "complete", True),
            },
        )

    def _add_to_header_name(self, data: bytes, start: int, end: int) -> None:
        self._header_name += data[start:end]

    def _add_to_header_value(self, data: bytes, start: int, end: int) -> None:
        self._header_value += data[start:end]

    def _end_header(self) -> None:
        if self._header_name.lower() == b"content-disposition":
            self._disposition = self._header_value
        self._header_name = self._header_value = b""

    def _begin_part(self) -> None:
        _, options = parse_options_header(self._disposition)
        name = options.get(b"name", b"").decode(errors="replace")
        if name in FILES:
            file_name = options.get(b"filename", b"").decode(errors="replace").replace("\0", "")
            self._sink = self._upload.sink(name, file_name[-MAX_PATH_LENGTH:])
        elif name == "spec" and not self._has_spec:
            self._has_spec, self._sink = True, self._add_to_spec
        else:
            raise InvalidError(
                "unexpected_part",
                f'The upload has an unexpected part {quote(name)}. Send "file", any "assignments", and at most '
                'one "spec" (JSON text with all the options).',
            )

    def _add_to_spec(self, data: memoryview) -> None:
        self.spec += data
        if len(self.spec) > MAX_JSON_BYTES:
            raise TooLargeError("body_too_large", f"The spec is over {MAX_JSON_BYTES:,} bytes, the limit.")
