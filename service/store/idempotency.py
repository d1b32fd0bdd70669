"""The header Idempotency-Key. A key is remembered for as long as what it made is stored."""

import hashlib
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import orjson
from pydantic import BaseModel
from sqlalchemy import Connection, insert, select

from service.schemas.problems import Problem, invalid_parameter
from service.store import jobs
from service.store.schema import AnyRow, idempotency_keys


class Idempotency(NamedTuple):
    key: str
    fingerprint: str

    @classmethod
    def of(
        cls, key: str | None, route: str, request: BaseModel | Mapping[str, Any] | None = None
    ) -> Self | None:
        if key is None:
            return None
        if isinstance(request, BaseModel):
            request = request.model_dump(mode="json", exclude_unset=True)
        try:
            canonical = orjson.dumps([route, request], option=orjson.OPT_SORT_KEYS)
        except TypeError:
            raise Problem(422, "An integer in the body does not fit in 64 bits.") from None
        return cls(key, hashlib.sha256(canonical).hexdigest())

    def earlier(self, db: Connection, owner: str) -> AnyRow | None:
        """What this key made before. Only in `Database.write(owner)` does None stay true."""
        row = db.execute(select(idempotency_keys).filter_by(owner=owner, key=self.key)).first()
        if row and row.fingerprint != self.fingerprint:
            detail = "this key was used with another request; use a new key for a new request"
            raise invalid_parameter("Idempotency-Key", detail)
        return row

    def earlier_job(self, db: Connection, owner: str) -> jobs.JobRow | None:
        earlier = self.earlier(db, owner)
        return jobs.find(db, owner, earlier.job_id) if earlier else None

    def record(self, db: Connection, owner: str, **made: Any) -> None:
        db.execute(insert(idempotency_keys), {"owner": owner, **self._asdict(), **made})
