"""What can go wrong, in words for the user. Messages name the cause and the way out.

A message that speaks of a field of the spec writes it with `spec_field` or `in_spec`, so that the commands can show
their flag in its place, and the site its label:

    InvalidError("unknown_control", f"Set {in_spec('control')} to one of {quote_all(arms)}.")
    Notice("absent_rows", f"Run it with {spec_field('absent', 'missing')}.")

These return marked text, which only a `Notice` or a `LongliftError` may be given. Each takes the marks out: `message`
is the plain sentence, and `fields` says where in it the fields stand. To build one message from another, use `marked`,
since `message` has lost the fields:

    InvalidError(error.code, f"For {quote(name)}: {error.marked}")

A mark is made of control characters, which `quote` escapes, so users' text cannot pass for a field.
"""

import json
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

_MARK = re.compile(r'\x02(\["[^\x02\x1f]*\])\x1f([^\x02\x03]*)\x03')


@dataclass(frozen=True)
class FieldMention:
    """A field of the spec that a message speaks of. A form may show its own label for `message[start:end]`."""

    name: str
    value: Any
    """The value that the message gives the field, or null."""
    start: int
    end: int


@dataclass(frozen=True)
class Notice:
    """A stable code for programs and a sentence for people."""

    code: str
    message: str
    fields: list[FieldMention] = field(default_factory=list, compare=False, kw_only=True)

    def __post_init__(self) -> None:
        message, found = self.message, []
        while mark := _MARK.search(message):
            name, value = json.loads(mark[1])
            found.append(FieldMention(name, value, mark.start(), mark.start() + len(mark[2])))
            message = message[: mark.start()] + mark[2] + message[mark.end() :]
        if found:
            object.__setattr__(self, "message", message)
            object.__setattr__(self, "fields", found)

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Notice":
        """Earlier releases stored no fields."""
        mentions = [FieldMention(f["name"], f["value"], f["start"], f["end"]) for f in stored.get("fields", ())]
        return cls(stored["code"], stored["message"], fields=mentions)

    def reworded(self, name_of: Callable[[FieldMention, str], str]) -> str:
        """The message, with the text of each field replaced by `name_of(field, text)`."""
        message = self.message
        for each in reversed(self.fields):
            message = message[: each.start] + name_of(each, message[each.start : each.end]) + message[each.end :]
        return message

    @property
    def marked(self) -> str:
        """The message with its fields marked again, to be put inside another."""
        return self.reworded(lambda each, text: spec_field(each.name, each.value, text=text))


class LongliftError(Exception):
    def __init__(self, code: str, message: str) -> None:
        super().__init__(code, message)
        self.notice = Notice(code, message)
        self.code, self.message, self.marked = code, self.notice.message, message

    def __str__(self) -> str:
        return self.message


class InvalidError(LongliftError):
    """The file or the spec cannot be used as it is."""


class NotFoundError(LongliftError):
    pass


class ConflictError(LongliftError):
    """The request is sound, but not in the resource's present state."""


class TooLargeError(LongliftError):
    pass


class UnauthorisedError(LongliftError):
    """The caller is not known."""


class ForbiddenError(LongliftError):
    pass


class BusyError(LongliftError):
    """Worth trying again later."""


def spec_field(name: str, value: Any = None, *, text: str | None = None) -> str:
    """Mention a field in a message. It reads `"name"`, or `"name": value` as JSON would have it, or else `text`."""
    name, value = _storable(name), _storable(value)
    if text is None:
        text = quote(name) if value is None else f"{quote(name)}: {json.dumps(value, ensure_ascii=False)}"
    return f"\x02{json.dumps([name, value])}\x1f{text}\x03"


def in_spec(name: str) -> str:
    """Mention a field as `"name" in the spec`, all of which a flag or a label replaces."""
    return spec_field(name, text=f"{quote(name)} in the spec")


def _storable(value: Any) -> Any:
    """A name or a value may be a user's text, and neither JSON nor Postgres holds every character."""
    if isinstance(value, dict):
        return {_storable(key): _storable(each) for key, each in value.items()}
    return re.sub(r"[\x00\ud800-\udfff]", "\ufffd", value[:200]) if isinstance(value, str) else value


def quote(text: object, longest: int = 80) -> str:
    """Users' text for a message: quoted, shortened, with control characters escaped."""
    plain = str(text).encode(errors="replace").decode()
    return json.dumps(plain if len(plain) <= longest else plain[:longest] + "…", ensure_ascii=False)


def quote_all(texts: Iterable[object], most: int = 12) -> str:
    quoted = [quote(text) for text in texts]
    rest = f" and {len(quoted) - most:,} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest if quoted else "none"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


# The spec as a whole, which the commands call their options, and the site its form.
THE_SPEC = spec_field("", text="the spec")
