"""A skewed t copula (Demarta and McNeil, 2005), with its skew in the market's direction.

    x = √W e + β ((c - 1) √W f + c γ √(ν / 2) (W - 1))

e is normal with the day's correlation, f is its first principal component at unit variance, and β
is the correlation of e with f. W = (ν - 2) / χ²(ν) is one scale for all assets, so they have their
large days together. With the skew γ below 0, those days tend to be falls. c keeps the correlation
of the normal scores at that of e. The copula is that of x: only the ranks of x are used.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.random import Generator
from scipy import optimize, special

from core.arrays import Floats
from core.portfolio.correlation import correlation_root, market_weights, split_missing
from core.portfolio.dcc import Pairs

_NU_BOUNDS = 3.0, 200.0  # W needs a mean, and at 200 the copula is the normal one
_SCORE_GRID = np.linspace(-6.0, 6.0, 241)  # on which the t quantiles are tabulated
# The skews that are tried, with the answer interpolated. Real panels lie well within them.
_SKEWS = (-0.6, -0.3, -0.12, 0.0, 0.12, 0.3, 0.6)
# The simulation that matches the moments. Its error is a third of that of six years of data.
_MATCHED_ASSETS, _MATCHED_PATHS = 16, 16_000
_SCALE_BOUNDS = 0.5, 1.5


@dataclass(frozen=True)
class Shocks:
    """The random numbers behind a set of scenarios, in antithetic pairs."""

    normals: Floats  # (assets, paths), in single precision
    mixing: Floats  # (paths,): the mean of W over the days
    days: int

    @classmethod
    def draw(cls, assets: int, paths: int, nu: float, days: int, rng: Generator) -> Self:
        half = (paths + 1) // 2
        normals = np.empty((assets, paths), np.float32)
        for row in normals:
            row[:half] = rng.standard_normal(half, np.float32)
            row[half:] = -row[: paths - half]
        mixing = sum((nu - 2) / rng.chisquare(nu, half) for _ in range(days)) / days
        return cls(normals, np.resize(mixing, paths), days)  # type: ignore[arg-type]


class Copula(NamedTuple):
    nu: float
    skew: float  # γ
    scale: float  # c

    def sample(self, root: Floats, market: Floats, shocks: Shocks) -> Floats:
        """x (assets, paths), summed over the days of `shocks`, for the correlation root root'.

        A sum of x over several days has the same form, with the mean of W. Its tails are thinner.
        """
        factor = market @ root
        factor /= np.linalg.norm(factor) or 1.0
        sd, f = np.sqrt(shocks.mixing), factor.astype(np.float32) @ shocks.normals
        drift = self.skew * np.sqrt(shocks.days * self.nu / 2) * (shocks.mixing - 1)
        common = ((self.scale - 1) * sd * f + self.scale * drift).astype(np.float32)
        x = root.astype(np.float32) @ shocks.normals
        x *= sd.astype(np.float32)
        for row, loading in zip(x, (root @ factor).tolist(), strict=True):
            row += loading * common
        return x


def estimate_nu(pairs: Pairs, correlations: Floats) -> float:
    """By the composite likelihood of a t copula, at the pairs' daily correlations."""
    counted = pairs.present > 0
    if not counted.any():
        return _NU_BOUNDS[1]
    r, spacing = correlations[counted], _SCORE_GRID[1] - _SCORE_GRID[0]
    places = (np.array([pairs.first[counted], pairs.second[counted]]) - _SCORE_GRID[0]) / spacing
    places = np.clip(places, 0, len(_SCORE_GRID) - 2)
    cells = places.astype(np.int64)

    def loss(log_nu: float) -> float:
        nu = np.exp(log_nu)
        table = special.stdtrit(nu, special.ndtr(_SCORE_GRID))
        x, y = table[cells] + (places - cells) * np.diff(table)[cells]
        joint = (nu + 2) * np.log1p((x * x + y * y - 2 * r * x * y) / ((1 - r * r) * nu))
        margins = (nu + 1) * np.log((1 + x * x / nu) * (1 + y * y / nu))
        constant = special.gammaln([nu / 2 + 1, nu / 2, (nu + 1) / 2]) @ [1, 1, -2]
        return float(np.mean(joint - margins) / 2 - constant)

    best = optimize.minimize_scalar(loss, bounds=np.log(_NU_BOUNDS), options={"xatol": 0.03})
    return float(np.exp(best.x))


def match_moments(scores: Floats, correlation: Floats, market: Floats, nu: float) -> Copula:
    """γ and c by simulated moments: the skewness and the variance of the scores' first principal
    component. A sample of the assets, among those with the most days, stands for all."""
    z, present = split_missing(scores)
    shuffled = np.random.default_rng(0).permutation(len(market))
    chosen = shuffled[np.argsort(-present.sum(axis=0)[shuffled], kind="stable")][:_MATCHED_ASSETS]
    correlation = correlation[np.ix_(chosen, chosen)]
    root, weights = correlation_root(correlation), market_weights(correlation)
    weights *= np.sign(weights @ market[chosen]) or 1.0
    if len(chosen) < 2:
        return Copula(nu, 0.0, 1.0)
    shocks = Shocks.draw(len(chosen), _MATCHED_PATHS, nu, 1, np.random.default_rng(0))
    ranked = special.ndtri((np.arange(_MATCHED_PATHS) + 0.5) / _MATCHED_PATHS)

    def component(x: Floats) -> Floats:
        normal_scores = np.empty(x.shape)
        np.put_along_axis(normal_scores, np.argsort(x), ranked[None], axis=1)
        return weights @ normal_scores

    def odds(x: Floats) -> float:
        """The component's variance over that of the rest, which grows as c²."""
        variance = float(component(x).var() / ranked.var())
        return variance / max(len(chosen) - variance, 1e-6)

    wanted = odds(root @ shocks.normals)

    def scaled(skew: float) -> Copula:
        copula = Copula(nu, skew, 1 / np.sqrt(1 + skew * skew))
        ratio = wanted / odds(copula.sample(root, weights, shocks))
        return copula._replace(scale=float(np.clip(copula.scale * ratio**0.5, *_SCALE_BOUNDS)))

    simulated = [_skewness(component(scaled(x).sample(root, weights, shocks))) for x in _SKEWS]
    observed = _skewness(z[:, chosen] @ weights)
    return scaled(float(np.interp(observed, np.maximum.accumulate(simulated), _SKEWS)))


def _skewness(values: Floats) -> float:
    centred = values - values.mean()
    variance = np.mean(centred**2)
    return float(np.mean(centred**3) / variance**1.5) if variance > 0 else 0.0
