"""Closed forms for the days ahead: regime probabilities, means and variances.

Given the regimes, the mean equation is linear in x = (1, the running sum, the lags of y, the lags
of e), and the `garch` and `gjr` recursions are linear in their own lags w. So E[x x' 1{s = k}] and
E[w 1{s = k}] follow a linear recursion of their own. It holds for Klaassen's and Dueker's lags too,
because those are averaged with true conditional probabilities (Klaassen, 2002); Gray's are not.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from core.arrays import Floats
from core.compute.control import Control
from core.families.garch.filter.branch import ACTUAL_PATH, DUEKER, HAAS, KLAASSEN
from core.families.garch.filter.filter import Origin
from core.families.garch.recursions import RECURSIONS
from core.model.chain import transitions_at
from core.model.data import Data
from core.model.family import Family

_ONE, _SUM, _LAGS = range(3)  # places in x


@dataclass(frozen=True)
class Moments:
    """Arrays (2, steps): of each day's return, then of the sum up to it."""

    mean: Floats
    variance: Floats


def regime_probabilities(family: Family, sample: Floats, tomorrow: Floats, future: Data) -> Floats:
    """(steps, K), averaged over the vectors, from each one's probabilities (B, K) for step 1."""
    rows = [tomorrow.mean(axis=0)]
    for step in range(1, len(future)):
        tomorrow = np.einsum("bi,bik->bk", tomorrow, _transitions(family, sample, future, step))
        rows.append(tomorrow.mean(axis=0))
    return np.array(rows)


def steps_with_variance(family: Family, sample: Floats) -> int | None:
    """How many steps have a finite variance; None if all do.

    A log variance multiplies h by exp(alpha |u| + gamma u), whose mean is infinite when u has a
    tail heavier than exponential (Nelson, 1991).
    """
    model, layout = family.model, family.layout
    logarithmic = np.array([RECURSIONS[name].power == 0 for name in model.recursions])
    if not (logarithmic.any() and model.arch):
        return None
    heavy = np.zeros(len(sample), dtype=bool)
    for regime in range(model.regimes):
        law, nu, _ = family.innovation(sample, regime)
        heavy |= law.base.heavy_tailed(nu)
    push = layout.group(sample, "alpha") + np.abs(layout.group(sample, "gamma"))
    lags = np.flatnonzero((push[heavy][:, :, logarithmic] > 0).any(axis=(0, 2)))
    return int(lags[0]) + 1 if lags.size else None


def closed_moments(
    family: Family,
    sample: Floats,
    data: Data,
    origin: Any,
    tomorrow: Floats,
    future: Data,
    control: Control,
) -> Moments:
    """Averaged over the vectors. NaN where there is no closed form, and inf where it overflows."""
    has_mean, has_variance = _closed(family, sample, origin)
    first, second = np.full((2, 2, len(future)), np.nan)
    if not has_mean:
        return Moments(first, second)
    system = _System(family, sample, has_variance)
    if isinstance(origin, Origin):
        system.start_from_lags(origin, _transitions(family, sample, future, 0))
    else:
        system.start_from_returns(data, tomorrow)
    with np.errstate(all="ignore"):
        for step in range(len(future)):
            control.checkpoint(step / len(future), "forecasting")
            if step:
                system.move(_transitions(family, sample, future, step))
            first[:, step], second[:, step] = system.advance(future[step : step + 1])
        variance = np.where(np.isfinite(second), second - first**2, np.inf)
    first[np.isnan(first)] = np.inf
    return Moments(first, variance if has_variance else np.full_like(first, np.nan))


def _closed(family: Family, sample: Floats, origin: Any) -> tuple[bool, bool]:
    """Whether the mean has a closed form, and whether the variance has."""
    model = family.model
    if not isinstance(origin, Origin):
        return model.ma == 0, False
    rule = _rule(family)
    own_lags, averaged = rule in (HAAS, ACTUAL_PATH), rule in (KLAASSEN, DUEKER)
    recursions = [RECURSIONS[name] for name in model.recursions]
    linear = all(recursion.power == 1 for recursion in recursions)
    if rule == HAAS and any(recursion.asymmetric for recursion in recursions):
        # One regime's e is another's shifted by the gap in their means, which moves E[e²; e < 0].
        means = sample[:, : family.layout.rows("omega").start]
        linear = linear and bool((means == means[:, :, :1]).all())
    lagless = model.arch == model.garch == 0
    return (
        own_lags or averaged or model.ma == 0,
        linear and (own_lags or ((averaged or lagless) and model.ma == 0)),
    )


