"""Wald's test that neither earlier hits nor the VaR predict a hit (Engle and Manganelli, 2004).

Its chi-square limit needs hits to follow hits now and then. At 99% that takes decades of days, and
until then the limit rejects a true model twice as often as it should. So there the p-value comes
from independent hits, simulated beside the same VaR (Dufour, 2006).
"""

import math
from itertools import combinations

import numpy as np

from core.arrays import Bools, Floats, Ints
from core.diagnostics.significance import Significance, chi_square

LAGS = 4
_SIMULATIONS = 1999
_ENOUGH_PAIRS = 2.0  # of hits on neighbouring days, expected under the null


def dynamic_quantile(hits: Bools, var: Floats, tail: float) -> Significance | None:
    """A regressor that does not vary, such as a constant VaR, takes no degree of freedom."""
    days = len(hits)
    if not hits.any() or days < 4 * LAGS:
        return None
    (statistic,), (rank,) = _wald(np.flatnonzero(hits)[None], var, tail)
    if days * tail**2 >= _ENOUGH_PAIRS:
        return chi_square(statistic, int(rank), LAGS)
    most = math.ceil(days * tail + 6 * math.sqrt(days * tail) + 6)
    gaps = np.random.default_rng(0).geometric(tail, (_SIMULATIONS, most))
    simulated, _ = _wald(gaps.cumsum(axis=1) - 1, var, tail)
    as_large = int((simulated >= statistic * (1 - 1e-9)).sum())
    return Significance(float(statistic), (1 + as_large) / (1 + _SIMULATIONS), LAGS)


def _wald(hit_days: Ints, var: Floats, tail: float) -> tuple[Floats, Ints]:
    """The statistic and its degrees of freedom for each row of rising days, which may overrun.

    The regression's cross products are counted from the days of the hits, as those are few.
    Columns: the hit at lags 0 to LAGS, a constant, the VaR.
    """
    rows = len(var) - LAGS
    centred = var - var[LAGS:].mean()
    spread = centred[LAGS:].std()
    centred = centred / spread if spread > 1e-9 * np.abs(var).max() else np.zeros(len(var))
    products = np.zeros((len(hit_days), LAGS + 3, LAGS + 3))
    products[:, -2, -2], products[:, -1, -1] = rows, centred[LAGS:] @ centred[LAGS:]
    counted = [(hit_days >= LAGS - lag) & (hit_days < len(var) - lag) for lag in range(LAGS + 1)]
    for lag, lagged in enumerate(counted):
        products[:, lag, lag] = products[:, lag, -2] = lagged.sum(axis=1)
        products[:, lag, -1] = (lagged * centred.take(hit_days + lag, mode="clip")).sum(axis=1)
    for ahead in range(1, LAGS + 1):
        gaps = hit_days[:, ahead:] - hit_days[:, :-ahead]
        row, first = np.nonzero(gaps <= LAGS)
        for near, far in combinations(range(LAGS + 1), 2):
            paired = (gaps[row, first] == far - near) & counted[far][row, first]
            products[:, near, far] += np.bincount(row[paired], minlength=len(hit_days))
    products += np.triu(products, 1).swapaxes(1, 2)
    scores = products[:, 0, 1:] - tail * products[:, -2, 1:]
    values, vectors = np.linalg.eigh(products[:, 1:, 1:])
    kept = values > 1e-10 * rows
    explained = np.einsum("bi,bij->bj", scores, vectors) ** 2 / np.where(kept, values, np.inf)
    return explained.sum(axis=1) / (tail * (1 - tail)), kept.sum(axis=1)
