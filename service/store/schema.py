"""The tables. Times are seconds since 1970; an owner is a key's name, or "" without keys."""

import secrets
from datetime import UTC, datetime
from typing import Any

from sqlalchemy import (
    JSON,
    BigInteger,
    Boolean,
    Column,
    Date,
    Double,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Row,
    String,
    Table,
)

metadata = MetaData(
    naming_convention={
        "pk": "pk_%(table_name)s",
        "fk": "fk_%(table_name)s_%(column_0_name)s",
        "uq": "uq_%(table_name)s_%(column_0_N_name)s",
        "ix": "ix_%(table_name)s_%(column_0_N_name)s",
    }
)

# Not Alembic's default name, which another application in the same database may be using.
VERSION_TABLE = "regimevol_version"

Serial = BigInteger().with_variant(Integer(), "sqlite")
Json = JSON(none_as_null=True)
AnyRow = Row[*tuple[Any, ...]]


def new_id() -> str:
    return secrets.token_hex(16)


def as_time(seconds: float | None) -> datetime | None:
    return None if seconds is None else datetime.fromtimestamp(round(seconds, 3), UTC)


def _job_id(**options: Any) -> Column[str]:
    return Column("job_id", String, ForeignKey("jobs.id", ondelete="CASCADE"), **options)


keys = Table(
    "keys",
    metadata,
    Column("token_hash", String, primary_key=True),
    Column("name", String, nullable=False),
    Column("created_at", Double, nullable=False),
    Column("revoked_at", Double),
)

jobs = Table(
    "jobs",
    metadata,
    Column("seq", Serial, primary_key=True),
    Column("id", String, nullable=False, unique=True),
    Column("owner", String, nullable=False),
    Column("kind", String, nullable=False),
    Column("state", String, nullable=False),
    Column("priority", Integer, nullable=False),
    Column("labels", Json, nullable=False),
    Column("seed", BigInteger, nullable=False),
    Column("fraction", Double, nullable=False),
    Column("stage", String, nullable=False),
    Column("attempts", Integer, nullable=False),
    # Counts claims. Unlike `attempts` it never goes back, so it can fence off an old worker.
    Column("fence", Integer, nullable=False),
    Column("worker", String),
    Column("lease_expires_at", Double),
    Column("created_at", Double, nullable=False),
    Column("started_at", Double),
    Column("claimed_at", Double),
    Column("finished_at", Double),
    Column("error", Json),
    Column("converged", Boolean),
    Column("parent_id", String),
    Column("batch_id", String),
    Column("schedule_id", String),
    Column("request_id", String),
    Index(None, "state", "owner", "priority", "seq"),
    Index(None, "owner", "seq"),
    Index(None, "owner", "state", "seq"),
    Index(None, "owner", "kind", "seq"),
    Index(None, "owner", "claimed_at"),
    Index(None, "finished_at"),
    Index(None, "parent_id", "owner", "seq"),
    Index(None, "batch_id", "owner", "seq"),
    Index(None, "schedule_id", "owner", "seq"),
    sqlite_autoincrement=True,
)

# Whatever is large: the request, the result, tables, private blobs and the checkpoint.
job_parts = Table(
    "job_parts",
    metadata,
    _job_id(primary_key=True),
    Column("name", String, primary_key=True),
    Column("content", LargeBinary, nullable=False),
)

job_labels = Table(
    "job_labels",
    metadata,
    _job_id(primary_key=True),
    Column("name", String, primary_key=True),
    Column("value", String, nullable=False),
    Column("job_seq", BigInteger, nullable=False),  # so that the index lists newest first
    Index(None, "name", "value", "job_seq"),
)

# What an unfinished job will read: another job, or a version of a dataset.
job_needs = Table(
    "job_needs",
    metadata,
    _job_id(primary_key=True),
    Column("resource", String, primary_key=True),
    Column("target", String, primary_key=True),
    Column("version", Integer, primary_key=True),
    Index(None, "target"),
)

batches = Table(
    "batches",
    metadata,
    Column("id", String, primary_key=True),
    Column("owner", String, nullable=False),
    Column("created_at", Double, nullable=False),
)

