"""The four approximations of Billio and Cavicchioli (2013), with their quasi likelihood.

Their log densities are those of log e². What concerns the return itself (its volatility, PIT and
predictive distribution) takes h as Gaussian in each pair of regimes, with the filter's mean and
variance.
"""

import math

import numpy as np
from scipy.special import ndtr

from core.arrays import Floats
from core.compute.control import Control
from core.compute.parallel import map_blocks
from core.errors import WarningMessage
from core.families.sv.filter import kalman
from core.families.sv.filter.inputs import Days, Vectors
from core.families.sv.filter.kalman import MEAN, VARIANCE, WEIGHT
from core.families.sv.filter.state import SvState, last_returns
from core.families.sv.filter.summary import Summary, average, mixture
from core.model.chain import transitions_at
from core.model.data import Data
from core.model.filter import Filter, Predictive, Trace
from core.model.layout import Layout

# Whether the day's return updates the state that is carried, and the weights that collapse it.
RULES = {"kim1": (True, True), "kim2": (False, True), "kim3": (True, False), "kim4": (False, False)}
_OFFSET = 1e-4  # of the pre-sample variance: a zero is read as a hundredth of an sd
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(24)
_WEIGHTS /= _WEIGHTS.sum()
_PAIRS_BETWEEN_POLLS = 5_000_000
_PAIRS_IN_MEMORY = 40_000


