"""The series of the study, and their split into a half to choose on and a half to report on."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from core.arrays import Floats

WINDOW, FORECASTS, REFIT_EVERY = 1500, 2000, 250
DAYS = WINDOW + FORECASTS
# By file: the asset class, and what the file holds.
PANELS = {
    "ftse64_prices": ("UK stocks", "prices"),
    "dji30_returns": ("US stocks", "returns"),
    "world_indices12_prices": ("indices", "prices"),
    "ecb_fx_prices": ("currencies", "prices"),
    "commodities_prices": ("commodities, bitcoin", "prices"),
    "crypto2_prices": ("commodities, bitcoin", "prices"),
    "treasury_yields": ("yields", "levels"),
}


@dataclass(frozen=True)
class Series:
    name: str
    asset_class: str
    returns: Floats  # in percent, or in basis points for a yield


def read_panels(folder: Path) -> list[Series]:
    """Every series with enough days, in the order of `PANELS` and then of the columns."""
    found = []
    for panel, (asset_class, kind) in PANELS.items():
        table = pd.read_csv(folder / f"{panel}.csv", index_col="date")
        for name in table:
            values = table[name].dropna().to_numpy(float)
            if kind == "prices":  # a return spans the one day on which WTI was negative
                values = 100 * np.diff(np.log(values[values > 0]))
            elif kind == "levels":
                values = np.round(100 * np.diff(values), 6)
            if len(values) >= DAYS:
                found.append(Series(f"{panel.partition('_')[0]}.{name}", asset_class, values))
    return found


def choosing_half(folder: Path) -> list[Series]:
    """The first, third, fifth and so on, each with its last `DAYS` returns."""
    return _last_days(read_panels(folder)[0::2])


def reporting_half(folder: Path) -> list[Series]:
    """The others."""
    return _last_days(read_panels(folder)[1::2])


def _last_days(half: list[Series]) -> list[Series]:
    return [Series(x.name, x.asset_class, x.returns[-DAYS:]) for x in half]
