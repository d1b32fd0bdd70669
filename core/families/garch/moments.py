"""Closed forms for the means and variances of the days ahead.

Given the regimes, the mean equation is linear in x = (1, the running sum, the lags of y, the lags
of e), and a recursion that is `linear_in_variance` is linear in its own lags w. So E[x x' 1{s = k}]
and E[w 1{s = k}] follow a linear recursion of their own. It holds for Klaassen's and Dueker's lags
too, because those are averaged with true conditional probabilities (Klaassen, 2002); Gray's are
not.
"""

import numpy as np

from core.arrays import Floats
from core.compute.control import Control
from core.families.garch.filter.offsets import ACTUAL_PATH, DUEKER, HAAS, KLAASSEN
from core.families.garch.filter.state import GarchState
from core.families.garch.recursions.regimes import lag_weights, recursion_types, shock_terms
from core.model.data import Data
from core.model.family import ForecastMoments
from core.model.layout import Layout

_ONE, _SUM, _LAGS = range(3)  # places in x


def forecast_moments(
    layout: Layout, rule: int, state: GarchState, future: Data, control: Control
) -> ForecastMoments:
    """See `Family.forecast_moments`. `rule` is what the family does with its lags."""
    has_mean, has_variance = _closed(layout, rule, state.theta)
    first, second = np.full((2, 2, len(future)), np.nan)
    if not has_mean:
        return ForecastMoments(first, second)
    system = _System(layout, rule, state.theta, has_variance)
    system.start(state, layout.transitions(state.theta, future, 0))
    with np.errstate(all="ignore"):
        for step in range(len(future)):
            control.checkpoint(step / len(future), "forecasting")
            if step:
                system.move(layout.transitions(state.theta, future, step))
            first[:, step], second[:, step] = system.advance(future[step : step + 1])
        variance = np.where(np.isfinite(second), second - first**2, np.inf)
    first[np.isnan(first)] = np.inf
    return ForecastMoments(first, variance if has_variance else np.full_like(first, np.nan))


def _closed(layout: Layout, rule: int, sample: Floats) -> tuple[bool, bool]:
    """Whether the mean has a closed form, and whether the variance has."""
    model, recursions = layout.model, recursion_types(layout.model)
    if model.in_mean:  # the mean is no longer linear in x
        return False, False
    own_lags, averaged = rule in (HAAS, ACTUAL_PATH), rule in (KLAASSEN, DUEKER)
    linear = all(recursion.linear_in_variance for recursion in recursions)
    if rule == HAAS and not all(recursion.symmetric for recursion in recursions):
        # One regime's e is another's shifted by the gap in their means, which moves E[e²; e < 0].
        means = sample[:, : layout.rows("omega").start]
        linear = linear and bool((means == means[:, :, :1]).all())
    lagless = model.arch == model.garch == 0
    return (
        own_lags or averaged or model.ma == 0,
        linear and (own_lags or ((averaged or lagless) and model.ma == 0)),
    )