class KimFilter(Filter[SvState]):
    quasi = True

    def __init__(self, layout: Layout, data: Data) -> None:
        self.layout, self.model, self.data = layout, layout.model, data
        self.days = Days.of(self.model, data)
        self._offset = _OFFSET * (self.model.presample_variance or 1.0)
        self._rule = kalman.Collapse(*RULES[self.model.likelihood], math.log(self._offset))

    def cost(self, resolution: str) -> float:
        return 25.0 + 10.0 * self.model.regimes**2

    def log_likelihood(
        self, theta: Floats, resolution: str, control: Control, *, fast: bool = False
    ) -> Floats:
        totals = np.empty(len(theta))
        for part in self._parts(len(theta)):
            totals[part] = self.log_densities(theta[part], resolution, control).sum(axis=1)
        return totals

    def log_densities(self, theta: Floats, resolution: str, control: Control) -> Floats:
        densities = np.empty((len(theta), len(self.days.returns)))
        for part in self._parts(len(theta)):
            control.poll()

            def work(share: slice, part: slice = part) -> None:
                densities[part][share] = self._run(theta[part][share], history=False)[1]

            map_blocks(work, len(theta[part]), 1, control)
        return np.where(np.isfinite(densities), densities, -np.inf)

    def trace(self, theta: Floats, resolution: str, control: Control) -> Trace:
        summaries = (self._summary(vector, control) for vector in theta)
        return average(summaries, self.model.presample_mean or 0.0)

    def start(self, theta: Floats, resolution: str) -> SvState:
        nodes = np.empty((len(theta), self.model.regimes, 0))
        return SvState(theta, resolution, 0, nodes, nodes, last_returns(self.model, np.empty(0)))

    def advance(self, state: SvState, days: int, control: Control) -> SvState:
        shorter = type(self)(self.layout, self.data[: state.day + days])
        return shorter._last_state(state.theta, state.resolution, control)

    def predict(self, state: SvState, days: int, control: Control) -> Predictive:
        shorter = type(self)(self.layout, self.data[: state.day + days])
        return shorter._predictive(state.theta, state.resolution, state.day, control)

    def _predictive(
        self, theta: Floats, resolution: str, start: int, control: Control
    ) -> Predictive:
        weights, log_variances, means = [], [], []
        for one in theta:
            control.poll()
            vector, _, states = self._run(one[None], history=True)
            predicted, mean, variance = self._pairs(vector, states[0], slice(start, None))
            shape = (len(predicted), self.model.regimes, self.model.regimes * len(_NODES))
            weights.append((predicted[..., None] * _WEIGHTS).reshape(shape))
            log_variances.append(_nodes(mean, variance).reshape(shape))
            means.append(self.days.design[start:] @ vector.coefficients[0])
        return mixture(np.array(weights), np.array(log_variances), np.array(means))

    def _last_state(self, theta: Floats, resolution: str, control: Control) -> SvState:
        ends = []
        for part in self._parts(len(theta)):
            control.poll()
            ends.append(self._run(theta[part], history=False)[2][:, 0])
        last = np.concatenate(ends)
        weights = last[..., WEIGHT, None] * _WEIGHTS
        nodes = _nodes(last[..., MEAN], last[..., VARIANCE])
        past = last_returns(self.model, self.days.returns)
        return SvState(theta, resolution, len(self.data), weights, nodes, past)

    def warnings(self, theta: Floats) -> list[WarningMessage]:
        quasi = (
            f"{self.model.likelihood} gives the Gaussian quasi likelihood of log e², not the "
            "likelihood of the returns. Do not rank it, or its criteria, against a true one."
        )
        warnings, zero = (
            [WarningMessage("quasi_likelihood", quasi)],
            np.zeros(len(self.days.returns), bool),
        )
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

    def _parts(self, count: int) -> list[slice]:
        size = max(_PAIRS_BETWEEN_POLLS // (len(self.days.returns) * self.model.regimes**2), 1)
        return [slice(first, first + size) for first in range(0, count, size)]

    def _run(self, theta: Floats, *, history: bool) -> tuple[Vectors, Floats, Floats]:
        """The log densities (B, T), and the states: every day's from the start, or the last."""
        vectors, days = Vectors.of(self.layout, theta, self.days), len(self.days.returns)
        densities = np.empty((len(theta), days))
        states = np.empty((len(theta), 1 + days * history, self.model.regimes, 3))
        with np.errstate(all="ignore"):
            level, sd = vectors.long_run()
            states[:, 0] = np.stack([vectors.start, level, sd**2], axis=-1)
        kalman.run(self.days, vectors, self._rule, densities, states)
        return vectors, densities, states

    def _pairs(self, vector: Vectors, states: Floats, days: slice) -> tuple[Floats, Floats, Floats]:
        """Each pair's predicted weight, and mean and variance of h: (n, K, K before)."""
        before, p, slopes = states[:-1][days, None], vector.p[0], vector.slopes[0]
        if slopes.size:
            p = np.array([transitions_at(p, slopes, x) for x in self.days.switches[days]])
        if self.days.stay_first and days.start == 0:
            p = np.broadcast_to(p, (len(before), *p.shape[-2:])).copy()
            p[0] = np.eye(self.model.regimes)
        omega, rho, sigma = (
            values[0, :, None] for values in (vector.omega, vector.rho, vector.sigma)
        )
        return (
            before[..., WEIGHT] * np.swapaxes(p, -1, -2),
            omega + rho * before[..., MEAN],
            rho**2 * before[..., VARIANCE] + sigma**2,
        )

    def _summary(self, theta: Floats, control: Control) -> Summary:
        vector, densities, states = self._run(theta[None], history=True)
        summary = Summary.blank(self.days.design @ vector.coefficients[0])
        summary.log_density[:], summary.filtered[:] = densities[0], states[0, 1:, :, WEIGHT]
        kalman.smooth(self.days, vector, summary.filtered, summary.smoothed)
        residuals = self.days.returns[:, None] - summary.means
        length = _PAIRS_IN_MEMORY // self.model.regimes**2
        for first in range(0, len(residuals), length):
            control.poll()
            days = slice(first, first + length)
            predicted, mean, variance = self._pairs(vector, states[0], days)
            below = ndtr(residuals[days, :, None, None] * np.exp(-_nodes(mean, variance) / 2))
            summary.predicted[days] = predicted.sum(axis=2)
            summary.squares[days] = (predicted * np.exp(mean + variance / 2)).sum(axis=2)
            summary.below[days] = (predicted * (below @ _WEIGHTS)).sum(axis=2)
        return summary


def _nodes(mean: Floats, variance: Floats) -> Floats:
    return mean[..., None] + np.sqrt(variance)[..., None] * _NODES
