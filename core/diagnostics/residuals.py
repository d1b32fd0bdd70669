"""Diagnostics of the probability integral transform, which every family has.

Under the true model the PIT is independent and uniform, so its normal quantiles z are independent
standard normal, whatever the regimes and the distribution of the errors.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from core.arrays import Floats
from core.diagnostics.significance import Significance, chi_square, kolmogorov

ACF_LAGS, TEST_LAGS, QQ_POINTS = 20, 10, 200
# A double cannot come closer to one than this, and both tails are cut alike, at 8.2 sds.
_EDGE = 2.0**-53
_LEAST_SPREAD = 1e-9


@dataclass(frozen=True)
class Residuals:
    mean: float | None
    sd: float | None
    skewness: float | None
    kurtosis: float | None
    acf: list[float]
    acf_squares: list[float]
    ljung_box: Significance | None
    ljung_box_squares: Significance | None
    arch_lm: Significance | None
    jarque_bera: Significance | None
    ks: Significance | None
    qq: dict[str, list[float]]


def normal_scores(pit: Floats) -> Floats:
    return special.ndtri(np.clip(pit, _EDGE, 1 - _EDGE))


def diagnose(pit: Floats) -> Residuals:
    """Days whose PIT is not a number are left out."""
    pit = pit[np.isfinite(pit)]
    z = normal_scores(pit)
    acf, acf_squares = autocorrelations(z), autocorrelations(z * z)
    skewness = kurtosis = jarque_bera = None
    if len(z) >= 4 and z.std() > _LEAST_SPREAD:
        standard = (z - z.mean()) / z.std()
        square = standard * standard
        skewness, kurtosis = float(np.mean(square * standard)), float(np.mean(square * square))
        jarque_bera = chi_square(len(z) * (skewness**2 / 6 + (kurtosis - 3) ** 2 / 24), 2)
    return Residuals(
        mean=float(z.mean()) if len(z) else None,
        sd=float(z.std()) if len(z) > 1 else None,
        skewness=skewness,
        kurtosis=kurtosis,
        acf=acf.tolist(),
        acf_squares=acf_squares.tolist(),
        ljung_box=ljung_box(acf, len(z)),
        ljung_box_squares=ljung_box(acf_squares, len(z)),
        arch_lm=arch_lm(z),
        jarque_bera=jarque_bera,
        ks=uniformity(pit),
        qq=qq_points(z),
    )


def autocorrelations(x: Floats) -> Floats:
    """From lag 1, up to a quarter of the length; none for a constant series."""
    lags = min(ACF_LAGS, len(x) // 4)
    if lags == 0 or x.std() < _LEAST_SPREAD:
        return np.empty(0)
    x = x - x.mean()
    return np.array([x[lag:] @ x[:-lag] for lag in range(1, lags + 1)]) / (x @ x)


def ljung_box(acf: Floats, size: int) -> Significance | None:
    """Q = n (n + 2) Σ r_k² / (n - k) (Ljung and Box, 1978)."""
    lags = min(TEST_LAGS, len(acf))
    if lags == 0:
        return None
    terms = acf[:lags] ** 2 / (size - np.arange(1, lags + 1))
    return chi_square(size * (size + 2) * terms.sum(), lags, lags)


def arch_lm(z: Floats) -> Significance | None:
    """n R² of z² on its own lags (Engle, 1982)."""
    lags = min(TEST_LAGS, len(z) // 4)
    if lags == 0:
        return None
    rows = np.lib.stride_tricks.sliding_window_view(z * z, lags + 1)
    rows = rows - rows.mean(axis=0)
    moments = rows.T @ rows / len(rows)
    if math.sqrt(moments[-1, -1]) < _LEAST_SPREAD:
        return None
    slopes = np.linalg.lstsq(moments[:-1, :-1], moments[:-1, -1])[0]
    return chi_square(len(rows) * (slopes @ moments[:-1, -1]) / moments[-1, -1], lags, lags)


def uniformity(pit: Floats) -> Significance | None:
    """Kolmogorov and Smirnov's test against the uniform distribution."""
    size = len(pit)
    if size < 4:
        return None
    above = np.arange(1, size + 1) / size - np.sort(pit)
    return kolmogorov(max(above.max(), 1 / size - above.min()), size)


def qq_points(z: Floats) -> dict[str, list[float]]:
    """Order statistics against normal quantiles, evenly spaced along the normal axis."""
    size = len(z)
    ranks = np.arange(size)
    if size > QQ_POINTS:
        reach = -special.ndtri(0.5 / size)
        shares = special.ndtr(np.linspace(-reach, reach, QQ_POINTS))
        ranks = np.unique((shares * size).astype(np.int64))
    return {
        "theoretical": special.ndtri((ranks + 0.5) / size).tolist(),
        "sample": np.sort(z)[ranks].tolist(),
    }
