"""A dataset as clients see it."""

from datetime import date, datetime
from itertools import chain
from typing import Literal, Self

from pydantic import Field

from service.reading.options import DateOrder, DecimalMark
from service.schemas.base import Result
from service.schemas.fields import optional
from service.schemas.series import Kind
from service.store import datasets
from service.store.schema import AnyRow, as_time


class ReadAs(Result):
    """What the reader decided about the file that made this version."""

    format: Literal["text", "workbook", "parquet", "json"]
    compression: str | None = None
    encoding: str | None = None
    separator: str | None = None
    sheet: str | None
    header_row: int | None
    layout: Literal["wide", "long", "tables"] | None = Field(
        default=None,
        description="With `symbols`: a series is a column, some rows, or a sheet or archived file.",
    )
    symbol_column: str | None = None
    column: str = Field(description="`*` where each column is a symbol.")
    kind: Kind
    decimal: DecimalMark
    date_column: str | None
    date_coding: str | None = Field(default=None, description="Where dates were held as numbers.")
    date_order: DateOrder | None = Field(description="Null where the spelling leaves no choice.")
    row_order: Literal["oldest_first", "newest_first", "unsorted"] | None
    rows: int = Field(description="The prices, returns or levels that were read.")
    rows_without_value: int


class DatasetWarning(Result):
    code: str
    message: str
    symbol: str | None = optional("The series that it concerns, in a dataset with symbols.")


class RowChanges(Result):
    added: int
    skipped: int
    revised: int


class Dataset(Result):
    id: str
    name: str | None
    version: int
    kind: Kind
    symbols: list[str] = Field(description="Empty where the upload did not set `symbols`.")
    observations: int = Field(
        description="Returns in the longest series: one fewer than of prices or levels."
    )
    first_date: date | None = Field(description="Of the first row. A first price has no return.")
    last_date: date | None
    regressors: list[str]
    changes: RowChanges = Field(description="What this upload did to the rows.")
    read_as: ReadAs
    warnings: list[DatasetWarning]
    created_at: datetime
    updated_at: datetime

    @classmethod
    def of(cls, row: AnyRow, **replaced: object) -> Self:
        times = {name: as_time(getattr(row, name)) for name in ("created_at", "updated_at")}
        regressors = dict.fromkeys(chain.from_iterable(datasets.regressors(row).values()))
        names = {"symbols": datasets.symbols(row), "regressors": list(regressors)}
        return cls.model_validate({**row._mapping, **times, **names, **replaced})


class DatasetPage(Result):
    items: list[Dataset]
    next_cursor: str | None
