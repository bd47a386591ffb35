"""Unfinished jobs and uploads start again, as their stored calls name records that have since moved or changed."""

from alembic import op

revision = "0006"
down_revision = "0005"

UNFINISHED = "status IN ('queued', 'running')"


def upgrade() -> None:
    op.execute("DELETE FROM tasks")
    op.execute(
        "INSERT INTO tasks (job_id, step, label, part, status, losses, share) "
        f"SELECT id, '', '', 0, 'queued', 0, 0 FROM jobs WHERE {UNFINISHED}"
    )
    op.execute(
        "UPDATE jobs SET status = 'queued', progress = 0, stage = NULL, attempts = 0, busy_seconds = 0, "
        f"started_at = NULL WHERE {UNFINISHED}"
    )
    # A blob is never overwritten, so what a half-read upload left would pass for the new reading's own.
    op.execute(
        "DELETE FROM blobs WHERE (folder LIKE 'rows/%' OR folder LIKE 'shard/%') "
        "AND dataset_id IN (SELECT id FROM datasets WHERE status = 'ingesting')"
    )


def downgrade() -> None:
    upgrade()
