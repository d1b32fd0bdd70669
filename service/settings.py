"""Everything an operator can set, as REGIMEVOL_* environment variables."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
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
    return max(1, min([cores or 1, *cpu_quotas()]))


def cpu_quotas(root: Path = Path("/")) -> Iterator[int]:
    """In whole cores, of this process's control group and those above it, in cgroup v1 or v2."""
    try:
        memberships = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for membership in memberships:
        _, controllers, group = membership.split(":", 2)
        if controllers and "cpu" not in controllers.split(","):
            continue
        mount = root / "sys/fs/cgroup" / ("cpu" if controllers else "")
        names = ["cpu.cfs_quota_us", "cpu.cfs_period_us"] if controllers else ["cpu.max"]
        # A container sees its own group at the top, whatever the host calls it.
        relative = Path(group.lstrip("/"))
        for folder in (relative, *relative.parents):
            with suppress(OSError, ValueError):  # no such file, or a quota of "max"
                text = " ".join((mount / folder / name).read_text() for name in names)
                quota, period = map(int, text.split())
                if quota > 0:
                    yield quota // period


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="REGIMEVOL_", env_ignore_empty=True)

    data_dir: Path = Path("~/.local/share/regimevol")
    database_url: SecretStr | None = None
    broker_url: SecretStr | None = None
    workers: PositiveInt = Field(default_factory=usable_cores)
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    root_path: str = ""

    lease_seconds: float = Field(default=15, ge=1)
    max_attempts: PositiveInt = 5
    retention_days: PositiveFloat | None = None
    min_free_bytes: PositiveInt | None = None

    webhook_allow: Annotated[list[IPvAnyNetwork], NoDecode] = []
    webhook_attempts: PositiveInt = 12
    webhook_backoff_seconds: PositiveFloat = 2

    max_body_bytes: PositiveInt = 64 * 2**20
    max_observations: PositiveInt = 200_000
    max_regimes: PositiveInt = 6
    max_order: PositiveInt = 10
    max_cells: PositiveInt = 10_000_000
    max_horizon: PositiveInt = 1_000
    max_assets: PositiveInt = 2_500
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

    @field_validator("root_path")
    @classmethod
    def _plain_path(cls, path: str) -> str:
        path = f"/{path.strip('/')}".rstrip("/")
        if not re.fullmatch(r"(/(?!\.+(/|$))[\w.~-]+)*", path, re.ASCII):
            raise ValueError("write it like /risk/regimevol, with letters, digits and . _ ~ -")
        return path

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
        if url and not re.match(r"postgres(ql)?(\+\w+)?://|sqlite:///[^:]", url.get_secret_value()):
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
