"""Everything an operator can set, as REGIMEVOL_* environment variables."""

import os
from pathlib import Path
from typing import Annotated, Literal

from pydantic import (
    Field,
    IPvAnyNetwork,
    PositiveFloat,
    PositiveInt,
    SecretStr,
    field_validator,
)
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict


def usable_cores() -> int:
    """The cores this process may use, within its affinity and its container's quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    try:
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        return max(1, min(cores or 1, int(quota) // int(period)))
    except (OSError, ValueError):
        return cores or 1


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="REGIMEVOL_", env_ignore_empty=True)

    data_dir: Path = Path("~/.local/share/regimevol")
    database_url: SecretStr | None = None
    broker_url: SecretStr | None = None
    workers: PositiveInt = Field(default_factory=usable_cores)
    log_level: Literal["debug", "info", "warning", "error"] = "info"

    lease_seconds: float = Field(default=15, ge=1)
    max_attempts: PositiveInt = 5
    retention_days: PositiveFloat | None = None

    webhook_allow: Annotated[list[IPvAnyNetwork], NoDecode] = []
    webhook_attempts: PositiveInt = 12
    webhook_backoff_seconds: PositiveFloat = 2

    max_body_bytes: PositiveInt = 64 * 2**20
    max_observations: PositiveInt = 200_000
    max_regimes: PositiveInt = 6
    max_order: PositiveInt = 10
    max_cells: PositiveInt = 10_000_000
    max_horizon: PositiveInt = 1_000
    max_batch: PositiveInt = 1_000
    max_queued: PositiveInt = 10_000
    max_deadline_seconds: PositiveFloat = 3_600
    max_wait_seconds: PositiveFloat = 600

    @field_validator("data_dir")
    @classmethod
    def _absolute(cls, path: Path) -> Path:
        return path.expanduser().absolute()

    @field_validator("log_level", mode="before")
    @classmethod
    def _any_case(cls, level: str) -> str:
        return level.lower()

    @field_validator("webhook_allow", mode="before")
    @classmethod
    def _comma_separated(cls, value: object) -> object:
        return value.replace(",", " ").split() if isinstance(value, str) else value

    @field_validator("broker_url")
    @classmethod
    def _redis_only(cls, url: SecretStr | None) -> SecretStr | None:
        schemes = ("redis://", "rediss://", "redis+socket://")
        if url and not url.get_secret_value().startswith(schemes):
            raise ValueError(f"must start with one of {', '.join(schemes)}")
        return url

    @field_validator("database_url")
    @classmethod
    def _known_database(cls, url: SecretStr | None) -> SecretStr | None:
        if url and not url.get_secret_value().startswith(("postgres", "sqlite:///")):
            raise ValueError("must start with postgresql:// or sqlite:///")
        return url

    def database(self) -> str:
        if self.database_url:
            return self.database_url.get_secret_value()
        return f"sqlite:///{self.data_dir / 'regimevol.db'}"

    def broker(self) -> str:
        if not self.broker_url:
            raise ValueError("REGIMEVOL_BROKER_URL is not set")
        return self.broker_url.get_secret_value()
