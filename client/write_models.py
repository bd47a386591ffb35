"""Writes the client's dataclasses from the service's contracts. Run it with `make client`."""

import json
import textwrap
from pathlib import Path
from typing import Any, get_args

from pydantic.json_schema import models_json_schema

from app.contracts.datasets import Dataset
from app.contracts.experiments import Experiment
from app.contracts.jobs import Job
from app.contracts.priors import Prior
from app.contracts.results import JobResult
from app.contracts.track_record import TrackRecord

TARGET = Path(__file__).parent / "longlift_client" / "models.py"
RESULTS = {each.model_fields["kind"].default: each for each in get_args(get_args(JobResult)[0])}
SCALARS = {"string": "str", "integer": "int", "number": "float", "boolean": "bool", "null": "None"}
AS_DICT = "DatasetSpec"  # so that it can be passed to `upload` again
HEAD = '''"""The service's replies. `make client` writes this file; do not edit it."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import datetime
from typing import Any, Literal
'''


def source() -> str:
    roots: list[Any] = [Dataset, Experiment, Job, Prior, TrackRecord, *RESULTS.values()]
    schemas = models_json_schema([(root, "serialization") for root in roots])[1]["$defs"]
    for result in RESULTS.values():
        # A caller who did not submit the job itself still needs its id, for the report.
        schemas[result.__name__]["properties"]["job_id"] = {"type": "string"}
    classes = [_class(name, schema) for name, schema in schemas.items() if name != AS_DICT]
    union = " | ".join(result.__name__ for result in RESULTS.values())
    by_kind = ", ".join(f'"{kind}": {result.__name__}' for kind, result in RESULTS.items())
    return "\n".join([HEAD, *classes, f"Result = {union}", f"RESULTS: dict[str, type[Result]] = {{{by_kind}}}\n"])


def _class(name: str, schema: dict[str, Any]) -> str:
    lines = _docstring(schema)
    for field, own in schema["properties"].items():
        lines += [f"    {field}: {_annotation(own)}", *_docstring(own)]
    return "\n".join(["@dataclass(frozen=True, kw_only=True)", f"class {name}:", *lines])


def _docstring(schema: dict[str, Any]) -> list[str]:
    text = schema.get("description")
    return textwrap.wrap(f'"""{text}"""', 120, initial_indent="    ", subsequent_indent="    ") if text else []


def _annotation(schema: dict[str, Any]) -> str:
    if "$ref" in schema:
        name: str = schema["$ref"].rpartition("/")[2]
        return "dict[str, Any]" if name == AS_DICT else name
    if "anyOf" in schema:
        return " | ".join(dict.fromkeys(map(_annotation, schema["anyOf"])))
    if "enum" in schema or "const" in schema:
        return f"Literal{json.dumps(schema.get('enum') or [schema['const']])}"
    if "type" not in schema:
        return "Any"
    if schema["type"] == "array":
        return f"list[{_annotation(schema['items'])}]"
    if schema["type"] == "object":
        values = schema["additionalProperties"]
        return f"dict[str, {'Any' if values is True else _annotation(values)}]"
    return "datetime" if schema.get("format") == "date-time" else SCALARS[schema["type"]]


if __name__ == "__main__":
    TARGET.write_text(source())
