"""What Typer lacks: options that are declared once for many commands, and a refusal to drop a repeated one."""

import inspect
from collections.abc import Callable
from dataclasses import is_dataclass
from functools import wraps
from typing import Any

import typer
from typer.core import TyperCommand

from app.errors import quote


def with_groups(function: Callable[..., None]) -> Callable[..., None]:
    """A parameter whose type is a dataclass becomes an option for each of its fields."""
    own = inspect.signature(function).parameters
    groups: dict[str, Any] = {name: each.annotation for name, each in own.items() if is_dataclass(each.annotation)}
    members = {name: inspect.signature(group).parameters for name, group in groups.items()}
    flat = [each.replace(kind=each.KEYWORD_ONLY) for name in own for each in members.get(name, {0: own[name]}).values()]

    @wraps(function)
    def command(**values: Any) -> None:
        made = {name: group(**{field: values.pop(field) for field in members[name]}) for name, group in groups.items()}
        function(**values, **made)

    command.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    command.__annotations__ = {each.name: each.annotation for each in flat}
    return command


class Command(TyperCommand):
    """Typer keeps the last value of a repeated option, and says nothing."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        options: dict[str, Any] = {flag: each for each in self.params for flag in (*each.opts, *each.secondary_opts)}
        words, first = iter(args), dict[str, str]()
        for word in words:
            flag, equals, value = word.partition("=")
            if word == "--":
                break
            if not flag.startswith("--") or flag not in options:
                continue
            option = options[flag]
            value = flag if option.is_flag else value if equals else next(words, "")
            if not option.multiple and first.setdefault(option.name, value) != value:
                way_out = "For several metrics, use `longlift readout`." if flag == "--outcome" else "Keep one."
                message = f"it takes one value, and was given {quote(first[option.name])} and {quote(value)}."
                raise typer.BadParameter(f"{message} {way_out}", ctx, param_hint=option.opts[0])
        return super().parse_args(ctx, args)
