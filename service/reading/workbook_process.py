"""Run as a script: a workbook on stdin, its visible sheets pickled on stdout.

The parser lays a sheet out densely, so one stray cell far from the rest asks for gigabytes. Here
memory is capped, and running out of it ends this process alone.
"""

import contextlib
import io
import pickle
import resource
import sys
from collections.abc import Iterator
from typing import Any

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

MEMORY_BYTES = 2 * 1024**3
TOO_LARGE = 3
DAMAGED = 4
_OLD_FORMAT = b"\xd0\xcf\x11\xe0"

Sheet = tuple[str, int, list[list[Any]]]  # its name, the number of its first row, and its rows


class TooManyCells(Exception):
    pass


def main(max_cells: int) -> int:
    with contextlib.suppress(ValueError, OSError):  # macOS does not take the limit
        resource.setrlimit(resource.RLIMIT_AS, (MEMORY_BYTES, MEMORY_BYTES))
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    content = sys.stdin.buffer.read()
    try:
        try:
            sheets = list(_by_calamine(content, max_cells))
        except CalamineError:
            if not content.startswith(_OLD_FORMAT):
                raise
            sheets = list(_by_xlrd(content, max_cells))
    except TooManyCells:
        return TOO_LARGE
    except CalamineError as error:
        sys.stderr.write(str(error))
        return DAMAGED
    pickle.dump(sheets, sys.stdout.buffer)
    return 0


def _by_calamine(content: bytes, max_cells: int) -> Iterator[Sheet]:
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    for entry in book.sheets_metadata:
        if entry.typ == SheetTypeEnum.WorkSheet and entry.visible == SheetVisibleEnum.Visible:
            sheet = book.get_sheet_by_name(entry.name)
            if (max_cells := max_cells - sheet.height * sheet.width) < 0:
                raise TooManyCells
            if sheet.start is not None:
                yield entry.name, sheet.start[0] + 1, sheet.to_python()


def _by_xlrd(content: bytes, max_cells: int) -> Iterator[Sheet]:
    """It is slower, but opens the xls files of old report writers, which Excel opens too."""
    import xlrd

    def value(cell: xlrd.sheet.Cell) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return bool(cell.value)
        return "" if cell.ctype == xlrd.XL_CELL_ERROR else cell.value

    book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO())
    for sheet in book.sheets():
        if not sheet.visibility and sheet.nrows:
            if (max_cells := max_cells - sheet.nrows * sheet.ncols) < 0:
                raise TooManyCells
            yield sheet.name, 1, [[value(cell) for cell in row] for row in sheet.get_rows()]


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1])))
