"""API keys. Only a digest is stored; a key is too random for a slow hash to add anything."""

import hashlib
import re
import secrets
from collections.abc import Iterable
from dataclasses import dataclass

from sqlalchemy import bindparam, exists, select, update
from sqlalchemy.exc import IntegrityError

from app.db.engine import Database
from app.db.tables import NO_TEAM, KeyRow
from app.errors import ConflictError, InvalidError, NotFoundError, UnauthorisedError, quote

# Made once, as every request runs them.
_LIVE_KEYS = select(KeyRow.digest, KeyRow.name, KeyRow.read_only, KeyRow.team).where(
    KeyRow.digest.in_(bindparam("digests")), KeyRow.live_name.is_not(None)
)
_ANY_KEY = select(exists().select_from(KeyRow))


@dataclass(frozen=True)
class Caller:
    name: str
    read_only: bool
    team: str


def create(database: Database, name: str, read_only: bool, team: str | None = None) -> str:
    for noun, text in (("key", name), ("team", team)):
        if text is not None and not re.fullmatch(r"\w[\w .@/-]{0,99}", text):
            message = f"A {noun}'s name is 1 to 100 letters, digits, spaces and the signs . @ / - _"
            raise InvalidError("invalid_name", message)
    key = f"ll_{secrets.token_urlsafe(32)}"
    try:
        with database.write() as session:
            session.add(
                KeyRow(digest=_digest(key), name=name, live_name=name, read_only=read_only, team=team or NO_TEAM)
            )
    except IntegrityError:
        raise ConflictError(
            "key_exists", f"There is a key called {quote(name)}. Revoke it, or choose another name."
        ) from None
    return key


def listing(database: Database) -> list[KeyRow]:
    with database.read() as session:
        return list(session.scalars(select(KeyRow).order_by(KeyRow.created_at)))


def revoke(database: Database, name: str) -> None:
    with database.write() as session:
        if not session.scalar(update(KeyRow).filter_by(live_name=name).values(live_name=None).returning(KeyRow.name)):
            raise NotFoundError("key_not_found", f"There is no key called {quote(name)}. See `longlift keys list`.")


@dataclass(frozen=True)
class KeyRing:
    """What the database said of some keys."""

    callers: dict[str, Caller]  # by digest
    needs_key: bool

    def identify(self, key: str | None) -> Caller | None:
        """Return whose key this is. None if no key has ever been made."""
        caller = self.callers.get(_digest(key)) if key else None
        if caller or not self.needs_key:
            return caller
        if key:
            raise UnauthorisedError("invalid_key", "The key is not known, or was revoked. Ask for a new one.")
        raise UnauthorisedError("missing_key", 'This service needs a key. Send "Authorization: Bearer KEY".')


def look_up(database: Database, keys: Iterable[str | None]) -> KeyRing:
    digests = [_digest(key) for key in keys if key]
    with database.read() as session:
        rows = session.execute(_LIVE_KEYS, {"digests": digests}) if digests else ()
        callers = {digest: Caller(name, read_only, team) for digest, name, read_only, team in rows}
        return KeyRing(callers, bool(callers or session.scalar(_ANY_KEY)))


def _digest(key: str) -> str:
    return hashlib.sha256(key.encode(errors="replace")).hexdigest()