idempotency_keys = Table(
    "idempotency_keys",
    metadata,
    Column("owner", String, primary_key=True),
    Column("key", String, primary_key=True),
    Column("fingerprint", String, nullable=False),
    _job_id(index=True),
    Column("batch_id", String, ForeignKey("batches.id", ondelete="CASCADE"), index=True),
    Column("schedule_id", String, ForeignKey("schedules.id", ondelete="CASCADE"), index=True),
    Column("dataset_id", String, ForeignKey("datasets.id", ondelete="CASCADE"), index=True),
    Column("answer", Json),  # of an upload, whose counts and warnings are kept nowhere else
)

# The webhook outbox. A row is written with its job, and falls due when the job ends.
deliveries = Table(
    "deliveries",
    metadata,
    Column("id", String, primary_key=True),
    Column("job_id", String, index=True),
    Column("url", String, nullable=False),
    Column("secret", String),
    Column("payload", LargeBinary),
    Column("state", String, nullable=False),
    Column("attempts", Integer, nullable=False),
    Column("due_at", Double),
    Column("last_error", String),
    Column("owner", String, nullable=False, server_default=""),
    Index(None, "state", "due_at"),
)

datasets = Table(
    "datasets",
    metadata,
    Column("seq", Serial, primary_key=True),
    Column("id", String, nullable=False, unique=True),
    Column("owner", String, nullable=False),
    Column("name", String),
    Column("kind", String, nullable=False),
    Column("newest", Integer, nullable=False),
    Column("created_at", Double, nullable=False),
    Index(None, "owner", "seq"),
    sqlite_autoincrement=True,
)

dataset_versions = Table(
    "dataset_versions",
    metadata,
    Column("dataset_id", String, ForeignKey("datasets.id", ondelete="CASCADE"), primary_key=True),
    Column("version", Integer, primary_key=True),
    Column("base", Integer, nullable=False),
    Column("observations", Integer, nullable=False),
    Column("first_date", Date),
    Column("last_date", Date),
    Column("regressors", Json, nullable=False),
    Column("read_as", Json, nullable=False),
    Column("warnings", Json, nullable=False),
    Column("changes", Json, nullable=False),
    Column("updated_at", Double, nullable=False),
    Column("content", LargeBinary, nullable=False),
)

schedules = Table(
    "schedules",
    metadata,
    Column("seq", Serial, primary_key=True),
    Column("id", String, nullable=False, unique=True),
    Column("owner", String, nullable=False),
    Column("cron", String, nullable=False),
    Column("timezone", String, nullable=False),
    Column("dataset_id", String, nullable=False, index=True),
    Column("fit", Json, nullable=False),
    Column("forecast", Json),
    Column("webhook", Json),
    Column("paused", Boolean, nullable=False),
    Column("next_run_at", Double, index=True),
    Column("keep_runs", Integer),
    Column("portfolio", Boolean),  # whether `fit` and `forecast` are requests about portfolios
    Column("created_at", Double, nullable=False),
    Index(None, "owner", "seq"),
    sqlite_autoincrement=True,
)

schedule_runs = Table(
    "schedule_runs",
    metadata,
    Column("seq", Serial, primary_key=True),
    Column("schedule_id", String, ForeignKey("schedules.id", ondelete="CASCADE"), nullable=False),
    Column("state", String, nullable=False),
    Column("due_at", Double),
    Column("dataset_version", Integer),
    Column("stale", Boolean, nullable=False),
    Column("fit_id", String, index=True),
    Column("forecast_id", String, index=True),
    Column("error", Json),
    Column("warnings", Json),  # null until the run ends, and for the runs of version 0.1.0
    Column("started_at", Double, nullable=False),
    Column("finished_at", Double),
    Index(None, "schedule_id", "seq"),
    Index(None, "state", "schedule_id", "seq"),
    sqlite_autoincrement=True,
)

workers = Table(
    "workers",
    metadata,
    Column("id", String, primary_key=True),
    Column("slots", Integer, nullable=False),
    Column("seen_at", Double, nullable=False),
)

# Running totals for the metrics, which must not fall when jobs are deleted.
totals = Table(
    "totals",
    metadata,
    Column("account", String, primary_key=True),
    Column("kind", String, primary_key=True),
    Column("event", String, primary_key=True),
    Column("bucket", Integer, primary_key=True),
    Column("count", BigInteger, nullable=False),
    Column("seconds", Double, nullable=False),
)
