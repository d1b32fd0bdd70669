"""The stored form of a job's private inputs: a line of JSON, then arrays in NumPy's own format."""

import io
from typing import Any

import numpy as np
import orjson

from service.store.compression import compressed, decompressed


def pack(head: dict[str, Any], *arrays: np.ndarray, compress: bool = True) -> bytes:
    sink = io.BytesIO()
    # NumPy's values go by way of lists: see `service.store.tables` for why.
    sink.write(orjson.dumps(head, lambda x: x.tolist(), orjson.OPT_APPEND_NEWLINE))
    for array in arrays:
        np.save(sink, array, allow_pickle=False)
    return compressed(sink.getvalue()) if compress else sink.getvalue()


def unpack(content: bytes) -> tuple[dict[str, Any], list[np.ndarray]]:
    content = decompressed(content)
    stream = io.BytesIO(content)
    head, arrays = orjson.loads(stream.readline()), []
    while stream.tell() < len(content):
        arrays.append(np.load(stream))
    return head, arrays
