"""From specs to JSON, and from JSON to the dataclasses of `models`."""

import json
from collections.abc import Callable
from dataclasses import asdict, is_dataclass
from datetime import date, datetime
from functools import cache
from types import NoneType, UnionType
from typing import Any, TypeVar, Union, cast, get_args, get_origin, get_type_hints

Model = TypeVar("Model")


def encode(spec: object) -> bytes:
    return json.dumps(spec, default=_plain).encode()


def _plain(value: Any) -> Any:
    if is_dataclass(value) and not isinstance(value, type):
        return asdict(value)
    if isinstance(value, date):
        return value.isoformat()
    if hasattr(value, "tolist"):  # such as frame.week.max()
        return value.tolist()
    raise TypeError(f"A spec cannot hold a {type(value).__name__}.")


def decode(model: type[Model], data: Any) -> Model:
    """A field that only a later release knows is left out, and one that an earlier release lacks is None."""
    return cast(Model, _decode(model, data))


def _decode(kind: Any, value: Any) -> Any:
    origin, members = get_origin(kind), [each for each in get_args(kind) if each is not NoneType]
    if value is None:
        return None
    if origin in (Union, UnionType):
        fitting = members if len(members) == 1 else [each for each in members if _has_fields_of(each, value)]
        return _decode(fitting[0], value) if fitting else value
    if origin is list:
        return [_decode(members[0], each) for each in value]
    if kind is datetime:
        return datetime.fromisoformat(value.replace("Z", "+00:00"))  # Python 3.10 does not read the Z
    if isinstance(kind, type) and is_dataclass(kind):
        return kind(**{name: _decode(field, value.get(name)) for name, field in _fields(kind).items()})
    return value


def _has_fields_of(kind: Any, value: Any) -> bool:
    return isinstance(value, dict) and is_dataclass(kind) and _fields(kind).keys() <= value.keys()


_fields: Callable[[Any], dict[str, Any]] = cache(get_type_hints)
