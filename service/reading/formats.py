"""Tells a file's format from its bytes, never from its name or content type, and unpacks it."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from core.errors import WarningMessage
from service.reading.delimited import read_delimited
from service.reading.encoding import decode
from service.reading.grid import Grid
from service.reading.json_tables import read_json
from service.reading.options import FileError, NoTableError, Options, TooLargeError
from service.reading.parquet import read_parquet
from service.reading.workbook import read_workbook
from service.schemas.series import MAX_SYMBOLS

_STREAMS: dict[bytes, tuple[str, Callable[[io.BytesIO], Any]]] = {
    b"\x1f\x8b": ("gzip", gzip.open),
    b"BZh": ("bzip2", bz2.open),
    b"\xfd7zXZ": ("xz", lzma.open),
}
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError)
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_MARKUP_ALLOWANCE = 2  # a workbook's XML is several times its data
_MOST_MEMBERS = 100  # among which one series is looked for


def read_grids(content: bytes, options: Options, max_bytes: int) -> list[Grid]:
    """One grid for each sheet, archived file or JSON table."""
    grids = []
    most = MAX_SYMBOLS if options.symbols or options.sheet else _MOST_MEMBERS
    for name, member, compression in _unpack(content, max_bytes, most):
        try:
            member_grids = _read_member(member, options, max_bytes)
        except NoTableError:
            if not name:
                raise
            member_grids = [
                Grid([], np.arange(0))
            ]  # an archive may hold a licence or a picture too
        except FileError as error:
            raise error.about(name) from None
        for grid in member_grids:
            facts = {**grid.facts, **({"compression": compression} if compression else {})}
            facts |= {"member": name} if name else {}
            grid = replace(grid, name="/".join(filter(None, (name, grid.name))), facts=facts)
            grids.append(_split_single_column(grid.without_blank_rows()))
    return grids


def _unpack(content: bytes, max_bytes: int, most: int) -> list[tuple[str, bytes, str | None]]:
    """Each file's name, bytes and compression."""
    try:
        for magic, (compression, open_stream) in _STREAMS.items():
            if content.startswith(magic):
                unpacked = open_stream(io.BytesIO(content)).read(max_bytes + 1)
                _check_unpacked(len(unpacked), max_bytes)
                return [("", unpacked, compression)]
        if content.startswith(b"PK\x03\x04") and not _is_workbook(content, max_bytes):
            return _unzip(zipfile.ZipFile(io.BytesIO(content)), max_bytes, most)
    except _DAMAGE as error:
        raise _damaged(error) from None
    return [("", content, None)]


def _unzip(
    archive: zipfile.ZipFile, max_bytes: int, most: int
) -> list[tuple[str, bytes, str | None]]:
    hidden = re.compile(r"(^|/)(\.|__MACOSX)")
    members = [m for m in archive.infolist() if not m.is_dir() and not hidden.search(m.filename)]
    if len(members) > most:
        raise FileError(
            f"The archive holds {len(members):,} files. Name one with `sheet`, or read up to "
            f"{MAX_SYMBOLS:,} with `symbols=*`."
        )
    _check_unpacked(sum(member.file_size for member in members), max_bytes)
    # Reading no more than the declared size makes a false declaration harmless.
    return [(m.filename, archive.open(m).read(m.file_size), "zip") for m in members]


def _is_workbook(content: bytes, max_bytes: int) -> bool:
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        return True
    if not content.startswith(b"PK\x03\x04"):
        return False
    try:
        parts = zipfile.ZipFile(io.BytesIO(content)).infolist()
    except (*_DAMAGE, ValueError) as error:
        raise _damaged(error) from None
    if not any(part.filename in _WORKBOOK_PARTS for part in parts):
        return False
    _check_unpacked(sum(part.file_size for part in parts), _MARKUP_ALLOWANCE * max_bytes)
    return True


def _damaged(error: Exception) -> FileError:
    return FileError(f"The file cannot be unpacked ({error}). Send it whole, with no password.")


def _check_unpacked(size: int, max_bytes: int) -> None:
    if size > max_bytes:
        raise TooLargeError(
            f"The file unpacks past the limit of {max_bytes:,} bytes. Send only the rows and "
            "columns that you need."
        )


def _read_member(content: bytes, options: Options, max_bytes: int) -> list[Grid]:
    if content.startswith(b"PAR1"):
        return [read_parquet(content, max_bytes)]
    if _is_workbook(content, max_bytes):
        return read_workbook(content)
    if content.startswith(b"%PDF"):
        raise NoTableError("The file is a PDF. Download the data as CSV or as a workbook.")
    text, encoding = decode(content, options.encoding)
    warnings: tuple[WarningMessage, ...] = ()
    if not options.encoding and not encoding.startswith("utf"):
        message = f"The file is not UTF-8 and was read as {encoding}, which affects names only."
        warnings = (WarningMessage("encoding", message + " If they look wrong, set `encoding`."),)
    return [
        replace(
            grid,
            facts={"format": "text", **grid.facts, "encoding": encoding},
            warnings=warnings + grid.warnings,
        )
        for grid in _read_text(text)
    ]


def _read_text(text: str) -> list[Grid]:
    if not text or text.isspace():
        raise NoTableError("The file is empty. Export it again.")
    if re.match(r"(?i)\s*<(!doctype|html|\?xml|table|head|body)", text):
        raise NoTableError(
            "The file is a web page or XML, perhaps an error page that was saved in place of the "
            "download. Save the data as CSV or as a workbook."
        )
    if fenced := re.fullmatch(r"\s*```\w*(\r?\n.*)```\s*", text, re.DOTALL):
        text = fenced[1]
    if re.match(r'\s*(\{\s*["}]|\[\s*([\[\]{"]|[-\d][-+\d.eE]*\s*[,\]]|null|NaN))', text):
        return read_json(text)
    return [read_delimited(text)]


def _split_single_column(grid: Grid) -> Grid:
    """A CSV opened under the wrong locale and saved again has each whole line in one cell."""
    if len(grid.columns) != 1 or grid.headed or not grid.height:
        return grid
    lines = grid.columns[0]
    if lines.matches(r"\d[-/.]\w+[-/.]\d.*[,;\t]").mean() < 0.5 or lines.matches("[\r\n]").any():
        return grid
    split = read_delimited("\n".join(lines.text.to_pylist()), grid.name)
    return replace(
        split,
        row_numbers=grid.row_numbers[split.row_numbers - 1],
        facts={**grid.facts, **split.facts},
        warnings=grid.warnings,
    ).without_blank_rows()
