"""Parquet to a grid."""

from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from service.reading.grid import Column, Grid, check_size
from service.reading.options import FileError, TooLargeError


def read_parquet(content: bytes, max_bytes: int) -> Grid:
    try:
        table = _load(content, max_bytes)
        columns = [_column(name, table[j]) for j, name in enumerate(table.column_names)]
    except (pa.ArrowException, OSError, UnicodeDecodeError) as error:
        raise FileError(f"The Parquet file is damaged ({error}). Write it again.") from None
    return Grid(columns, np.arange(table.num_rows + 1), headed=True, facts={"format": "parquet"})


def _load(content: bytes, max_bytes: int) -> pa.Table:
    """Sizes are checked before anything is expanded: first the pages, then repeated strings."""
    file = pq.ParquetFile(pa.BufferReader(content))
    metadata = file.metadata
    check_size(metadata.num_rows, metadata.num_columns)
    size = sum(metadata.row_group(i).total_byte_size for i in range(metadata.num_row_groups))
    if size <= max_bytes:
        flat = [field.name for field in file.schema_arrow if _is_flat(field.type)]
        table = pq.ParquetFile(pa.BufferReader(content), read_dictionary=flat).read(flat)
        size = sum(_text_bytes(chunk) for column in table.columns for chunk in column.chunks)
    if size > max_bytes:
        raise TooLargeError(f"The Parquet file unpacks past the limit of {max_bytes:,} bytes.")
    return table


def _is_flat(kind: pa.DataType) -> bool:
    binary = pa.types.is_binary(kind) or pa.types.is_fixed_size_binary(kind)
    return not (binary or pa.types.is_nested(kind) or isinstance(kind, pa.BaseExtensionType))


def _text_bytes(chunk: pa.Array) -> int:
    with suppress(AttributeError, pa.ArrowNotImplementedError):  # not a dictionary of text
        return pc.sum(pc.binary_length(chunk.dictionary).take(chunk.indices)).as_py() or 0
    return 0


def _column(name: str, values: pa.ChunkedArray) -> Column:
    kind = values.type
    if pa.types.is_timestamp(kind):
        values = (pc.local_timestamp(values) if kind.tz else values).cast(pa.date32(), safe=False)
    typed = pa.types.is_floating(kind) or pa.types.is_decimal(kind)
    header = pa.array(["index" if name.startswith("__index_level_") else name])
    text = Column.of_text(pa.concat_arrays([header, *values.cast(pa.string()).chunks])).text
    return Column(text, np.full(len(text), typed))
