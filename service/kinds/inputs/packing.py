"""The stored form of a job's private inputs: a line of JSON, then arrays in NumPy's own format."""

import io
from typing import Any

import numpy as np
import orjson


def pack(head: dict[str, Any], *arrays: np.ndarray) -> bytes:
    sink = io.BytesIO()
    sink.write(orjson.dumps(head, option=orjson.OPT_APPEND_NEWLINE))
    for array in arrays:
        np.save(sink, array, allow_pickle=False)
    return sink.getvalue()


def unpack(content: bytes) -> tuple[dict[str, Any], list[np.ndarray]]:
    source = io.BytesIO(content)
    head, arrays = orjson.loads(source.readline()), []
    while source.tell() < len(content):
        arrays.append(np.load(source))
    return head, arrays
