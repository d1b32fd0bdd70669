"""The four approximations of Billio and Cavicchioli (2013), with their quasi likelihood.

Their log densities are those of log e². What concerns the return itself (its volatility, PIT and
predictive distribution) takes h as Gaussian in each pair of regimes, with the filter's mean and
variance.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from core.arrays import Floats
from core.compute.control import Control
from core.compute.parallel import map_blocks
from core.errors import WarningMessage
from core.families.sv.filter import kalman
from core.families.sv.filter.inputs import Days, Vectors
from core.families.sv.filter.kalman import FIELDS, MEAN, VARIANCE, WEIGHT
from core.families.sv.filter.state import SvState, last_residuals, last_returns
from core.families.sv.filter.summary import Summary, average, mixture
from core.model.chain import transitions_at
from core.model.data import Data
from core.model.filter import Filter, Predictive, Trace
from core.model.layout import Layout

# Whether the day's return updates the state that is carried, and the weights that collapse it.
RULES = {"kim1": (True, True), "kim2": (False, True), "kim3": (True, False), "kim4": (False, False)}
_OFFSET = 1e-4  # of the pre-sample variance: a zero is read as a hundredth of an sd
# Gauss-Hermite nodes for a Gaussian h. The return's cdf is smooth in h, so two dozen are plenty.
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(24)
_WEIGHTS /= _WEIGHTS.sum()
# Both count pairs of regimes on a day.
_PAIRS_BETWEEN_POLLS = 5_000_000  # about a tenth of a second
_PAIRS_IN_MEMORY = 40_000  # with their nodes, 8 MB an array
_NS_A_DAY, _NS_A_PAIR = 25.0, 10.0  # nominal, for `cost`


@dataclass(frozen=True)
class KimState(SvState):
    """Its nodes and weights are Gauss-Hermite rules for the `gaussians`."""

    gaussians: Floats  # (B, K, FIELDS): a state of `kalman` for each vector


class KimFilter(Filter[KimState]):
    """A Kalman filter on log e² with Kim's collapse, by the rule that `model.likelihood` names."""

    quasi = True

    def __init__(self, layout: Layout, data: Data) -> None:
        self.layout, self.model, self.data = layout, layout.model, data
        self.days = Days.of(self.model, data)
        self._offset = _OFFSET * (self.model.presample_variance or 1.0)
        self._rule = kalman.Collapse(*RULES[self.model.likelihood], math.log(self._offset))

    def cost(self, resolution: str) -> float:
        return _NS_A_DAY + _NS_A_PAIR * self.model.regimes**2

    def log_likelihood(
        self, theta: Floats, resolution: str, control: Control, *, fast: bool = False
    ) -> Floats:
        totals = np.empty(len(theta))
        for part in self._parts(len(theta)):
            totals[part] = self.log_densities(theta[part], resolution, control).sum(axis=1)
        return totals

    def log_densities(self, theta: Floats, resolution: str, control: Control) -> Floats:
        densities = np.empty((len(theta), len(self.days.returns)))
        whole = slice(0, len(self.days.returns))
        for part in self._parts(len(theta)):
            control.poll()

            def work(share: slice, part: slice = part) -> None:
                vectors = Vectors.of(self.layout, theta[part][share], self.days)
                densities[part][share] = self._run(vectors, _before_sample(vectors), whole)[0]

            map_blocks(work, len(theta[part]), 1, control)
        return np.where(np.isfinite(densities), densities, -np.inf)

    def trace(self, theta: Floats, resolution: str, control: Control) -> Trace:
        summaries = (self._summary(vector, control) for vector in theta)
        return average(summaries, len(theta), len(self.data), self.model.presample_mean or 0.0)

    def start(self, theta: Floats, resolution: str) -> KimState:
        gaussians = _before_sample(Vectors.of(self.layout, theta, self.days))
        return self._state(theta, resolution, 0, gaussians)

    def advance(self, state: KimState, days: int, control: Control) -> KimState:
        span, gaussians = slice(state.day, state.day + days), np.empty_like(state.gaussians)
        for part in self._parts(len(state.theta)):
            control.poll()
            vectors = Vectors.of(self.layout, state.theta[part], self.days)
            gaussians[part] = self._run(vectors, state.gaussians[part], span)[1][:, 0]
        return self._state(state.theta, state.resolution, span.stop, gaussians)

    def predict(self, state: KimState, days: int, control: Control) -> Predictive:
        control.poll()
        span, regimes = slice(state.day, state.day + days), self.model.regimes
        vectors = Vectors.of(self.layout, state.theta, self.days)
        states = self._run(vectors, state.gaussians, span, history=True)[1]
        weight, mean, variance = self._pairs(vectors, states[:, :-1], span)
        shape = (len(state.theta), days, regimes, regimes * len(_NODES))
        return mixture(
            (weight[..., None] * _WEIGHTS).reshape(shape),
            _nodes(mean, variance).reshape(shape),
            self.days.design[span] @ vectors.coefficients,
        )

    def warnings(self, theta: Floats) -> list[WarningMessage]:
        quasi = (
            f"{self.model.likelihood} gives the Gaussian quasi likelihood of log e², not the "
            "likelihood of the returns. Do not rank it, or its criteria, against a true one."
        )
        warnings = [WarningMessage("quasi_likelihood", quasi)]
        zero = np.zeros(len(self.days.returns), dtype=bool)
        for coefficients in Vectors.of(self.layout, theta, self.days).coefficients:
            zero |= (self.days.design @ coefficients == self.days.returns[:, None]).any(axis=1)
        if zero.any():
            message = (
                f"The residual is zero on {zero.sum()} of the days, where log e² does not exist. "
                f"An offset of {self._offset:.3g} stands in for e² there, and the figures depend "
                "on it. The exact likelihood needs no offset."
            )
            warnings.append(WarningMessage("log_offset", message))
        return warnings

    def _state(self, theta: Floats, resolution: str, day: int, gaussians: Floats) -> KimState:
        seen = self.days.until(day)
        return KimState(
            theta,
            resolution,
            day,
            weights=gaussians[..., WEIGHT, None] * _WEIGHTS,
            log_variances=_nodes(gaussians[..., MEAN], gaussians[..., VARIANCE]),
            residuals=last_residuals(self.layout, theta, seen),
            past=last_returns(self.model, seen.returns),
            gaussians=gaussians,
        )

    def _parts(self, count: int) -> list[slice]:
        """Of a batch of so many vectors, each short enough to run between two polls."""
        size = max(_PAIRS_BETWEEN_POLLS // (len(self.days.returns) * self.model.regimes**2), 1)
        return [slice(first, first + size) for first in range(0, count, size)]

    def _run(
        self, vectors: Vectors, before: Floats, span: slice, *, history: bool = False
    ) -> tuple[Floats, Floats]:
        """Filter the n days of `span` from the states (B, K, FIELDS) before them.

        Gives the log densities (B, n), and the states: (B, n + 1, K, FIELDS) from `before` on with
        `history`, or else the last alone, (B, 1, K, FIELDS).
        """
        days = len(self.days.returns[span])
        densities = np.empty((len(before), days))
        states = np.empty((len(before), 1 + days * history, self.model.regimes, FIELDS))
        states[:, 0] = before
        kalman.run(self.days, vectors, self._rule, span.start, densities, states)
        return densities, states

    def _pairs(
        self, vectors: Vectors, before: Floats, span: slice
    ) -> tuple[Floats, Floats, Floats]:
        """Each pair's predicted weight, and its mean and variance of h: (B, n, K, K the day
        before).

        `before` (B, n, K, FIELDS) has the state before each day of `span`.
        """
        p = np.repeat(vectors.p[:, None], before.shape[1], axis=1)
        if vectors.slopes.size:
            for day, x in enumerate(self.days.switches[span]):
                p[:, day] = transitions_at(vectors.p, vectors.slopes, x)
        if self.days.stay_first and span.start == 0:
            p[:, :1] = np.eye(self.model.regimes)
        before = before[:, :, None]
        omega, rho, sigma = (
            values[:, None, :, None] for values in (vectors.omega, vectors.rho, vectors.sigma)
        )
        return (
            before[..., WEIGHT] * np.swapaxes(p, -1, -2),
            omega + rho * before[..., MEAN],
            rho**2 * before[..., VARIANCE] + sigma**2,
        )

    def _summary(self, theta: Floats, control: Control) -> Summary:
        """For one vector (rows, K)."""
        vector, whole = Vectors.of(self.layout, theta[None], self.days), slice(0, len(self.data))
        densities, states = self._run(vector, _before_sample(vector), whole, history=True)
        summary = Summary.blank(self.days.design @ vector.coefficients[0])
        summary.log_density[:], summary.filtered[:] = densities[0], states[0, 1:, :, WEIGHT]
        kalman.smooth(self.days, vector, summary.filtered, summary.smoothed)
        residuals = self.days.returns[:, None] - summary.means
        length = _PAIRS_IN_MEMORY // self.model.regimes**2
        for first in range(0, len(residuals), length):
            control.poll()
            days = slice(first, first + length)
            pairs = self._pairs(vector, states[:, :-1][:, days], days)
            predicted, mean, variance = (values[0] for values in pairs)
            below = ndtr(residuals[days, :, None, None] * np.exp(-_nodes(mean, variance) / 2))
            summary.predicted[days] = predicted.sum(axis=2)
            ahead = np.maximum(summary.predicted[days], np.finfo(float).tiny)
            shares = predicted / ahead[..., None]  # P(s[t-1] | s[t], the days before), as in Kim's
            summary.pairs[days] = (shares * summary.smoothed[days, :, None]).swapaxes(1, 2)
            summary.squares[days] = (predicted * np.exp(mean + variance / 2)).sum(axis=2)
            summary.below[days] = (predicted * (below @ _WEIGHTS)).sum(axis=2)
        return summary


def _before_sample(vectors: Vectors) -> Floats:
    """(B, K, FIELDS): h[0] has its regime's long-run mean and variance."""
    with np.errstate(all="ignore"):
        level, sd = vectors.long_run()
        return np.stack([vectors.start, level, sd**2], axis=-1)


def _nodes(mean: Floats, variance: Floats) -> Floats:
    """The Gauss-Hermite nodes of each Gaussian, on a new last axis."""
    return mean[..., None] + np.sqrt(variance)[..., None] * _NODES
