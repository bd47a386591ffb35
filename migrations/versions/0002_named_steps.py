"""Tasks are named steps. Unfinished jobs and uploads start again, as their old tasks cannot be read."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

UNFINISHED = "status IN ('queued', 'running')"


def upgrade() -> None:
    _replace_tasks(sa.Column("step", sa.Text(), nullable=False), sa.Column("label", sa.Text(), nullable=False))
    _restart_jobs(key_columns="step, label", main_task="'', ''")


def downgrade() -> None:
    _replace_tasks(sa.Column("step", sa.Integer(), nullable=False))
    _restart_jobs(key_columns="step", main_task="0")


def _replace_tasks(*key: sa.Column[Any]) -> None:
    op.drop_table("tasks")
    op.create_table(
        "tasks",
        sa.Column("job_id", sa.Text(), nullable=False),
        *key,
        sa.Column("part", sa.Integer(), nullable=False),
        sa.Column("status", sa.Text(), nullable=False),
        sa.Column("losses", sa.Integer(), nullable=False),
        sa.Column("token", sa.Text(), nullable=True),
        sa.Column("lease_until", sa.Double(), nullable=True),
        sa.Column("share", sa.Double(), nullable=False),
        sa.Column("payload", sa.LargeBinary(), nullable=True),
        sa.ForeignKeyConstraint(["job_id"], ["jobs.id"], name="fk_tasks_job_id", ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("job_id", *(column.name for column in key), "part", name="pk_tasks"),
    )
    op.create_index("ix_tasks_status", "tasks", ["status"])
    if op.get_bind().dialect.name == "postgresql":
        op.execute("ALTER TABLE tasks ALTER payload SET STORAGE EXTERNAL")  # arrays of floats do not compress


def _restart_jobs(key_columns: str, main_task: str) -> None:
    op.execute(
        f"INSERT INTO tasks (job_id, {key_columns}, part, status, losses, share) "
        f"SELECT id, {main_task}, 0, 'queued', 0, 0 FROM jobs WHERE {UNFINISHED}"
    )
    op.execute(
        "UPDATE jobs SET status = 'queued', progress = 0, stage = NULL, attempts = 0, busy_seconds = 0, "
        f"started_at = NULL WHERE {UNFINISHED}"
    )
    # A blob is never overwritten, so what a half-read upload left would pass for the new reading's own.
    op.execute(
        "DELETE FROM blobs WHERE folder NOT IN ('file', 'assignments') "
        "AND dataset_id IN (SELECT id FROM datasets WHERE status = 'ingesting')"
    )
