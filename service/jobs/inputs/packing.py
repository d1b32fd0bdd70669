"""The stored form of a job's private inputs: a line of JSON, then arrays in NumPy's own format.

The whole may be compressed with gzip, whose first bytes no JSON begins with.
"""

import gzip
import io
from typing import Any

import numpy as np
import orjson

_GZIP = b"\x1f\x8b"
# Less saves no page of the database, and more would hold up the request that stores it.
_COMPRESSED_SIZES = range(4096, 2**18)


def pack(head: dict[str, Any], *arrays: np.ndarray) -> bytes:
    sink = io.BytesIO()
    sink.write(orjson.dumps(head, option=orjson.OPT_APPEND_NEWLINE | orjson.OPT_SERIALIZE_NUMPY))
    for array in arrays:
        np.save(sink, array, allow_pickle=False)
    content = sink.getvalue()
    return gzip.compress(content, 1, mtime=0) if len(content) in _COMPRESSED_SIZES else content


def unpack(content: bytes) -> tuple[dict[str, Any], list[np.ndarray]]:
    if content.startswith(_GZIP):
        content = gzip.decompress(content)
    fitted = io.BytesIO(content)
    head, arrays = orjson.loads(fitted.readline()), []
    while fitted.tell() < len(content):
        arrays.append(np.load(fitted))
    return head, arrays
