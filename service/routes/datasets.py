"""Uploading, extending, reading and deleting datasets."""

import threading
from dataclasses import asdict
from typing import Annotated, Any

from fastapi import APIRouter, Query, Response
from sqlalchemy import Connection

from core.errors import Notice
from service.datasets.appending import read_rows, warnings_after
from service.datasets.merging import merge
from service.datasets.schema import Dataset, DatasetPage
from service.datasets.series import Series
from service.problems import Problem
from service.reading.series import read_file
from service.routes.deps import App, Cursor, Limit, Owner, problems
from service.routes.tables import TABLE_RESPONSES, TableQuery, table_response
from service.routes.uploads import UPLOAD_OPENAPI, UploadedFile
from service.store import datasets, jobs, schedules
from service.store.schema import AnyRow

router = APIRouter(prefix="/v1/datasets", tags=["Datasets"])

Version = Annotated[int | None, Query(ge=1, lt=2**31, description="By default, the newest.")]
# Reading takes several times a file's size in memory, and holds the GIL anyway.
_READERS = threading.Semaphore(2)


def _own(db: Connection, owner: str, dataset_id: str, version: int | None = None) -> AnyRow:
    if row := datasets.find(db, owner, dataset_id, version):
        return row
    raise _missing(dataset_id, version)


def _missing(dataset_id: str, version: int | None = None) -> Problem:
    at = f" with a version {version}" if version else ""
    return Problem(404, f"There is no dataset '{dataset_id[:64]}'{at}.")


def _series(db: Connection, row: AnyRow) -> Series:
    if (series := datasets.series(db, row)) is None:
        raise _missing(row.id)
    return series


def _facts(read_as: dict, warnings: list[Notice], *counts: int) -> dict[str, Any]:
    return {
        "read_as": read_as,
        "warnings": [asdict(warning) for warning in warnings],
        "changes": dict(zip(("added", "skipped", "revised"), counts, strict=True)),
    }


@router.post("", status_code=201, openapi_extra=UPLOAD_OPENAPI)
def create_dataset(upload: UploadedFile, app: App, owner: Owner, response: Response) -> Dataset:
    """The body is a file of prices, returns or levels, as it was downloaded."""
    limit = app.settings.max_body_bytes
    with _READERS:
        reading = upload.read(lambda content, options: read_file(content, options, limit))
    series = reading.series
    if not series.observations:
        detail = f"The file has one {series.kind[:-1]}, and a return needs two."
        raise Problem(422, f"{detail} Send a longer history.")
    facts = _facts(reading.read_as, reading.warnings, len(series), 0, 0)
    with app.database.write(owner) as db:
        row = _own(db, owner, datasets.add(db, owner, upload.name, series, **facts))
    response.headers["Location"] = f"/v1/datasets/{row.id}"
    return Dataset.of(row)


@router.post("/{id}/rows", openapi_extra=UPLOAD_OPENAPI, responses=problems(404, 409))
def append_dataset_rows(
    id: str,
    upload: UploadedFile,
    app: App,
    owner: Owner,
    revise: Annotated[bool, Query(description="Accept changes to stored rows.")] = False,
) -> Dataset:
    """The body is a file, or a request's `data`. If nothing in it is new, the version stays."""
    with app.database.read() as db:
        kind = _own(db, owner, id).kind
        history = datasets.readings(db, id)
    limit = app.settings.max_body_bytes
    with _READERS:
        reading = upload.read(lambda file, options: read_rows(file, options, history, kind, limit))
    with app.database.write(owner) as db:
        row = _own(db, owner, id)
        old = _series(db, row)
        merged = merge(old, reading.series, revise=revise)
        warnings = warnings_after(reading, old, merged, row.warnings)
        facts = _facts(reading.read_as, warnings, merged.added, merged.skipped, merged.revised)
        if merged.series != old:
            datasets.add_version(db, row, old, merged.series, **facts)
        return Dataset.of(_own(db, owner, id), **facts)


@router.get("")
def list_datasets(
    app: App, owner: Owner, name: str | None = None, limit: Limit = 50, cursor: Cursor = None
) -> DatasetPage:
    """Newest first, each at its newest version."""
    before = int(cursor) if cursor else None
    with app.database.read() as db:
        rows = datasets.page(db, owner, limit=limit + 1, before=before, name=name)
    following = str(rows[limit - 1].seq) if len(rows) > limit else None
    return DatasetPage(items=[Dataset.of(row) for row in rows[:limit]], next_cursor=following)


@router.get("/{id}", responses=problems(404))
def get_dataset(id: str, app: App, owner: Owner, version: Version = None) -> Dataset:
    with app.database.read() as db:
        return Dataset.of(_own(db, owner, id, version))


@router.get("/{id}/series", responses=TABLE_RESPONSES)
def get_dataset_series(
    id: str, app: App, owner: Owner, query: TableQuery, version: Version = None
) -> Response:
    """`date` and `return`, then the regressors."""
    with app.database.read() as db:
        series = _series(db, _own(db, owner, id, version)).as_returns()
    dates = [None] * len(series) if series.dates is None else series.dates
    columns = {"date": dates, "return": series.values}
    for name, values in series.regressors.items():
        columns[f"{name} (regressor)" if name in columns else name] = values
    return table_response(columns, query)


@router.delete("/{id}", status_code=204, responses=problems(404, 409))
def delete_dataset(id: str, app: App, owner: Owner) -> None:
    """Removes every version. Finished jobs keep their results."""
    with app.database.write(owner) as db:
        _own(db, owner, id)
        if jobs.is_needed(db, "dataset", id):
            raise Problem(409, "An unfinished job needs this dataset. Wait for it, or cancel it.")
        if schedules.uses_dataset(db, id):
            raise Problem(409, "A schedule refits this dataset. Delete the schedule first.")
        datasets.remove(db, id)
