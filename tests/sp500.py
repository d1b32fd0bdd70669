"""The bundled S&P 500 returns."""

from pathlib import Path

import numpy as np

FILE = Path(__file__).parents[1] / "service/data/sp500.csv"
_TEXT = np.loadtxt(FILE, dtype=str, delimiter=",", skiprows=1)
DATES, RETURNS = _TEXT[:, 0].tolist(), _TEXT[:, 1].astype(float)
