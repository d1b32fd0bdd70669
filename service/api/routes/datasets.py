"""Uploading, extending, reading and deleting datasets."""

import threading
from dataclasses import asdict
from typing import Annotated, Any

from fastapi import APIRouter, Query, Response
from sqlalchemy import Connection

from core.errors import InputError, WarningMessage
from service.api.routes.deps import App, Cursor, IdempotencyKey, Limit, Owner, Parts, problems
from service.api.routes.tables import TABLE_RESPONSES, TableQuery, table_response
from service.api.routes.uploads import UPLOAD_OPENAPI, Upload, UploadedFile
from service.datasets.appending import append, read_rows
from service.datasets.choosing import choose_symbol
from service.datasets.schema import Dataset, DatasetPage
from service.reading.upload import read_upload, unused_options
from service.schemas.problems import FieldError, Problem
from service.schemas.series import Panel
from service.store import datasets, disk, jobs, schedules
from service.store.idempotency import Idempotency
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


def _panel(db: Connection, row: AnyRow) -> Panel:
    if (panel := datasets.panel(db, row)) is None:
        raise _missing(row.id)
    return panel


def _symbol(symbols: list[str], given: str | None) -> str:
    try:
        return choose_symbol(symbols, given or None)
    except InputError as error:
        field = FieldError(
            pointer="/symbol", detail=str(error), parameter="symbol", choices=symbols
        )
        raise Problem(422, str(error), errors=[field]) from None


def _facts(
    read_as: dict, warnings: list[WarningMessage], changes: dict[str, int]
) -> dict[str, Any]:
    return {"read_as": read_as, "warnings": list(map(asdict, warnings)), "changes": changes}


def _first_answer(db: Connection, owner: str, once: Idempotency | None) -> Dataset | None:
    earlier = once.earlier(db, owner) if once else None
    return Dataset.model_validate(earlier.answer) if earlier else None


def _remember(db: Connection, owner: str, once: Idempotency | None, answer: Dataset) -> Dataset:
    if once:
        once.record(db, owner, dataset_id=answer.id, answer=answer.model_dump(mode="json"))
    return answer


@router.post("", status_code=201, openapi_extra=UPLOAD_OPENAPI)
def create_dataset(
    upload: UploadedFile,
    app: App,
    owner: Owner,
    response: Response,
    idempotency_key: IdempotencyKey = None,
) -> Dataset:
    """The body is a file of prices, returns or levels, as it was downloaded."""
    once = upload.idempotency(idempotency_key, "datasets")
    with app.database.read() as db:
        first = _first_answer(db, owner, once)
    dataset = first or _create(app, owner, upload, once)
    response.headers["Location"] = f"/v1/datasets/{dataset.id}"
    return dataset


def _create(app: Parts, owner: str, upload: Upload, once: Idempotency | None) -> Dataset:
    limit = app.settings.max_body_bytes
    with _READERS:
        reading = upload.read(lambda content, options: read_upload(content, options, limit))
    panel, read_as = reading.panel, reading.read_as
    if not any(series.observations for series in panel.values()):
        detail = f"The file has one {read_as['kind'][:-1]}, and a return needs two."
        raise Problem(422, f"{detail} Send a longer history.")
    ignored = upload.ignored(revise="it is for added rows") + unused_options(
        upload.options, read_as
    )
    changes = {"added": read_as["rows"], "skipped": 0, "revised": 0}
    facts = _facts(read_as, ignored + reading.warnings, changes)
    with app.database.write(owner) as db:
        if first := _first_answer(db, owner, once):
            return first
        disk.require_room(db, app.settings, len(upload.content))
        row = _own(db, owner, datasets.add(db, owner, upload.name, panel, **facts))
        return _remember(db, owner, once, Dataset.of(row))


@router.post("/{id}/rows", openapi_extra=UPLOAD_OPENAPI, responses=problems(404, 409))
def append_dataset_rows(
    id: str,
    upload: UploadedFile,
    app: App,
    owner: Owner,
    revise: Annotated[bool, Query(description="Accept changes to stored rows.")] = False,
    idempotency_key: IdempotencyKey = None,
) -> Dataset:
    """The body is a file, or a request's `data`. If nothing in it is new, the version stays."""
    once = upload.idempotency(idempotency_key, f"datasets/{id}/rows")
    with app.database.read() as db:
        row = _own(db, owner, id)
        if first := _first_answer(db, owner, once):
            return first
        earlier = datasets.readings(db, id), row.kind, datasets.symbols(row)
    limit = app.settings.max_body_bytes
    with _READERS:
        reading = upload.read(lambda file, options: read_rows(file, options, *earlier, limit))
    ignored = upload.ignored(name="a dataset keeps its name")
    # Joining many series takes seconds, so it holds no lock. If another upload has made a version
    # meanwhile, the rows are joined to that one.
    while True:
        with app.database.read() as db:
            row = _own(db, owner, id)
            old = _panel(db, row)
        new, warnings, changes = append(old, reading, row.warnings, revise=revise)
        facts = _facts(reading.read_as, ignored + warnings, changes)
        with app.database.write(owner) as db:
            if first := _first_answer(db, owner, once):
                return first
            if datasets.newest_version(db, owner, id) != row.version:
                continue
            if new != old:
                disk.require_room(db, app.settings, len(upload.content))
                datasets.add_version(db, row, old, new, **facts)
            return _remember(db, owner, once, Dataset.of(_own(db, owner, id), **facts))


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
    id: str,
    app: App,
    owner: Owner,
    query: TableQuery,
    version: Version = None,
    symbol: Annotated[str | None, Query(description="Where the dataset has several.")] = None,
) -> Response:
    """`date` and `return`, then the regressors."""
    with app.database.read() as db:
        row = _own(db, owner, id, version)
        series = _panel(db, row)[_symbol(datasets.symbols(row), symbol)].as_returns()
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
