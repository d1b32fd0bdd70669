"""Datasets and their versions.

A version that only adds rows at the end stores just those, so a nightly append costs one row. Its
`base` is the last version that was stored whole.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa
from sqlalchemy import Connection, delete, insert, select, update

from service.schemas.series import UNNAMED, Panel, Series
from service.store import tables
from service.store.database import Now
from service.store.schema import AnyRow, datasets, new_id
from service.store.schema import dataset_versions as versions

_LONGEST_CHAIN = 30  # versions read to rebuild one
_REGRESSOR = "regressor/"

# A version never changes, and a job for each of its symbols would read it whole each time.
_last_read: tuple[tuple[str, int] | None, Panel] = None, {}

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


def add(db: Connection, owner: str, name: str | None, panel: Panel, **facts: Any) -> str:
    """`facts` are the version's read_as, warnings and changes."""
    dataset_id = new_id()
    kind = next(iter(panel.values())).kind
    values = {"id": dataset_id, "owner": owner, "name": name, "kind": kind}
    db.execute(insert(datasets).values(**values, newest=1, created_at=Now()))
    _add_version(db, dataset_id, panel, panel, version=1, base=1, **facts)
    return dataset_id


def add_version(db: Connection, newest: AnyRow, old: Panel, new: Panel, **facts: Any) -> None:
    """`old` holds the series of the row `newest`, which is the newest in this transaction."""
    version = newest.version + 1
    extends = all(new[symbol].take(slice(len(series))) == series for symbol, series in old.items())
    stored, base = new, version
    if extends and version - newest.base < _LONGEST_CHAIN:
        stored = {s: series.take(slice(len(old.get(s, ())), None)) for s, series in new.items()}
        base = newest.base
    _add_version(db, newest.id, new, stored, version=version, base=base, **facts)
    db.execute(update(datasets).filter_by(id=newest.id).values(newest=version))


def _add_version(
    db: Connection, dataset_id: str, whole: Panel, stored: Panel, **values: Any
) -> None:
    ends = [series.dates[[0, -1]].tolist() for series in whole.values() if series.dates is not None]
    regressors = {symbol: list(series.regressors) for symbol, series in whole.items()}
    db.execute(
        insert(versions).values(
            dataset_id=dataset_id,
            observations=max(series.observations for series in whole.values()),
            first_date=min((first for first, _ in ends), default=None),
            last_date=max((last for _, last in ends), default=None),
            regressors=regressors.get(UNNAMED, regressors),
            updated_at=Now(),
            content=tables.to_parquet(_as_table(stored)),
            **values,
        )
    )


def _as_table(panel: Panel) -> pa.Table:
    """One series after another. `symbol` is a position in the version's list of symbols."""
    every = list(panel.values())
    columns = {"value": np.concatenate([series.values for series in every])}
    if every[0].dates is not None:
        columns["date"] = np.concatenate([np.asarray(series.dates) for series in every])
    if UNNAMED not in panel:
        columns["symbol"] = np.repeat(np.arange(len(every)), list(map(len, every)))
    for name in dict.fromkeys(name for series in every for name in series.regressors):
        parts = [series.regressors.get(name, np.full(len(series), np.nan)) for series in every]
        columns[_REGRESSOR + name] = np.concatenate(parts)
    return tables.to_arrow(columns)


def regressors(row: AnyRow) -> dict[str, list[str]]:
    """By symbol. A dataset without symbols stores the list alone, as release 0.1.0 did."""
    return row.regressors if isinstance(row.regressors, dict) else {UNNAMED: row.regressors}


def symbols(row: AnyRow) -> list[str]:
    """In the order in which they came; none for a dataset of one unnamed series."""
    return [symbol for symbol in regressors(row) if symbol != UNNAMED]


def panel(db: Connection, row: AnyRow) -> Panel | None:
    """The series of the version that `find` gave, or None if it has been deleted since.

    They are shared with other callers, and so cannot be written to.
    """
    global _last_read
    key, known = _last_read
    if key == (row.id, row.version):
        return dict(known)
    chain = select(versions.c.content).filter_by(dataset_id=row.id).order_by(versions.c.version)
    contents = db.scalars(chain.where(versions.c.version.between(row.base, row.version))).all()
    if not contents:
        return None
    parts = map(tables.from_parquet, contents)
    table = pa.concat_tables(parts, promote_options="default")
    names = regressors(row)
    bounds = np.array([0, len(table)])
    if UNNAMED not in names:
        table = table.sort_by("symbol") if len(contents) > 1 else table  # the sort is stable
        bounds = np.searchsorted(table["symbol"].to_numpy(), np.arange(len(names) + 1))
    columns = tables.to_numpy(table)
    for column in columns.values():
        column.flags.writeable = False
    by_symbol = {}
    for symbol, (start, stop) in zip(names, pairwise(bounds), strict=True):
        others = {
            name: np.asarray(columns[_REGRESSOR + name], np.float64) for name in names[symbol]
        }
        whole = Series(row.kind, columns["value"], columns.get("date"), others)
        by_symbol[symbol] = whole.take(slice(start, stop))
    if len(by_symbol) > 1:
        _last_read = (row.id, row.version), by_symbol
    return dict(by_symbol)


def readings(db: Connection, dataset_id: str) -> Sequence[dict[str, Any]]:
    """Each version's `read_as`, oldest first."""
    query = select(versions.c.read_as).filter_by(dataset_id=dataset_id)
    return db.scalars(query.order_by(versions.c.version)).all()


def remove(db: Connection, dataset_id: str) -> None:
    db.execute(delete(datasets).filter_by(id=dataset_id))
