"""Idempotency keys for datasets and schedules, `keep_runs`, runs' warnings and webhooks' owners."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    with op.batch_alter_table("idempotency_keys") as table:
        for column, target in (("schedule_id", "schedules"), ("dataset_id", "datasets")):
            table.add_column(sa.Column(column, sa.String(), nullable=True))
            table.create_index(op.f(f"ix_idempotency_keys_{column}"), [column])
            table.create_foreign_key(
                op.f(f"fk_idempotency_keys_{column}"), target, [column], ["id"], ondelete="CASCADE"
            )
        table.add_column(sa.Column("answer", sa.JSON(none_as_null=True), nullable=True))
    op.add_column("schedules", sa.Column("keep_runs", sa.Integer(), nullable=True))
    op.add_column("schedule_runs", sa.Column("warnings", sa.JSON(none_as_null=True), nullable=True))
    op.add_column("deliveries", sa.Column("owner", sa.String(), nullable=False, server_default=""))
    op.execute(
        "UPDATE deliveries"
        " SET owner = coalesce((SELECT owner FROM jobs WHERE jobs.id = deliveries.job_id), '')"
        " WHERE state IN ('held', 'pending')"
    )
