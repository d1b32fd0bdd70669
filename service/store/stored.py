"""A read-only view of one job, for whatever builds on it: other jobs, reports."""

from typing import Any, Self

import numpy as np
import orjson
import pyarrow as pa
from sqlalchemy import Connection

from service.schemas.problems import Problem
from service.store import jobs, short_series, tables
from service.store.database import Database


def no_such_job(job_id: str) -> Problem:
    return Problem(404, f"There is no job '{job_id[:64]}'.")


class StoredJob:
    """The large parts are read when asked for: from `source`, or on a connection from it."""

    def __init__(self, source: Database | Connection, row: jobs.JobRow) -> None:
        self._source, self.row = source, row
        self.id: str = row.id
        self.kind: str = row.kind
        self.status = jobs.status(row)
        self.labels: dict[str, str] = row.labels
        self.error: dict[str, Any] | None = row.error

    @classmethod
    def find(cls, database: Database, owner: str, job_id: str) -> Self:
        """Raises a 404 for a job that is missing or another key's."""
        with database.read() as db:
            row = jobs.find(db, owner, job_id)
        if row is None:
            raise no_such_job(job_id)
        return cls(database, row)

    def request(self) -> dict[str, Any]:
        return orjson.loads(self.part("request"))

    def result(self) -> dict[str, Any]:
        return orjson.loads(self.part("result"))

    def table(self, name: str) -> dict[str, np.ndarray]:
        return tables.to_numpy(self.arrow_table(name))

    def arrow_table(self, name: str) -> pa.Table:
        table = tables.from_parquet(self.part(f"table/{name}"))
        return short_series.restored(table) if name == "series" else table

    def blob(self, name: str) -> bytes:
        return self.part(f"blob/{name}")

    def part(self, name: str) -> bytes:
        if isinstance(self._source, Connection):
            content = jobs.part(self._source, self.id, name)
        else:
            with self._source.read() as db:
                content = jobs.part(db, self.id, name)
        if content is not None:
            return content
        name = name.rpartition("/")[2]
        if self.status != "succeeded":
            raise Problem(409, f"The job has no {name}, because its status is {self.status}.")
        raise Problem(404, f"This {self.kind} job has no {name}.")
