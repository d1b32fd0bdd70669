"""How the assets move together: dynamic correlations in a skewed t copula.

It is estimated from normal scores, Φ⁻¹ of each day's probability integral transform under the
asset's own model. They are (days, assets), on the days that any asset has, with NaN for a gap.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import special

from core.arrays import Floats
from core.compute.control import Control
from core.portfolio.copula import Copula, Shocks, estimate_nu, match_moments
from core.portfolio.correlation import correlation_root, lagged_correlation, shrunk_correlation
from core.portfolio.dcc import Dcc, DccParameters, Pairs

# One day in 300,000 goes further under a true model. A bad tick does, and must not count for more.
_LARGEST_SCORE = 4.5


def normal_scores(pit: Floats) -> Floats:
    """Φ⁻¹ of the probability integral transform, bounded."""
    return np.clip(special.ndtri(pit), -_LARGEST_SCORE, _LARGEST_SCORE)


class Window:
    """What the scores of an estimation window fix, apart from the parameters."""

    def __init__(self, scores: Floats) -> None:
        self._mean, sd = np.nanmean(scores, axis=0), np.nanstd(scores, axis=0)
        self._sd = np.where(sd > 0, sd, 1.0)
        self.scores = self.standardised(scores)
        self.dcc = Dcc.of(self.scores, shrunk_correlation(self.scores))

    def standardised(self, scores: Floats) -> Floats:
        """Scores of any days, by the window's mean and sd."""
        return (scores - self._mean) / self._sd

    @cached_property
    def lagged(self) -> Floats:
        return lagged_correlation(self.scores)


@dataclass(frozen=True)
class Dependence:
    """The model after some day. `q` is the DCC's matrix for the day that follows."""

    window: Window
    parameters: DccParameters
    copula: Copula
    q: Floats

    @classmethod
    def estimate(cls, scores: Floats, control: Control) -> Self:
        """In three steps: the long-run correlation, its dynamics, and then the tails."""
        window = Window(scores)
        control.checkpoint(0.4, "estimating the dependence")
        pairs = Pairs(window.scores, window.dcc)
        parameters = pairs.estimate()
        control.checkpoint(0.7, "estimating the dependence")
        nu = estimate_nu(pairs, pairs.correlations(parameters))
        copula = match_moments(window.scores, window.dcc.target, window.dcc.market, nu)
        return cls.at(window, parameters, copula)

    @classmethod
    def at(cls, window: Window, parameters: DccParameters, copula: Copula) -> Self:
        """With known parameters, after the window's last day."""
        q = window.dcc.advance(window.dcc.target, window.scores, parameters)
        return cls(window, parameters, copula, q)

    def after(self, scores: Floats) -> Self:
        """After these further days."""
        q = self.window.dcc.advance(self.q, self.window.standardised(scores), self.parameters)
        return type(self)(self.window, self.parameters, self.copula, q)

    def root(self, days: int = 1) -> Floats:
        """L, with L L' the correlation of sums over the next days.

        Tomorrow's correlation R is held. A sum over h days also has h - 1 pairs of neighbouring
        days, so its covariance is R + (1 - 1 / h) (G + G'), with G the lagged correlation.
        """
        root = correlation_root(self.q)
        if days == 1 or not self.window.lagged.any():
            return root
        return correlation_root(root @ root.T + (1 - 1 / days) * self.window.lagged)

    def shocks(self, paths: int, days: int, rng: np.random.Generator) -> Shocks:
        return Shocks.draw(len(self.q), paths, self.copula.nu, days, rng)

    def sample(self, shocks: Shocks) -> Floats:
        """(assets, paths): values whose ranks are those of the assets' returns over the days."""
        return self.copula.sample(self.root(shocks.days), self.window.dcc.market, shocks)

    def mean_correlations(self, later: Floats) -> Floats:
        """For each day of the window and of the `later` scores: the mean over the pairs that have
        the day, or over a sample of them where they are many. NaN where none has it."""
        scores = np.vstack([self.window.scores, self.window.standardised(later)])
        pairs = Pairs(scores, self.window.dcc)
        total = np.sum(pairs.correlations(self.parameters) * pairs.present, axis=0)
        count = pairs.present.sum(axis=0)
        return np.divide(total, count, out=np.full(len(scores), np.nan), where=count > 0)
