"""Tables as JSON."""

import json
import sys

import numpy as np

from service.store import tables
from tests.manual import ROOT, run

LONGEST_NUMBERS = """
import json
import numpy as np
from service.jobs.inputs.packing import pack, unpack
from service.store import tables

for rows in range(1, 3000, 53):
    values = np.full(rows, -5.9061975332001275e-05)
    served = b"".join(tables.json_chunks(tables.to_arrow({"mean": values})))
    assert json.loads(served) == unpack(pack({"mean": values}))[0] == {"mean": values.tolist()}
"""


def test_the_longest_numbers_do_not_overrun_a_buffer():
    """The recommended model's mean is often such a number. The debug allocator sees any overrun."""
    done = run([sys.executable, "-c", LONGEST_NUMBERS], ROOT, PYTHONMALLOC="debug")
    assert done.returncode == 0, done.stderr


def test_a_long_table_is_whole_and_single_precision_keeps_its_digits():
    rows = np.arange(45_000)
    columns = {"row": rows, "x": np.where(rows % 2, np.nan, 0.1).astype(np.float32)}
    served = json.loads(b"".join(tables.json_chunks(tables.to_arrow(columns))))
    assert served == {"row": rows.tolist(), "x": [0.1, None] * 22_500}
    assert b"".join(tables.json_chunks(tables.to_arrow({"x": np.empty(0)}))) == b'{"x":[]}'
