"""What the stationarity of every family has in common: the mean's roots, and the chain's
figures."""

import math
from typing import Any

import numpy as np

from core.arrays import Floats
from core.compute.jit import kernel
from core.model.chain import stationary_probabilities
from core.model.layout import Layout

ORDERS = (4, 6, 8)  # of the moments that `POST /v1/stationarity` reports


def roots_margin(coefficients: Floats) -> Floats:
    """(B,), positive where each regime's autoregression (B, lags, K) is stationary."""
    margins = np.ones(len(coefficients))
    _root_margins(np.ascontiguousarray(coefficients), margins)
    return margins


def mean_margin(layout: Layout, theta: Floats) -> Floats | float:
    """(B,), positive where each regime's AR and MA roots lie outside the unit circle, if asked."""
    margin: Floats | float = 1.0
    if layout.model.stationarity != "none":
        for group, sign in (("phi", 1), ("psi", -1)):
            if layout.rows(group).stop:
                margin = margin * roots_margin(sign * layout.group(theta, group))
    return margin


def chain_figures(p: Floats) -> dict[str, Any]:
    """`regime_probabilities`, and `expected_durations` 1 / (1 - p[k,k]), for one matrix (K, K)."""
    leaving = (p * (1 - np.eye(len(p)))).sum(axis=1)
    with np.errstate(all="ignore"):
        durations = 1 / leaving
    return {
        "regime_probabilities": stationary_probabilities(p).tolist(),
        "expected_durations": [finite(days) for days in durations],
    }


def finite(value: Any) -> float | None:
    """The value, or None where it does not exist."""
    return float(value) if math.isfinite(value) else None


@kernel
def _root_margins(coefficients: Floats, margins: Floats) -> None:
    """Multiply each margin by one that is positive when 1 - Σ c[j] x^j has its roots outside the
    unit circle: all partial autocorrelations lie in (-1, 1). coefficients is (B, lags, K)."""
    order = coefficients.shape[1]
    c, lower = np.empty(order), np.empty(order)
    for b in range(len(coefficients)):
        for k in range(coefficients.shape[2]):
            for j in range(order):
                c[j] = coefficients[b, j, k]
            for n in range(order - 1, -1, -1):
                room = 1 - c[n] ** 2
                if not room > 0:
                    margins[b] = 0.0
                    break
                margins[b] *= room
                for j in range(n):
                    lower[j] = (c[j] + c[n] * c[n - 1 - j]) / room
                for j in range(n):
                    c[j] = lower[j]
