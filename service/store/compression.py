"""Compressing a job's JSON and its packed arrays. Neither can begin as gzip does."""

import gzip

_GZIP = b"\x1f\x8b"
# Less saves no page of the database, and more would hold up whatever stores it.
_COMPRESSED_SIZES = range(4096, 2**18)
_LEVEL = 1  # higher ones gain a twentieth on numbers


def compressed(content: bytes) -> bytes:
    """With gzip, where that is worth its time."""
    return gzip.compress(content, _LEVEL, mtime=0) if len(content) in _COMPRESSED_SIZES else content


def decompressed(stored: bytes) -> bytes:
    """The inverse of `compressed`. Release 0.1.0 compressed nothing."""
    return gzip.decompress(stored) if stored.startswith(_GZIP) else stored
