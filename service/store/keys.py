"""Access keys. A token is 256 random bits, so one round of SHA-256 is enough to store it."""

import hashlib
import secrets
from collections.abc import Sequence

from sqlalchemy import Connection, bindparam, delete, exists, insert, select, update

from service.store.database import Now
from service.store.schema import AnyRow, idempotency_keys, keys, metadata

NO_KEY = ""

_ANY = select(exists().select_from(keys))
_BY_HASH = select(keys.c.name).where(
    keys.c.token_hash == bindparam("hash"), keys.c.revoked_at.is_(None)
)


def _hash(token: str) -> str:
    return hashlib.sha256(token.encode()).hexdigest()


def create(db: Connection, name: str) -> str | None:
    """The new token, or None if a live key has this name. A revoked name may be used again."""
    if db.scalar(select(keys.c.name).where(keys.c.name == name, keys.c.revoked_at.is_(None))):
        return None
    token = "rv_" + secrets.token_urlsafe(32)
    db.execute(insert(keys).values(token_hash=_hash(token), name=name, created_at=Now()))
    return token


def revoke(db: Connection, name: str) -> bool:
    live = update(keys).where(keys.c.name == name, keys.c.revoked_at.is_(None))
    return db.execute(live.values(revoked_at=Now())).rowcount > 0


def adopt(db: Connection, name: str) -> None:
    """Gives `name` everything that was stored while the service had no key."""
    used = select(idempotency_keys.c.key).filter_by(owner=name).correlate(None)
    twice = (idempotency_keys.c.owner == NO_KEY) & idempotency_keys.c.key.in_(used)
    db.execute(delete(idempotency_keys).where(twice))
    for table in metadata.tables.values():
        if "owner" in table.c:
            db.execute(update(table).where(table.c.owner == NO_KEY).values(owner=name))


def listing(db: Connection) -> Sequence[AnyRow]:
    return db.execute(select(keys).order_by(keys.c.created_at)).all()


def ever_created(db: Connection) -> bool:
    """Revoked keys count: revoking the last one must not open the service."""
    return bool(db.scalar(_ANY))


def owner_of(db: Connection, token: str | None) -> str | None:
    """Who the caller is, or None if they may not come in."""
    if token and (name := db.scalar(_BY_HASH, {"hash": _hash(token)})):
        return name
    return None if ever_created(db) else NO_KEY
