"""API keys. Only a digest is stored; a key is too random for a slow hash to add anything."""

import hashlib
import re
import secrets
from dataclasses import dataclass

from sqlalchemy import exists, select, update
from sqlalchemy.exc import IntegrityError

from app.db.engine import Database
from app.db.tables import NO_TEAM, KeyRow
from app.errors import ConflictError, InvalidError, NotFoundError, UnauthorisedError, quote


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


def identify(database: Database, key: str | None) -> Caller | None:
    """Whose key this is. None if no key has ever been made."""
    with database.read() as session:
        row = session.get(KeyRow, _digest(key)) if key else None
        if row and row.live_name:
            return Caller(row.name, row.read_only, row.team)
        if not session.scalar(select(exists().select_from(KeyRow))):
            return None
    if key:
        raise UnauthorisedError("invalid_key", "The key is not known, or was revoked. Ask for a new one.")
    raise UnauthorisedError("missing_key", 'This service needs a key. Send "Authorization: Bearer KEY".')


def _digest(key: str) -> str:
    return hashlib.sha256(key.encode(errors="replace")).hexdigest()
