"""Series of the real panels beside the checkout."""

import numpy as np
from pyarrow import csv

from tests.shared import shared_path


def panel_column(panel, name):
    """Its values as they stand, less the missing ones."""
    column = csv.read_csv(shared_path(f"data/panels/{panel}.csv"))[name]
    values = column.to_numpy(zero_copy_only=False).astype(float)
    return values[np.isfinite(values)]


def panel_returns(panel, name):
    return 100 * np.diff(np.log(panel_column(panel, name)))
