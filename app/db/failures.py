"""Tells a lost connection, which time will cure, from a database that answers and refuses."""

from sqlalchemy import exc

# What the database's state can cause, as against a fault in a statement. A missing table or right is among them.
DATABASE_ERRORS = (exc.OperationalError, exc.InterfaceError, exc.InternalError, exc.ProgrammingError, exc.TimeoutError)


def is_outage(error: Exception) -> bool:
    """Tell whether the connection broke, or none could be had."""
    if not isinstance(error, exc.DBAPIError):
        return isinstance(error, exc.TimeoutError)
    if error.connection_invalidated:
        return True
    state = getattr(error.orig, "sqlstate", "")  # SQLite has none; psycopg's is None if no server answered
    return isinstance(error, exc.OperationalError) and (state is None or state.startswith(("08", "57P")))


def cause(error: Exception) -> str:
    """Return only the error's first line, as later ones may quote data."""
    source = getattr(error, "orig", None) or error
    words = str(source).partition("\n")[0].rstrip(".") or type(source).__name__
    state = getattr(source, "sqlstate", None)
    return f"{words} (SQLSTATE {state})" if state else words
