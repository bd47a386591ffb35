"""Teams. What was stored before belongs to none, and a name is unique only within a team."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"

NAMED = ("priors", "surrogate_sets")
COLUMNS = (*((table, "team") for table in ("api_keys", "datasets", "jobs", *NAMED)), ("jobs", "data_team"))


def upgrade() -> None:
    for table, column in COLUMNS:
        op.add_column(table, sa.Column(column, sa.Text(), nullable=False, server_default=""))
    for table in NAMED:
        with op.batch_alter_table(table) as batch:
            batch.drop_constraint(f"uq_{table}_name", type_="unique")
            batch.create_unique_constraint(f"uq_{table}_name", ["name", "team"])


def downgrade() -> None:
    # Without its team, a key would see everything.
    op.execute("UPDATE api_keys SET live_name = NULL WHERE team != ''")
    for table in NAMED:
        with op.batch_alter_table(table) as batch:
            batch.drop_constraint(f"uq_{table}_name", type_="unique")
            batch.create_unique_constraint(f"uq_{table}_name", ["name"])
    for table, column in COLUMNS:
        op.drop_column(table, column)
