"""Completes the OpenAPI document with what FastAPI cannot see in the routes."""

import json
from functools import cache
from typing import Any

from fastapi import FastAPI
from pydantic.json_schema import models_json_schema

from app.api.examples import COMMANDS, INTRODUCTION
from app.api.gate import OPEN
from app.contracts.base import Problem
from app.contracts.datasets import DatasetSpec


def complete(app: FastAPI) -> None:
    generate = app.openapi

    @cache
    def document() -> dict[str, Any]:
        found = generate()
        _, more = models_json_schema(
            [(Problem, "serialization"), (DatasetSpec, "validation")], ref_template="#/components/schemas/{model}"
        )
        found["components"]["schemas"] |= more["$defs"]
        for schema in found["components"]["schemas"].values():
            for field in schema.get("properties", {}).values():
                _describe_the_default(field)
        found["info"]["description"] = INTRODUCTION
        about = "From `longlift keys create`. Needed once any key has been made."
        found["components"]["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer", "description": about}}
        for path, operations in found["paths"].items():
            for operation in operations.values():
                operation["security"] = [] if path in OPEN else [{"key": []}, {}]
                example = f"```sh\n{COMMANDS[operation['operationId']]}\n```"
                operation["description"] = f"{operation.get('description', '')}\n\n{example}".strip()
        return found

    app.openapi = document  # type: ignore[method-assign]


def _describe_the_default(field: dict[str, Any]) -> None:
    """A generator of clients drops a schema that has an object as a default, and every route that uses it."""
    if isinstance(field.get("default"), dict | list):
        default = field.pop("default")
        field["description"] = f"{field.get('description', '')} Default: `{json.dumps(default)}`.".strip()
