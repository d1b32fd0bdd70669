"""A workbook (xlsx, xlsb, xls, ods) to one grid for each visible sheet."""

import pickle
import re
import subprocess
import sys
from dataclasses import replace

from service.reading import workbook_process
from service.reading.grid import MAX_CELLS, Grid, grid_of_values
from service.reading.options import FileError, TooLargeError

_SECONDS = 60


def read_workbook(content: bytes) -> list[Grid]:
    # -P keeps this folder, with its own `numbers`, off the child's import path.
    command = [sys.executable, "-P", workbook_process.__file__, str(MAX_CELLS)]
    too_large = TooLargeError(
        f"The workbook is past the limit of {MAX_CELLS:,} cells, counting the empty ones between "
        "its corners. Clear stray cells, or save the table as CSV."
    )
    try:
        child = subprocess.run(command, input=content, capture_output=True, timeout=_SECONDS)
    except subprocess.TimeoutExpired:
        raise too_large from None
    if child.returncode == workbook_process.TOO_LARGE or re.search(
        rb"(?i)memory|limit", child.stderr
    ):
        raise too_large
    if child.returncode:
        known = child.returncode == workbook_process.DAMAGED
        reason = child.stderr.decode(errors="replace")[:200] if known else "it is damaged"
        raise FileError(f"The workbook cannot be opened ({reason}). Save it again, or as CSV.")
    return [
        replace(grid_of_values(rows, name=name, first_row=first), facts={"format": "workbook"})
        for name, first, rows in pickle.loads(child.stdout)
    ]
