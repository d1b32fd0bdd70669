"""Long-run correlations of series that have gaps, for any number of series and days.

`scores` are (days, assets), with mean 0 and variance 1, and NaN where an asset has no value.
"""

import numpy as np
from scipy import optimize

from core.arrays import Floats

# On fewer days a correlation has a standard error near 0.2, which is as wide as correlations vary.
LEAST_COMMON_DAYS = 30
_FOLDS = 5  # more would change the eigenvalues little, and each costs a decomposition
_LEAST_EIGENVALUE = 1e-10  # keeps a Cholesky factor possible where one series repeats another
# A lagged correlation counts beyond so many standard errors, or more where there are many pairs.
_LEAST_SIGNIFICANCE = 4.0


def split_missing(scores: Floats) -> tuple[Floats, Floats]:
    """The scores with 0 for a gap, and 1 where there is a value, so that sums skip the gaps."""
    present = np.isfinite(scores)
    return np.where(present, scores, 0.0), present.astype(float)


def common_days(scores: Floats) -> Floats:
    """(assets, assets): on how many days both have a value."""
    _, present = split_missing(scores)
    return present.T @ present


def pairwise_correlation(scores: Floats) -> Floats:
    """Each pair's, on the days that both have. A pair with too few gets the mean of the others.

    The matrix need not be positive definite.
    """
    z, present = split_missing(scores)
    squares = (z * z).T @ present
    scale = np.sqrt(squares * squares.T)
    least = min(LEAST_COMMON_DAYS, len(scores))
    known = (present.T @ present >= least) & (scale > 0)
    correlation = np.divide(z.T @ z, scale, out=np.zeros_like(scale), where=known)
    np.fill_diagonal(known, False)
    correlation[~known] = correlation[known].mean() if known.any() else 0.0
    np.fill_diagonal(correlation, 1.0)
    return correlation


def shrunk_correlation(scores: Floats) -> Floats:
    """The pairwise matrix with its eigenvalues shrunk, as Engle, Ledoit and Wolf (2019) advise.

    Each eigenvalue becomes the variance that an eigenvector of its rank has on days that it was not
    estimated from (Abadir, Distaso and Žikeš, 2014). No direction is then left without risk when
    there are more assets than days, while a close hedge, which holds out of sample, stays close.
    """
    whole = pairwise_correlation(scores)
    z, present = split_missing(scores)
    held_out = np.zeros(len(whole))
    for fold in range(_FOLDS):
        days = slice(fold, None, _FOLDS)
        count = len(z[days])
        lacking = count - present[days].T @ present[days]
        tested = (z[days].T @ z[days] + lacking * whole) / len(z)
        _, vectors = np.linalg.eigh(whole - tested)
        held_out += np.sum(vectors * (tested @ vectors), axis=0)
    values = optimize.isotonic_regression(held_out).x
    _, vectors = np.linalg.eigh(whole)
    return unit_diagonal(vectors * np.maximum(values, _LEAST_EIGENVALUE) @ vectors.T)


def lagged_correlation(scores: Floats) -> Floats:
    """G + G', where G[i,j] is the correlation of asset i with asset j's day before.

    Markets that close at different hours have them. Those that could be noise are set to 0, by
    Donoho and Johnstone's universal threshold.
    """
    z, present = split_missing(scores)
    count = np.maximum(present[1:].T @ present[:-1], 1.0)
    lagged = z[1:].T @ z[:-1] / count
    threshold = max(_LEAST_SIGNIFICANCE, np.sqrt(2 * np.log(lagged.size)))
    lagged[np.abs(lagged) * np.sqrt(count) < threshold] = 0.0
    return lagged + lagged.T


def unit_diagonal(covariance: Floats) -> Floats:
    """The correlation matrix of a covariance matrix."""
    inverse_sd = 1 / np.sqrt(np.diag(covariance))
    return covariance * inverse_sd * inverse_sd[:, None]


def correlation_root(covariance: Floats) -> Floats:
    """L with unit rows, such that L L' is the matrix's correlation matrix.

    Gaps can leave a few small negative eigenvalues. Their size is kept and their sign dropped,
    since zero would declare a portfolio free of risk.
    """
    try:
        root = np.linalg.cholesky(covariance)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(covariance)
        root = vectors * np.sqrt(np.abs(values))
    return root / np.linalg.norm(root, axis=1, keepdims=True)


def market_weights(correlation: Floats) -> Floats:
    """(assets,): the first principal component, of unit length, signed so that it sums above 0."""
    _, vectors = np.linalg.eigh(correlation)
    return vectors[:, -1] * (1.0 if vectors[:, -1].sum() >= 0 else -1.0)
