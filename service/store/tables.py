"""Tables: columns of equal length, stored as Parquet and served as JSON, CSV or Parquet."""

import io
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import orjson
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq

Columns = Mapping[str, Any]  # each an array or a list
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_ROWS_AT_ONCE = 20_000  # bounds the memory of serving a large table
# Brotli packs rounded numbers a tenth tighter than Zstandard, in four times the time.
_SMALL_BYTES = 300_000


def to_arrow(columns: Columns) -> pa.Table:
    return pa.table({name: _column(values) for name, values in columns.items()})


def _column(values: Any) -> pa.Array:
    if isinstance(values, np.ndarray) and values.dtype.kind == "f":
        return pa.array(values, mask=~np.isfinite(values))
    return pa.array(values, from_pandas=True)


def to_parquet(table: pa.Table) -> bytes:
    sink = io.BytesIO()
    repetitive = [field.name for field in table.schema if not pa.types.is_floating(field.type)]
    pq.write_table(table, sink, use_dictionary=repetitive, write_statistics=False)
    return sink.getvalue()


def to_stored(table: pa.Table) -> bytes:
    """Parquet in encodings that not every reader knows, so it is not for serving.

    Floats are split by byte, so that exponents and digits that were rounded off take no room.
    """
    encodings = {}
    for field in table.schema:
        if pa.types.is_floating(field.type):
            encodings[field.name] = "BYTE_STREAM_SPLIT"
        elif pa.types.is_integer(field.type) or pa.types.is_date(field.type):
            encodings[field.name] = "DELTA_BINARY_PACKED"
    codec, level = ("brotli", 4) if table.nbytes < _SMALL_BYTES else ("zstd", 1)
    sink = io.BytesIO()
    pq.write_table(
        table,
        sink,
        use_dictionary=[name for name in table.column_names if name not in encodings],
        column_encoding=encodings,
        compression=codec,
        compression_level=level,
        write_statistics=False,
        store_schema=False,
    )
    return sink.getvalue()


def from_parquet(content: bytes) -> pa.Table:
    return pq.ParquetFile(pa.BufferReader(content), pre_buffer=False).read(use_threads=False)


def to_numpy(table: pa.Table) -> dict[str, np.ndarray]:
    """Writable arrays; a missing number is NaN and a date is datetime64[D]."""
    return {name: np.array(table[name].to_numpy()) for name in table.column_names}


def json_chunks(table: pa.Table) -> Iterator[bytes]:
    yield b"{"
    for index, name in enumerate(table.column_names):
        yield (b"," if index else b"") + orjson.dumps(name) + b":["
        for first in range(0, len(table), _ROWS_AT_ONCE):
            values = _as_list(table[name].slice(first, _ROWS_AT_ONCE))
            encoded = orjson.dumps(values, option=orjson.OPT_SERIALIZE_NUMPY)
            yield (b"," if first else b"") + encoded[1:-1]
        yield b"]"
    yield b"}"


def _as_list(column: pa.ChunkedArray) -> list[Any]:
    """orjson 3.13 writes past its buffer for an array of doubles that take 24 characters each,
    such as -0.000059061975332001275, and the process dies. It is safe with lists."""
    if column.type == pa.float32():
        return list(column.to_numpy())  # as doubles they would get twice the digits
    if pa.types.is_floating(column.type) or (
        pa.types.is_integer(column.type) and not column.null_count
    ):
        return column.to_numpy().tolist()
    return column.to_pylist()


def csv_chunks(table: pa.Table) -> Iterator[bytes]:
    yield (",".join(_csv_heading(name) for name in table.column_names) + "\n").encode()
    for index, field in enumerate(table.schema):
        if pa.types.is_string(field.type):
            texts = [text and _inert(text) for text in table[index].to_pylist()]
            table = table.set_column(index, field, pa.array(texts, field.type))
    options = pyarrow.csv.WriteOptions(include_header=False)
    for batch in table.to_batches(_ROWS_AT_ONCE):
        sink = io.BytesIO()
        pyarrow.csv.write_csv(batch, sink, options)
        yield sink.getvalue()


def _inert(text: str) -> str:
    """A spreadsheet would run text that starts like a formula."""
    return "'" + text if text.startswith(_FORMULA_STARTS) else text


def _csv_heading(name: str) -> str:
    name = _inert(name)
    return '"' + name.replace('"', '""') + '"' if set(name) & set(',;"\r\n') else name
