"""Run as a script: a workbook on stdin, its visible sheets pickled on stdout.

The parser lays a sheet out densely, so one stray cell far from the rest asks for gigabytes. Here
memory is capped, and running out of it ends this process alone.
"""

import contextlib
import io
import pickle
import resource
import sys

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

MEMORY_BYTES = 2 * 1024**3
TOO_LARGE = 3
DAMAGED = 4


def main(max_cells: int) -> int:
    with contextlib.suppress(ValueError, OSError):  # macOS does not take the limit
        resource.setrlimit(resource.RLIMIT_AS, (MEMORY_BYTES, MEMORY_BYTES))
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    sheets = []
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(sys.stdin.buffer.read()))
        for entry in book.sheets_metadata:
            if entry.typ == SheetTypeEnum.WorkSheet and entry.visible == SheetVisibleEnum.Visible:
                sheet = book.get_sheet_by_name(entry.name)
                max_cells -= sheet.height * sheet.width
                if max_cells < 0:
                    return TOO_LARGE
                if sheet.start is not None:
                    sheets.append((entry.name, sheet.start[0] + 1, sheet.to_python()))
    except CalamineError as error:
        sys.stderr.write(str(error))
        return DAMAGED
    pickle.dump(sheets, sys.stdout.buffer)
    return 0


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1])))
