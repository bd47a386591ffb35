"""The service's messages speak of fields in a spec. On the command line they name the flag instead."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import typer
from pydantic import ValidationError

from app.contracts.faults import explain
from app.errors import FieldMention, InvalidError, LongliftError, Notice, quote

Checked = TypeVar("Checked")


def checked(validate: Callable[[Any], Checked], fields: dict[str, Any]) -> Checked:
    """Refuse as the service would, without asking it."""
    try:
        return validate(fields)
    except ValidationError as error:
        raise InvalidError("invalid_request", explain(error.errors())) from None


class Advice:
    def __init__(self, context: typer.Context) -> None:
        options = [each for each in context.command.params if each.opts[0].startswith("--")]
        self._flags = {each.name: " or ".join([each.opts[0], *each.secondary_opts]) for each in options}

    @contextmanager
    def naming_flags(self) -> Iterator[None]:
        try:
            yield
        except LongliftError as error:
            raise type(error)(error.code, self.reworded(error.notice)) from None

    def reworded(self, notice: Notice) -> str:
        return notice.reworded(self._flag)

    def _flag(self, mention: FieldMention, text: str) -> str:
        """For "inference.level" it is --level, and for "model.k" it is --model (k). Without a flag, the text stays."""
        path = mention.name.split(".")
        own = [part for part in path if part in self._flags]
        if not own:
            return text if mention.name else "the options"
        if path[0] == "metrics" and "goal" in self._flags and len(path) > 1:
            return f"A metric's {path[-1]}"
        if own[0] in ("model", "models") and path[-1] != own[0] and not path[-1].isdigit():
            return f"{self._flags[own[0]]} ({path[-1]})"
        return self._flags[own[-1]] + _argument(mention.value)


def _argument(value: Any) -> str:
    match value:
        case None | True:
            return ""
        case {"metric": metric, "quantiles": parts}:
            return f" {_word(metric)} --quantiles {parts}"
        case {"metric": metric, "interval": interval}:
            return f" {_word(metric)} --interval {_word(interval)}"
        case dict():
            return "".join(f" {_word(column)}={_word(level)}" for column, level in value.items())
    return f" {_word(value)}"


def _word(value: Any) -> str:
    return str(value) if re.fullmatch(r"[\w.-]+", str(value)) else quote(value)
