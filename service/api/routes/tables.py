"""Serves a table in the format and with the columns that were asked for."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import pyarrow as pa
from fastapi import Depends, Query, Response
from fastapi.responses import StreamingResponse

from service.api.routes.deps import problems
from service.schemas.problems import invalid_parameter
from service.store import tables

PARQUET = "application/vnd.apache.parquet"
_STREAM_FROM_BYTES = 4 * 2**20

_CELL = {"type": ["number", "string", "boolean", "null"]}
TABLE_RESPONSES: dict[int | str, dict[str, Any]] = {
    200: {
        "description": "The table. In JSON, an array for each column.",
        "content": {
            "application/json": {
                "schema": {
                    "type": "object",
                    "additionalProperties": {"type": "array", "items": _CELL},
                }
            },
            "text/csv": {"schema": {"type": "string"}},
            PARQUET: {"schema": {"type": "string", "format": "binary"}},
        },
    },
    **problems(404, 409),
}


@dataclass
class _TableQuery:
    format: Literal["json", "csv", "parquet"] = "json"
    columns: Annotated[list[str] | None, Query(description="Repeat it for each column.")] = None


TableQuery = Annotated[_TableQuery, Depends()]


def table_response(
    table: pa.Table | tables.Columns, query: _TableQuery, name: str = "series"
) -> Response:
    arrow = table if isinstance(table, pa.Table) else tables.to_arrow(table)
    if query.columns:
        if unknown := [column for column in query.columns if column not in arrow.column_names]:
            known = ", ".join(arrow.column_names)
            raise invalid_parameter("columns", f"no column '{unknown[0]}'; the table has {known}")
        arrow = arrow.select(list(dict.fromkeys(query.columns)))
    download = {"Content-Disposition": f'attachment; filename="{name}.{query.format}"'}
    if query.format == "parquet":
        return Response(tables.to_parquet(arrow), media_type=PARQUET, headers=download)
    if query.format == "csv":
        return _send(arrow, tables.csv_chunks(arrow), "text/csv", download)
    return _send(arrow, tables.json_chunks(arrow), "application/json", {})


def _send(table: pa.Table, chunks: Iterator[bytes], media: str, headers: dict) -> Response:
    if table.nbytes < _STREAM_FROM_BYTES:
        return Response(b"".join(chunks), media_type=media, headers=headers)
    return StreamingResponse(chunks, media_type=media, headers=headers)
