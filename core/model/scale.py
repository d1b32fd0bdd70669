"""The size of the noise that a model has to explain.

Pre-sample values, default priors and bounds all follow it. So they change only as they must when
the data are rescaled or shifted, or when a multiple of a regressor is added to them.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from core.arrays import Bools, Floats
from core.model.data import Data
from core.model.spec import Model

# A jump is a residual this many times the size that 95% of them stay under: about 14 normal sds.
_JUMP, _BULK = 7.0, 0.95
# Jumps are set aside once they inflate the variance this much. Less is within the priors' spread.
_INFLATION = 10.0
# Where they do, the mean absolute deviation is at most √(1/10) + √(5%) sds, which is under this.
_JUMP_FREE = 0.56
# The floor, as a share of the variance: no market's regimes are 300 times apart in sd, and a floor
# above a twentieth would cut into ordinary calm regimes.
_LEAST_SHARE, _MOST_SHARE = 1e-5, 0.05
# For normal noise, the variance times `_LEAST_SHARE` is about the square of a fortieth of the first
# decile of |e|. A tenth of that decile takes over only where many days are far calmer.
_DECILE, _OF_THE_DECILE = 0.1, 0.1
# For a bell-shaped density the two measures of a repeated value's spike agree within this factor.
_SPIKE_AGREEMENT = 4.0
_EXACT_FIT = 1e-24  # a residual variance under this share of the mean square is rounding error


class Regression(NamedTuple):
    """Least squares of the returns on the mean's constant, AR terms and regressors."""

    slopes: Floats  # (ar + regressors,)
    partial_sds: Floats  # of what the other columns leave unexplained of each
    residuals: Floats  # (T,)


