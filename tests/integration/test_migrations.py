import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from app.db.engine import Database
from app.db.migrate import migrate
from app.db.tables import Base
from app.settings import Settings


@pytest.mark.parametrize("dialect", ["sqlite", "postgres"])
def test_migrations_match_the_models(request, tmp_path, dialect):
    url = request.getfixturevalue("postgres").new_database() if dialect == "postgres" else None
    database = Database(Settings(data_dir=tmp_path, database_url=url))
    migrate(database)
    migrate(database)
    with database.engine.connect() as connection:
        assert compare_metadata(MigrationContext.configure(connection), Base.metadata) == []
    database.engine.dispose()
