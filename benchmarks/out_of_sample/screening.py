"""A quick stand-in for MCMC, to compare many models and to estimate their priors.

A window is divided by its sd, so that one prior serves all. Its posterior is an importance sample
around the mode, and forecasts use that sample's mean. This takes some 20 ms, and suits only a
posterior with one mode.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from benchmarks.out_of_sample.panels import REFIT_EVERY, WINDOW
from benchmarks.out_of_sample.scores import FAR_TAIL, TAIL
from core.arrays import Floats
from core.compute.control import Control
from core.families import build
from core.model.data import Data
from core.model.empirical_prior import beta_with
from core.model.filter import Filter
from core.model.priors import resolve_prior
from core.model.scale import Scale
from core.model.space import Space
from core.model.terms import Prior
from core.risk.mixture import Mixture

_CONTROL = Control()
_STEP = 1e-5  # of a forward difference
_MOST_ITERATIONS, _LEAST_GAIN, _LONGEST_MOVE = 40, 0.02, 1.5
_STEP_SHARES = np.array([[0], [0.002], [0.01], [0.05], [0.2], [0.5], [1], [2]])  # a line search
_FRESH_CURVATURE = (0, 3)  # the iterations that take it from the daily scores, in place of BFGS
_PAIRS, _WIDENING = 96, 1.1  # antithetic draws, from a normal a little wider than Laplace's
_FEWEST_INSIDE = 5  # with fewer stationary draws the cut would leave no sample, so it is skipped


class Screen:
    """A model under priors for returns with an sd of 1. Those left out are the weak defaults."""

    def __init__(self, model: Mapping[str, Any], prior: Mapping[str, Prior]) -> None:
        self.model, rng = model, np.random.default_rng(0)
        self.family = build({**model, "presample": {"mean": 0.0, "variance": 1.0}})
        noise = rng.normal(size=WINDOW)
        unit = Data((noise - noise.mean()) / noise.std())
        self.prior = resolve_prior(self.family.layout, unit, prior)
        self.space = Space(self.family.layout, self.prior)
        z = self.space.draw(2000, rng)
        self._start, self._precision = np.median(z, axis=0), np.diag(1 / z.var(axis=0))
        half = rng.normal(size=(_PAIRS, self.space.dimension))
        half = half @ np.linalg.inv(np.linalg.cholesky(half.T @ half / _PAIRS)).T
        self._normals = np.concatenate([half, -half])

    def forecasts(self, returns: Floats, window: int = WINDOW) -> Floats:
        """(days after the first `WINDOW`, 3): VaR and ES at 97.5%, and VaR at 99%."""
        parts = []
        for day in range(WINDOW, len(returns), REFIT_EVERY):
            sd = self._sd(returns[day - window : day])
            y = returns[day - window : day + REFIT_EVERY] / sd
            z, weights = self._posterior(y[:window])
            theta, seen = self.space.decode((weights @ z)[None])[0], self.family.filter(Data(y))
            state = seen.state_after(theta, "exact", window, _CONTROL)
            mixture = Mixture(self.family, theta, seen.predict(state, len(y) - window, _CONTROL))
            risks = *mixture.risk(1 - TAIL), mixture.risk(1 - FAR_TAIL)[0]
            parts.append(sd * np.column_stack(risks))
        return np.concatenate(parts)

    def reestimated(self, windows: Sequence[Floats]) -> "Screen":
        """A step of empirical Bayes: each prior takes the moments of the pooled posteriors."""
        samples = [self._posterior(y / self._sd(y)) for y in windows]
        z, weights = map(np.concatenate, zip(*samples, strict=True))
        prior = {name: dict(x) for name, x in self.prior.items()}
        stays = []
        for scalar, draws in zip(self.space.scalars, self.space.values(z).T, strict=True):
            x = np.log(draws) if scalar.marginal.kind == "lognormal" else draws
            mean = float(np.average(x, weights=weights))
            sd = math.sqrt(np.average((x - mean) ** 2, weights=weights))
            if scalar.rest:
                stays.append(beta_with(mean, sd))
            elif scalar.marginal.kind == "beta":
                prior[scalar.name] |= beta_with(mean, sd)
            else:
                prior[scalar.name] |= {"mean": mean, "sd": sd}
        if stays:
            first, second = stays
            prior["p"]["concentration"] = [[first["a"], first["b"]], [second["b"], second["a"]]]
        return Screen(self.model, prior)

    def _sd(self, returns: Floats) -> float:
        return math.sqrt(Scale(self.family.model, Data(returns)).variance)

    def _log_posterior(self, seen: Filter, z: Floats, fast: bool) -> Floats:
        theta, log_prior = self.space.decode(z)
        values = seen.log_likelihood(theta, "exact", _CONTROL, fast=fast) + log_prior
        return np.where(np.isnan(values), -np.inf, values)

    def _posterior(self, y: Floats) -> tuple[Floats, Floats]:
        """Points z, and weights that sum to one, truncated as in Ionides (2008)."""
        seen = self.family.filter(Data(y))
        mode, curvature = self._mode(seen)
        z = mode + _WIDENING * self._normals @ np.linalg.cholesky(np.linalg.inv(curvature)).T
        logs = self._log_posterior(seen, z, fast=True) + (self._normals**2).sum(axis=1) / 2
        inside = self.family.region(self.space.decode(z)[0])[0] > 0
        if inside.sum() > _FEWEST_INSIDE:
            logs[~inside] = -np.inf
        weights = np.exp(logs - logs.max())
        weights = np.minimum(weights, weights.mean() * math.sqrt(len(weights)) / 2)
        return z, weights / weights.sum()

    def _mode(self, seen: Filter) -> tuple[Floats, Floats]:
        """By BFGS, with its estimate of minus the Hessian."""
        z, size = self._start, self.space.dimension
        steps, curvature = _STEP * np.eye(size + 1, size, -1), self._precision
        slope, move = np.zeros((2, size))
        for iteration in range(_MOST_ITERATIONS):
            values = self._log_posterior(seen, z + steps, fast=False)
            before, slope = slope, (values[1:] - values[0]) / _STEP
            if not np.isfinite(slope).all():
                break
            if iteration in _FRESH_CURVATURE:
                daily = seen.log_densities(self.space.decode(z + steps)[0], "exact", _CONTROL)
                scores = (daily[1:] - daily[0]) / _STEP
                curvature = scores @ scores.T + self._precision
            elif (change := before - slope) @ move > 0:
                expected = curvature @ move
                curvature = curvature + np.outer(change, change) / (change @ move)
                curvature -= np.outer(expected, expected) / (expected @ move)
            direction = np.linalg.solve(curvature, slope)
            moves = _STEP_SHARES * direction / max(1, np.abs(direction).max() / _LONGEST_MOVE)
            if direction @ slope < _LEAST_GAIN:
                break
            move = moves[self._log_posterior(seen, z + moves, fast=True).argmax()]
            if not move.any():
                break
            z = z + move
        return z, curvature