def _rule(family: Any) -> int:
    return getattr(family, "rule", ACTUAL_PATH) if family.model.regimes > 1 else ACTUAL_PATH


def _transitions(family: Family, sample: Floats, future: Data, step: int) -> Floats:
    x = future[step : step + 1].columns(family.model.transition_regressors)[0]
    return transitions_at(family.layout.group(sample, "p"), family.layout.group(sample, "d"), x)


class _System:
    """`x` (B, K, d, d) and `w` (B, K, R, lags) hold the expectations for a day in regime k.

    R counts the sets of lags: one, or in Haas's model one for each regime.
    """

    def __init__(self, family: Family, sample: Floats, with_variance: bool) -> None:
        self.family, self.sample, self.with_variance = family, sample, with_variance
        model = self.model = family.model
        regimes = np.arange(model.regimes)
        self.sets = model.regimes if _rule(family) == HAAS else 1
        self.own = regimes % self.sets  # the set that makes a day in regime k
        # The regime whose coefficients move set r on a day in regime k, (K, R).
        self.mover = np.tile(regimes, (model.regimes, 1)) if self.sets > 1 else regimes[:, None]
        self.size = _LAGS + model.ar + self.sets * model.ma
        self.residuals = _LAGS + model.ar + model.ma * np.arange(self.sets)  # where each set starts
        self.mean_rows = np.zeros((len(sample), model.regimes, self.size))
        self.mean_rows[:, :, _LAGS : _LAGS + model.ar] = self._by_regime("phi")
        for k, start in enumerate(self.residuals[self.own]):
            self.mean_rows[:, k, start : start + model.ma] = self._by_regime("psi")[:, k]
        groups = [self._by_regime(group) for group in ("beta", "alpha", "gamma")]
        self.orders = [group.shape[2] for group in groups]
        self.level_rows = np.concatenate(groups, axis=2)
        self.negative_share = np.empty((len(sample), model.regimes))
        for k in range(model.regimes):
            law, nu, xi = family.innovation(sample, k)
            self.negative_share[:, k] = law.negative_square(nu, xi)

    def start_from_returns(self, data: Data, tomorrow: Floats) -> None:
        before = np.full(self.model.ar, self.model.presample_mean)
        x = np.r_[1.0, 0.0, np.r_[data.returns[::-1], before][: self.model.ar]]
        self.x = tomorrow[:, :, None, None] * np.outer(x, x)
        self.w = np.zeros((*tomorrow.shape, 1, sum(self.orders)))

    def start_from_lags(self, origin: Origin, transitions: Floats) -> None:
        count, components = origin.weights.shape
        width = sum(self.orders)
        lags = origin.lags[:, :, None]
        if self.sets > 1:  # then the components are the regimes, and each sees every set
            lags = np.repeat(origin.lags[:, None], components, axis=1)
        lags = np.where(origin.weights[:, :, None, None] > 0, lags, 0.0)
        x = np.zeros((count, components, self.size))
        x[:, :, _ONE] = 1.0
        x[:, :, _LAGS : _LAGS + self.model.ar] = origin.past[:, None]
        residuals = lags[..., width : width + self.model.ma]
        x[:, :, _LAGS + self.model.ar :] = residuals.reshape(count, components, -1)
        joint = origin.weights[:, :, None] * transitions[:, origin.regimes]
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
        own = levels[:, np.arange(self.model.regimes), self.own]
        squares = own[:, :, None] + np.einsum("bkri,bkij,bkrj->bkr", gaps, self.x, gaps)
        newest = levels, squares, (own * self.negative_share)[:, :, None]
        self.w = np.roll(self.w, 1, axis=3)
        for values, order, stop in zip(newest, self.orders, np.cumsum(self.orders), strict=True):
            if order:
                self.w[..., stop - order] = values
        return own * self.family.layout.single(self.sample, "g")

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
        return self.family.layout.single(self.sample, constant) + self._by_regime(slopes) @ x

    def _by_regime(self, group: str) -> Floats:
        """(B, K, lags)."""
        return self.family.layout.group(self.sample, group).swapaxes(1, 2)
