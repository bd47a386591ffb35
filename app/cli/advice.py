"""The service's messages speak of fields in a spec. On the command line they must name the flag."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import typer
from pydantic import ValidationError

from app.contracts.faults import explain
from app.errors import InvalidError, LongliftError

Checked = TypeVar("Checked")

_TEXT = r'"(?:[^"\\]|\\.)*"'
# Anything in quotes, with the value that JSON would give it.
_QUOTED = re.compile(
    rf'(?P<name>{_TEXT})(?:: (?:(?P<value>{_TEXT})|\{{"metric": (?P<metric>{_TEXT}), "quantiles": (?P<parts>\d+)\}}'
    rf"|\{{(?P<column>{_TEXT}): (?P<level>{_TEXT}|NAME)\}}))?"
)
# A user's column may be called "period" or "model" too, so the words around a name must tell which it is.
_SURELY_BEFORE = re.compile(r"(\b[Ss]et( an?)?|\b[Cc]heck( that)?|spec's|\b[Ll]ower|fewer|\bList) $")
_LIKELY_BEFORE = re.compile(r"\b(in|as|with|With|without|an?|An?|[Tt]he|its|their|of|longer|give|divide|needs|for) $")
_LIKELY_AFTER = re.compile(r"( (is|are|and|names?|needs?|says?|appl|does not|could be|must|should|takes|may)|[:,] )")
_THEIRS_BEFORE = re.compile(r"(\b([Cc]olumns?|has|one of|could be|metric|covariate|arm|called|In|For)|:) $")
_BETWEEN_ITEMS = (", ", " and ", " or ", ", or ")
_PHRASES = {
    "--day-first in the spec to true or false": "--day-first or --month-first",
    "name the columns in the spec": "name the columns with their options, such as --unit",
    "in the spec's --": "with --",
    "upload again": "run again",
    "The spec gives": "The options give",
}


def checked(validate: Callable[[Any], Checked], fields: dict[str, Any]) -> Checked:
    """Refuses as the service would, without asking it."""
    try:
        return validate(fields)
    except ValidationError as error:
        raise InvalidError("invalid_request", explain(error.errors())) from None


class Advice:
    def __init__(self, context: typer.Context) -> None:
        self._flags = {each.name: each.opts[0] for each in context.command.params if each.opts[0].startswith("--")}
        self._theirs: set[str] = set()

    def leave_alone(self, *names: str) -> None:
        self._theirs.update(names)

    @contextmanager
    def naming_flags(self) -> Iterator[None]:
        try:
            yield
        except LongliftError as error:
            raise type(error)(error.code, self.reworded(error.message, error.code)) from None

    def reworded(self, message: str, code: str = "") -> str:
        pieces, end, in_advice = [], 0, False
        for found in _QUOTED.finditer(message):
            before, after, name = message[end : found.start()], message[found.end("name") :], found["name"][1:-1]
            if before not in _BETWEEN_ITEMS or not end:
                in_advice = code == "invalid_request" or self._is_field(name, before, after)
            flag = self._flag(name, is_path=code == "invalid_request") if in_advice else None
            pieces += [before, flag + _value(found) if flag else found[0]]
            end = found.end()
        message = "".join([*pieces, message[end:]])
        for phrase, replacement in _PHRASES.items():
            message = message.replace(phrase, replacement)
        return re.sub(r"(--[a-z-]+) in the spec\b", r"\1", message)

    def _is_field(self, name: str, before: str, after: str) -> bool:
        if _SURELY_BEFORE.search(before):
            return True
        if name in self._theirs or _THEIRS_BEFORE.search(before) or after.startswith(' as "'):
            return False
        return bool("_" in name or _LIKELY_BEFORE.search(before) or _LIKELY_AFTER.match(after))

    def _flag(self, name: str, is_path: bool) -> str | None:
        """Of "inference.level" it is --level, and of "model.knn.k" it is --model (k)."""
        path = re.findall(r"\w+", name) if is_path else [name]
        own = [part for part in path if part in self._flags]
        if not own or (path[0] == "metrics" and "goal" in self._flags and len(path) > 1):
            return f"A metric's {path[-1]}" if own else None
        if own[0] in ("model", "models") and path[-1] != own[0] and not path[-1].isdigit():
            return f"{self._flags[own[0]]} ({path[-1]})"
        return self._flags[own[-1]]


def _value(found: re.Match[str]) -> str:
    if found["column"]:
        return f" {_word(found['column'])}={_word(found['level'])}"
    if found["metric"]:
        return f" {_word(found['metric'])} --quantiles {found['parts']}"
    return f" {_word(found['value'])}" if found["value"] else ""


def _word(quoted: str) -> str:
    return quoted[1:-1] if re.fullmatch(r'"[\w.-]+"', quoted) else quoted
