"""Schedules that refit a portfolio."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.add_column("schedules", sa.Column("portfolio", sa.Boolean(), nullable=True))
