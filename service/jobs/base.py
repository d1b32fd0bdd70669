"""What a kind of job declares, and what it may look at before the job exists."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any

from pydantic import BaseModel, Field, StringConstraints
from sqlalchemy import Connection

from core.errors import InputError
from service.schemas.base import Schema
from service.schemas.problems import Path
from service.settings import Settings
from service.store import jobs
from service.store.jobs import Need
from service.store.stored import StoredJob
from service.webhooks.schema import Webhook

LabelName = Annotated[str, StringConstraints(min_length=1, max_length=64, pattern=r"^[^:]+$")]
LabelValue = Annotated[str, StringConstraints(max_length=256)]


class JobRequest(Schema):
    """The fields that every job takes."""

    seed: int | None = Field(
        default=None, ge=0, lt=2**63, description="Fixes the random numbers. Drawn if left out."
    )
    labels: dict[LabelName, LabelValue] = Field(
        default_factory=dict, max_length=32, description="Found again with `?label=name:value`."
    )
    webhook: Webhook | None = Field(default=None, description="Called when the job ends.")
    deadline_seconds: float | None = Field(
        default=None, gt=0, description="The running time after which the job fails."
    )


@dataclass(frozen=True)
class Resolved:
    """`request` has its defaults filled in; `inputs` are kept with the job but never served.

    A `quick` job should take a second or two at most: it may run in the express lane.
    """

    request: JobRequest
    quick: bool = False
    inputs: Mapping[str, bytes] = field(default_factory=dict)


@dataclass
class Scope:
    """The caller's own things, and a note of those that the job will read when it runs."""

    settings: Settings
    owner: str
    db: Connection
    needs: set[Need] = field(default_factory=set)

    def succeeded(self, job_id: str, kind: str, path: Path) -> StoredJob:
        """A job to build on. It cannot be deleted until the new job has ended."""
        row = jobs.find(self.db, self.owner, job_id)
        if row is None:
            raise InputError(path, f"there is no {kind} '{job_id[:64]}'; it may have been deleted")
        job = StoredJob(self.db, row)
        if job.kind != kind:
            raise InputError(path, f"this job is a {job.kind}; give the id of a {kind}")
        if job.status in ("queued", "running"):
            raise InputError(path, f"this {kind} is still {job.status}; wait until it has finished")
        if job.status != "succeeded":
            ending = "failed" if job.status == "failed" else "was cancelled"
            raise InputError(path, f"this {kind} {ending}; give one that succeeded")
        self.needs.add(Need("job", job_id))
        return job

    def keep_dataset(self, dataset_id: str, version: int) -> None:
        self.needs.add(Need("dataset", dataset_id, version))


@dataclass(frozen=True)
class Kind:
    """`resolve` raises InputError for whatever can be known to be wrong without running."""

    name: str
    route: str
    summary: str
    request: type[JobRequest]
    result: type[BaseModel]
    resolve: Callable[[Any, Scope], Resolved]
    examples: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)

    @property
    def title(self) -> str:
        """Its name as the start of a schema's."""
        return self.name.title().replace("_", "")
