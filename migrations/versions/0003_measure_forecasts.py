"""Workers measure the track record. Release 1 did so only when asked, so queue every stored forecast."""

import secrets
import time

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"

SCOPES = """
    SELECT DISTINCT experiment, CASE WHEN experiment IS NULL THEN dataset_id ELSE '' END FROM jobs
    WHERE kind = 'forecast' AND status = 'succeeded'
    AND (experiment IN (SELECT experiment FROM datasets) OR dataset_id IN (SELECT id FROM datasets))
"""
JOB = """
    INSERT INTO jobs (id, kind, dataset_id, experiment, status, progress, attempts, busy_seconds, request, spec,
        created_at, callback_attempts)
    VALUES (:id, 'measure', :dataset_id, :experiment, 'queued', 0, 0, 0, '{}', '{}', CURRENT_TIMESTAMP, 0)
"""
TASKS = """
    INSERT INTO tasks (job_id, step, label, part, status, losses, share)
    SELECT id, '', '', 0, 'queued', 0, 0 FROM jobs WHERE kind = 'measure'
"""


def upgrade() -> None:
    connection = op.get_bind()
    for experiment, dataset_id in connection.execute(sa.text(SCOPES)).all():
        job_id = f"{time.time_ns():016x}{secrets.token_hex(8)}"
        connection.execute(sa.text(JOB), {"id": job_id, "dataset_id": dataset_id, "experiment": experiment})
    op.execute(TASKS)


def downgrade() -> None:
    op.execute("DELETE FROM tasks WHERE job_id IN (SELECT id FROM jobs WHERE kind = 'measure')")
    op.execute("DELETE FROM jobs WHERE kind = 'measure'")