class _System:
    """`x` (B, K, d, d) and `w` (B, K, R, lags) hold the expectations for a day in regime k.

    R counts the sets of lags: one, or in Haas's model one for each regime.
    """

    def __init__(self, layout: Layout, rule: int, sample: Floats, with_variance: bool) -> None:
        self.layout, self.sample, self.with_variance = layout, sample, with_variance
        model = self.model = layout.model
        regimes = np.arange(model.regimes)
        self.sets = model.regimes if rule == HAAS else 1
        self.set_of = regimes % self.sets  # the set that makes a day in regime k
        # The regime whose coefficients move set r on a day in regime k, (K, R).
        self.mover = np.tile(regimes, (model.regimes, 1)) if self.sets > 1 else regimes[:, None]
        self.size = _LAGS + model.ar + self.sets * model.ma
        self.residuals = _LAGS + model.ar + model.ma * np.arange(self.sets)  # where each set starts
        self.mean_rows = np.zeros((len(sample), model.regimes, self.size))
        self.mean_rows[:, :, _LAGS : _LAGS + model.ar] = self._by_regime("phi")
        for k, start in enumerate(self.residuals[self.set_of]):
            self.mean_rows[:, k, start : start + model.ma] = self._by_regime("psi")[:, k]
        self.orders = [model.garch] + [model.arch] * shock_terms(model)
        self.level_rows = lag_weights(layout, sample)
        # The recursion that moves each set of lags.
        types = recursion_types(model)[: self.sets]
        self.recursions = [kind(layout.of_regimes(sample, k)) for k, kind in enumerate(types)]
        self.negative_share = np.empty((len(sample), model.regimes))
        for k in range(model.regimes):
            self.negative_share[:, k] = layout.distribution(sample, k).negative_square

    def start(self, state: GarchState, transitions: Floats) -> None:
        """Set the expectations for the day after a filter's state."""
        count, components = state.weights.shape
        width = sum(self.orders)
        lags = state.lags[:, :, None]
        if self.sets > 1:  # then the components are the regimes, and each sees every set
            lags = np.repeat(state.lags[:, None], components, axis=1)
        lags = np.where(state.weights[:, :, None, None] > 0, lags, 0.0)
        x = np.zeros((count, components, self.size))
        x[:, :, _ONE] = 1.0
        x[:, :, _LAGS : _LAGS + self.model.ar] = state.past[:, None]
        residuals = lags[..., width : width + self.model.ma]
        x[:, :, _LAGS + self.model.ar :] = residuals.reshape(count, components, -1)
        joint = state.weights[:, :, None] * transitions[:, state.regimes]
        self.x = np.einsum("bck,bci,bcj->bkij", joint, x, x)
        self.w = np.einsum("bck,bcrl->bkrl", joint, lags[..., :width])

    def move(self, transitions: Floats) -> None:
        """From a day's regime to the next day's."""
        self.x, self.w = (np.einsum("bik,bi...->bk...", transitions, a) for a in (self.x, self.w))

    def advance(self, day: Data) -> tuple[Floats, Floats]:
        """Takes in one day. Gives E y and E sum, then E y² and E sum²."""
        rows = self.mean_rows
        rows[:, :, _ONE] = self._drive("mu", "b", day.columns(self.model.mean_regressors)[0])
        gaps = rows[:, :, None] - rows[:, self.mover]  # each set's e, less the day's shock
        shock = self._advance_variance(day, gaps) if self.with_variance else 0 * rows[:, :, _ONE]
        mean = np.einsum("bki,bki->", rows, self.x[:, :, _ONE])
        square = np.einsum("bki,bkij,bkj->", rows, self.x, rows) + shock.sum()
        step, struck = self._step(gaps)
        self.x = step @ self.x @ step.swapaxes(2, 3)
        self.x[:, :, struck[:, None], struck] += shock[:, :, None, None]
        total, count = self.x.sum(axis=(0, 1))[_SUM], len(self.sample)
        return np.array([mean, total[_ONE]]) / count, np.array([square, total[_SUM]]) / count

    def _advance_variance(self, day: Data, gaps: Floats) -> Floats:
        """Gives E[e² 1{s = k}], (B, K)."""
        drive = self._drive("omega", "c", day.columns(self.model.variance_regressors)[0])
        levels = self.x[:, :, _ONE, _ONE, None] * drive[:, self.mover]
        levels += (self.level_rows[:, self.mover] * self.w).sum(axis=3)
        variances = levels[:, np.arange(self.model.regimes), self.set_of]
        squares = variances[:, :, None] + np.einsum("bkri,bkij,bkrj->bkr", gaps, self.x, gaps)
        newest = np.zeros((len(self.orders), *levels.shape))
        newest[0] = levels
        for r, recursion in enumerate(self.recursions):
            shocks = recursion.expected_shocks(
                levels[..., r], squares[..., r], variances * self.negative_share
            )
            newest[1 : 1 + len(shocks), ..., r] = shocks
        self.w = np.roll(self.w, 1, axis=3)
        for values, order, stop in zip(newest, self.orders, np.cumsum(self.orders), strict=True):
            if order:
                self.w[..., stop - order] = values
        return variances * self.layout.single(self.sample, "g", absent=1.0)

    def _step(self, gaps: Floats) -> tuple[Floats, np.ndarray]:
        """The matrices (B, K, d, d) that move x, and the places in x that the shock enters."""
        step = np.tile(np.eye(self.size, k=-1), (*gaps.shape[:2], 1, 1))
        step[:, :, _ONE, _ONE] = 1.0
        step[:, :, _SUM] = self.mean_rows + np.eye(self.size)[_SUM]
        struck = [_SUM]
        if self.model.ar:
            step[:, :, _LAGS] = self.mean_rows
            struck.append(_LAGS)
        if self.model.ma:
            step[:, :, self.residuals] = gaps
            struck += self.residuals.tolist()
        return step, np.array(struck)

    def _drive(self, constant: str, slopes: str, x: Floats) -> Floats:
        return self.layout.single(self.sample, constant) + self._by_regime(slopes) @ x

    def _by_regime(self, group: str) -> Floats:
        """(B, K, lags)."""
        return self.layout.group(self.sample, group).swapaxes(1, 2)
