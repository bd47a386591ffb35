"""What can go wrong, in words for the user. Messages name the cause and the way out."""

import json
from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Notice:
    """A stable code for programs and a sentence for people."""

    code: str
    message: str


class LongliftError(Exception):
    def __init__(self, code: str, message: str) -> None:
        super().__init__(code, message)
        self.code = code
        self.message = message

    def __str__(self) -> str:
        return self.message

    @property
    def notice(self) -> Notice:
        return Notice(self.code, self.message)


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
