"""Datasets and their versions.

A version that only adds rows at the end stores just those, so a nightly append costs one row. Its
`base` is the last version that was stored whole.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from sqlalchemy import Connection, delete, insert, select, update

from service import tables
from service.datasets.series import Series
from service.store.database import Now
from service.store.schema import AnyRow, datasets, new_id
from service.store.schema import dataset_versions as versions

_LONGEST_CHAIN = 30  # versions read to rebuild one
_REGRESSOR = "regressor/"

_DESCRIBED = select(datasets, *(c for c in versions.c if c.name != "content")).join_from(
    datasets, versions
)


def find(db: Connection, owner: str, dataset_id: str, version: int | None = None) -> AnyRow | None:
    """A dataset at one version, the newest by default, without its rows."""
    wanted = datasets.c.newest if version is None else version
    mine = _DESCRIBED.where(datasets.c.id == dataset_id, datasets.c.owner == owner)
    return db.execute(mine.where(versions.c.version == wanted)).first()


def newest_version(db: Connection, owner: str, dataset_id: str) -> int | None:
    return db.scalar(select(datasets.c.newest).filter_by(id=dataset_id, owner=owner))


def page(
    db: Connection, owner: str, *, limit: int, before: int | None, name: str | None
) -> Sequence[AnyRow]:
    query = _DESCRIBED.where(datasets.c.owner == owner, versions.c.version == datasets.c.newest)
    if before is not None:
        query = query.where(datasets.c.seq < before)
    if name is not None:
        query = query.where(datasets.c.name == name)
    return db.execute(query.order_by(datasets.c.seq.desc()).limit(limit)).all()


def add(db: Connection, owner: str, name: str | None, series: Series, **facts: Any) -> str:
    """`facts` are the version's read_as, warnings and changes."""
    dataset_id = new_id()
    values = {"id": dataset_id, "owner": owner, "name": name, "kind": series.kind}
    db.execute(insert(datasets).values(**values, newest=1, created_at=Now()))
    _add_version(db, dataset_id, series, series, version=1, base=1, **facts)
    return dataset_id


def add_version(db: Connection, newest: AnyRow, old: Series, new: Series, **facts: Any) -> None:
    """`old` is the series of the row `newest`, read in this transaction."""
    version = newest.version + 1
    extends = new.take(slice(len(old))) == old and version - newest.base < _LONGEST_CHAIN
    stored, base = (new.take(slice(len(old), None)), newest.base) if extends else (new, version)
    _add_version(db, newest.id, new, stored, version=version, base=base, **facts)
    db.execute(update(datasets).filter_by(id=newest.id).values(newest=version))


def _add_version(
    db: Connection, dataset_id: str, whole: Series, stored: Series, **values: Any
) -> None:
    first, last = (None, None) if whole.dates is None else whole.dates[[0, -1]].tolist()
    columns: dict[str, Any] = {"value": stored.values}
    columns |= {} if stored.dates is None else {"date": stored.dates}
    columns |= {_REGRESSOR + name: column for name, column in stored.regressors.items()}
    db.execute(
        insert(versions).values(
            dataset_id=dataset_id,
            observations=whole.observations,
            first_date=first,
            last_date=last,
            regressors=list(whole.regressors),
            updated_at=Now(),
            content=tables.to_parquet(tables.to_arrow(columns)),
            **values,
        )
    )


def series(db: Connection, row: AnyRow) -> Series | None:
    """The rows of the version that `find` gave, or None if it has been deleted since."""
    chain = select(versions.c.content).filter_by(dataset_id=row.id).order_by(versions.c.version)
    contents = db.scalars(chain.where(versions.c.version.between(row.base, row.version))).all()
    if not contents:
        return None
    columns = tables.to_numpy(pa.concat_tables(map(tables.from_parquet, contents)))
    regressors = {name: columns[_REGRESSOR + name].astype(np.float64) for name in row.regressors}
    return Series(row.kind, columns["value"], columns.get("date"), regressors)


def readings(db: Connection, dataset_id: str) -> Sequence[dict[str, Any]]:
    """Each version's `read_as`, oldest first."""
    query = select(versions.c.read_as).filter_by(dataset_id=dataset_id)
    return db.scalars(query.order_by(versions.c.version)).all()


def remove(db: Connection, dataset_id: str) -> None:
    db.execute(delete(datasets).filter_by(id=dataset_id))
