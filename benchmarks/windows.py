"""Windows of real series, from the panels in ../shared/data/panels."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from core.arrays import Floats

DAYS = 1500
# How many of the 200 windows each panel gives. The weekly panels are too short.
SHARES = {
    "ftse64_prices": 50,
    "dji30_returns": 40,
    "world_indices12_prices": 36,
    "ecb_fx_prices": 34,
    "commodities_prices": 16,
    "eurostoxx50_prices": 14,
    "treasury_yields": 6,
    "crypto2_prices": 4,
}


class Window(NamedTuple):
    name: str  # the series and its first day
    returns: Floats


def windows(panels: Path) -> list[Window]:
    """Always the same 200, shuffled so that any beginning of the list is a fair sample."""
    rng, chosen = np.random.default_rng(0), []
    for panel, count in SHARES.items():
        table = pd.read_csv(panels / f"{panel}.csv", index_col=0)
        series = [_returns(table[column].dropna(), panel) for column in table]
        series = [returns for returns in series if len(returns) >= DAYS]
        for index in np.resize(rng.permutation(len(series)), count):
            window = series[index].iloc[rng.integers(len(series[index]) - DAYS + 1) :].iloc[:DAYS]
            chosen.append(Window(f"{window.name} {window.index[0]}", window.to_numpy()))
    return [chosen[index] for index in rng.permutation(len(chosen))]


def _returns(values: pd.Series, panel: str) -> pd.Series:
    """Percent log returns of prices, and changes of yields in basis points."""
    if panel.endswith("returns"):
        return values
    levels = values if panel.endswith("yields") else values[values > 0].map(np.log)
    return 100 * levels.diff().dropna()