@dataclass(frozen=True)
class Scale:
    """The figures of the data that defaults scale with."""

    model: Model
    data: Data

    @cached_property
    def design(self) -> Floats:
        """(T, ar + regressors): the lagged returns, with the first one before the sample; then the
        regressors of the mean."""
        y, order = self.data.returns, self.model.ar
        padded = np.r_[np.full(order, y[0]), y]
        lags = [padded[order - lag :][: len(y)] for lag in range(1, order + 1)]
        return np.column_stack([*lags, self.data.columns(self.model.mean_regressors)])

    @cached_property
    def _all_days(self) -> Regression:
        return self._regression(np.ones(len(self.data), dtype=bool))

    @cached_property
    def _ordinary(self) -> tuple[Bools, Regression]:
        """The days that set the scale, and their regression: all, unless a few jumps dominate."""
        every, regression = np.ones(len(self.data), dtype=bool), self._all_days
        # Twice, since a jump also distorts the first regression, and with it the other residuals.
        for _ in range(2):
            sizes = np.abs(regression.residuals - np.median(regression.residuals))
            if not sizes.any():
                return every, self._all_days
            days = sizes <= _JUMP * np.quantile(sizes[sizes > 0], _BULK, method="lower")
            if days.all():
                return every, self._all_days
            regression = self._regression(days)
        if self.total_variance > _INFLATION * np.mean(regression.residuals[days] ** 2) > 0:
            return days, regression
        return every, self._all_days

    @property
    def regression(self) -> Regression:
        return self._ordinary[1]

    @cached_property
    def total_variance(self) -> float:
        """The residual variance of all days, with the divisor T."""
        return float(np.mean(self._all_days.residuals**2))

    @cached_property
    def variance(self) -> float:
        """The residual variance, less that of the jumps where a few of them dominate it."""
        y = self.data.returns
        if not (self.model.ar or self.model.mean_regressors):  # most requests, so worth a short cut
            variance, median = float(y.var()), np.partition(y, len(y) // 2)[len(y) // 2]
            if np.abs(y - median).sum() > _JUMP_FREE * math.sqrt(variance) * len(y):
                return variance
        days, regression = self._ordinary
        return float(np.mean(regression.residuals[days] ** 2))

    @property
    def mean(self) -> float:
        """The mean return of the days that set the scale."""
        return float(self.data.returns[self._ordinary[0]].mean())

    @property
    def design_means(self) -> Floats:
        """(ar + regressors,): the point at which the regression gives `mean`."""
        return self.design[self._ordinary[0]].mean(axis=0)

    def log_spread(self, usual: float, power: float = 1.0) -> float:
        """The sd for a prior on log h^power: `usual`, or more if a regime must reach the jumps."""
        if self.model.regimes == 1:
            return usual
        return max(usual, power * math.log(self.total_variance / self.variance) / 2)

    @cached_property
    def floor(self) -> float:
        """The least variance that a regime may have.

        A regime that sits on a value repeated in a share f of the days gains -log(h)/2 on each
        and pays about 1 - log f to enter, so it wins below h = (f/e)² times the variance. That
        holds for a bell-shaped density. Where the neighbours of the value are far closer, as in
        the rounded quotes of a peg, their distance is the measure.
        """
        y = self.data.returns
        # With an AR term, a level that stays unchanged is fitted exactly too.
        candidates = [y, np.diff(y)] if self.model.ar and len(y) > 1 else [y]
        repeats, distances = max(map(_commonest, candidates), key=lambda commonest: commonest[0])
        sizes = np.abs(self.regression.residuals - np.median(self.regression.residuals))
        decile = np.quantile(sizes[sizes > 0], _DECILE) if sizes.any() else math.inf
        least = min(_LEAST_SHARE * self.variance, float(_OF_THE_DECILE * decile) ** 2)
        if self.model.regimes == 1 or repeats == 1 or not distances.size:
            return least
        spike = self.variance * min((repeats / len(y)) ** 2, _MOST_SHARE)
        reach = float(distances[min(repeats, len(distances) // 2)]) ** 2
        return max(least, reach if _SPIKE_AGREEMENT * reach < spike else spike)

    def regressor_sd(self, name: str) -> float:
        """Its sd, or its size where it is constant and stands in for an intercept."""
        return _size(self.data.regressors[name])

    def _regression(self, days: Bools) -> Regression:
        """Fitted on `days`. A series too short for it, or fitted exactly, gets slopes of zero."""
        y, design = self.data.returns, self.design
        count = design.shape[1]
        sizes = np.array([_size(column) for column in design.T])
        plain = Regression(np.zeros(count), sizes, y - y[days].mean())
        if not count or days.sum() <= count + self.model.constant + 1:
            return plain
        centred, target = design / sizes, y
        if self.model.constant:
            centred, target = centred - centred[days].mean(axis=0), plain.residuals
        inverse = np.linalg.pinv(centred[days])
        slopes = inverse @ target[days]
        residuals = target - centred @ slopes
        if np.mean(residuals[days] ** 2) <= _EXACT_FIT * np.mean(y**2):
            return plain
        inflation = days.sum() * (inverse**2).sum(axis=1)  # 0 for a column that does not vary
        partial = sizes / np.sqrt(np.where(inflation > 0, inflation, 1.0))
        return Regression(slopes / sizes, partial, residuals)


def with_presample(model: Model, data: Data) -> Model:
    """Fill the pre-sample values that were left out.

    The mean is the first observation where there are AR terms, and otherwise the sample mean. The
    variance is `Scale.variance`.
    """
    mean, variance = model.presample_mean, model.presample_variance
    if mean is None:
        mean = float(data.returns[0] if model.ar else data.returns.mean())
    if variance is None:
        variance = Scale(model, data).variance
    return replace(model, presample_mean=mean, presample_variance=variance)


def _size(values: Floats) -> float:
    return float(values.std() if np.ptp(values) else abs(values[0]) or 1.0)


def _commonest(values: Floats) -> tuple[int, Floats]:
    """How often the commonest value occurs, and the distances of the others from it, rising."""
    distinct, counts = np.unique(values, return_counts=True)
    distances = np.abs(values - distinct[counts.argmax()])
    return int(counts.max()), np.sort(distances[distances > 0])
