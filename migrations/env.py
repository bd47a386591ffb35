"""One history for Postgres and SQLite."""

import math

from alembic import context

from app.db.engine import Database
from app.db.tables import Base
from app.settings import Settings

MIGRATION_LOCK = int.from_bytes(b"longlift")

database: Database = context.config.attributes.get("database") or Database(Settings())
with database.write() as session:
    connection = session.connection().execution_options(patience=math.inf)  # a large table takes what it takes
    if not database.is_sqlite:
        # Held until the commit, so that two services starting together take turns.
        connection.exec_driver_sql(f"SELECT pg_advisory_xact_lock({MIGRATION_LOCK})")
    context.configure(connection, target_metadata=Base.metadata, render_as_batch=True, transactional_ddl=True)
    context.run_migrations()
