"""The stored form of a step's arguments and outputs: one line of JSON, then its arrays in NumPy's own format.

Whatever JSON lacks is written as `[tag, content]`. A record (a dataclass, named tuple or pydantic model) is tagged with
its class's name, and only classes that the annotation leads to can be written or read, so nothing is imported.
"""

import io
import json
import sys
from collections import Counter, defaultdict
from dataclasses import fields, is_dataclass
from datetime import date, datetime
from enum import Enum
from functools import cache
from typing import Any, NamedTuple, get_args, get_origin, get_type_hints

import numpy as np
from numpy.lib.format import read_array, write_array
from pydantic import BaseModel

from app.steps import Step

_ATOMS = {type(None), bool, int, float, str}
_COLLECTIONS = {kind.__name__: kind for kind in (list, tuple, set, frozenset)}
_DEFAULT_FACTORIES = {kind.__name__: kind for kind in (int, float, list, set, dict, Counter)}


def encode(value: Any, annotation: Any) -> bytes:
    writer = _Writer(_classes_in(annotation))
    stream = io.BytesIO()
    tree = writer.flatten(value)
    stream.write(json.dumps([len(writer.arrays), tree], separators=(",", ":")).encode() + b"\n")
    for array in writer.arrays:
        write_array(stream, array, allow_pickle=False)
    return stream.getvalue()


def decode(data: bytes, annotation: Any) -> Any:
    stream = io.BytesIO(data)
    count, tree = json.loads(stream.readline())
    arrays = [read_array(stream, allow_pickle=False) for _ in range(count)]
    return _Reader(_classes_in(annotation), arrays).build(tree)


class StepAnnotations(NamedTuple):
    shared: Any
    item: Any
    output: Any


@cache
def annotations_of(step: Step[Any, Any, Any]) -> StepAnnotations:
    *_, shared, item, output = get_type_hints(step.function).values()
    return StepAnnotations(shared, item, output)


class _Writer:
    def __init__(self, classes: dict[str, Any]) -> None:
        self._classes = classes
        self._positions: dict[int, int] = {}
        self.arrays: list[Any] = []

    def flatten(self, value: Any) -> Any:
        kind = type(value)
        if kind in _ATOMS:
            return value
        if kind in _COLLECTIONS.values():
            return [kind.__name__, [self.flatten(each) for each in value]]
        if kind in (dict, Counter):
            return [kind.__name__, [[self.flatten(key), self.flatten(each)] for key, each in value.items()]]
        if kind is defaultdict and value.default_factory in _DEFAULT_FACTORIES.values():
            return ["defaultdict", [value.default_factory.__name__, self.flatten(dict(value))]]
        if kind is range:
            return ["range", [value.start, value.stop, value.step]]
        if kind in (date, datetime):
            return [kind.__name__, value.isoformat()]
        if kind is bytes:
            return ["bytes", self._position(np.frombuffer(value, np.uint8))]
        if kind is np.ndarray and value.dtype == object:
            return ["objects", [value.shape, [self.flatten(each) for each in value.flat]]]
        if kind is np.ndarray:
            return ["array", self._position(value)]
        if isinstance(value, np.generic):
            return ["scalar", [value.dtype.str, self.flatten(value.item())]]
        if _name(kind) in self._classes:
            return [_name(kind), self._flatten_record(value)]
        raise TypeError(f"Cannot store a {_name(kind)}: it is not plain data, or the annotation does not lead to it.")

    def _flatten_record(self, record: Any) -> Any:
        if isinstance(record, Enum):
            return record.name
        values = {name: self.flatten(getattr(record, name)) for name in _fields(record.__class__)}
        return [values, sorted(record.model_fields_set)] if isinstance(record, BaseModel) else values

    def _position(self, array: Any) -> int:
        """An array that a value holds twice is stored once."""
        if id(array) not in self._positions:
            self._positions[id(array)] = len(self.arrays)
            self.arrays.append(array)
        return self._positions[id(array)]


class _Reader:
    def __init__(self, classes: dict[str, Any], arrays: list[Any]) -> None:
        self._classes, self._arrays = classes, arrays

    def build(self, tree: Any) -> Any:
        if not isinstance(tree, list):
            return tree
        match tree:
            case ["list" | "tuple" | "set" | "frozenset" as tag, items]:
                return _COLLECTIONS[tag](self.build(each) for each in items)
            case ["dict", pairs]:
                return {self.build(key): self.build(each) for key, each in pairs}
            case ["Counter", pairs]:
                return Counter(self.build(["dict", pairs]))
            case ["defaultdict", [factory, content]]:
                return defaultdict(_DEFAULT_FACTORIES[factory], self.build(content))
            case ["range", bounds]:
                return range(*bounds)
            case ["date", text]:
                return date.fromisoformat(text)
            case ["datetime", text]:
                return datetime.fromisoformat(text)
            case ["bytes", position]:
                return self._arrays[position].tobytes()
            case ["objects", [shape, items]]:
                return np.fromiter(map(self.build, items), object, len(items)).reshape(shape)
            case ["array", position]:
                return self._arrays[position]
            case ["scalar", [dtype, item]]:
                return np.array(self.build(item), dtype)[()]
            case [name, content] if name in self._classes:
                return self._build_record(self._classes[name], content)
        raise TypeError(f"Cannot read a {tree[0]}: the annotation does not lead to it.")

    def _build_record(self, kind: Any, content: Any) -> Any:
        if issubclass(kind, Enum):
            return kind[content]
        if issubclass(kind, BaseModel):
            # Validators ran when it was made, and a second run could change it.
            content, given = content
            return kind.model_construct(set(given), **{name: self.build(each) for name, each in content.items()})
        values = {name: self.build(each) for name, each in content.items()}
        if issubclass(kind, tuple):
            return kind(**values)
        record = kind(**{field.name: values[field.name] for field in fields(kind) if field.init})
        for name, value in values.items():
            object.__setattr__(record, name, value)  # over whatever __post_init__ made of it
        return record


def _classes_in(annotation: Any) -> dict[str, Any]:
    """Return the records and enums that an annotation leads to, through arguments, fields and subclasses."""
    seen: set[type] = set()
    pending = [annotation]
    while pending:
        each = pending.pop()
        if origin := get_origin(each):
            pending += [origin, *get_args(each)]
        elif isinstance(each, type) and each not in seen and not _is_standard(each):
            seen.add(each)
            pending += type.__subclasses__(each)
            if _is_record(each):
                pending += _fields(each).values()
    return {_name(kind): kind for kind in seen if _is_record(kind) or issubclass(kind, Enum)}


def _is_standard(kind: type) -> bool:
    return kind.__module__.partition(".")[0] in sys.stdlib_module_names


def _is_record(kind: type) -> bool:
    return issubclass(kind, BaseModel) or is_dataclass(kind) or (issubclass(kind, tuple) and hasattr(kind, "_fields"))


@cache
def _fields(kind: Any) -> dict[str, Any]:
    """Return a record's annotations by field. What a cached property has kept is no field."""
    if issubclass(kind, BaseModel):
        return {name: field.annotation for name, field in kind.model_fields.items()}
    hints = get_type_hints(kind)
    return {field.name: hints[field.name] for field in fields(kind)} if is_dataclass(kind) else hints


def _name(kind: type) -> str:
    return f"{kind.__module__}.{kind.__qualname__}"
