"""The region that bounds the estimation of a GARCH family, for whole batches."""

import numpy as np

from core.arrays import Floats
from core.families.garch.recursions.recursion import Recursion
from core.families.garch.recursions.regimes import (
    exponents,
    lag_weights,
    presample_lags,
    recursion_types,
    recursions_at,
)
from core.families.garch.stationarity.solvers import positivity_margins, regime_variances
from core.model.chain import stationary_probabilities
from core.model.layout import Layout
from core.model.stationarity import mean_margin, roots_margin

# The trapezoid rule in log |u| converges quickly, even for the log singularity at beta = 0.
_LOG_NODES = np.arange(-16.0, 8.0, 0.2)

Recursions = list[tuple[slice, Recursion]]


class GarchRegion:
    """`parallel` says that each regime runs its own recursion (Haas). Given the `regressors`
    (T, X) of the variance, the region also keeps the variance positive on each of those days."""

    def __init__(self, layout: Layout, parallel: bool, regressors: Floats | None = None) -> None:
        self.layout, self.model, self.parallel = layout, layout.model, parallel
        self.regressors = regressors
        types = recursion_types(self.model)
        self.logarithmic = [k for k, recursion in enumerate(types) if recursion.power == 0]
        self.linear = all(recursion.linear_in_variance for recursion in types)
        self.integrated = all(recursion.integrated for recursion in types)

    def __call__(self, theta: Floats) -> tuple[Floats, Floats]:
        """See `Family.region`."""
        recursions = recursions_at(self.layout, theta)
        margin, variances = np.ones(len(theta)), np.full((len(theta), self.model.regimes), np.nan)
        if self.linear or self.model.stationarity == "covariance":  # or it would not be read
            margin, variances = self._covariance(theta, recursions)
        if self.model.stationarity == "strict":
            margin = -np.tanh(self._lyapunov(theta, recursions[0][1]))
        elif self.model.stationarity == "none" or self.integrated:
            margin = np.ones(len(theta))
        margin = np.maximum(margin, 0.0) * mean_margin(self.layout, theta)
        for _, recursion in recursions:
            for of_one_regime in np.atleast_2d(recursion.margin()).T:
                margin *= of_one_regime
        if self.regressors is not None:
            margin *= self._positivity(theta, self.regressors)
        if self.layout.rows("g").stop:
            return margin, self.layout.single(theta, "g")
        unknown = ~np.isfinite(variances).all(axis=1) | (not self.linear)
        if unknown.any():
            variances[unknown] = self._first_variances(theta[unknown])
        return margin, variances

    def covariance(self, theta: Floats) -> tuple[Floats, Floats]:
        """A margin (B,) for covariance stationarity, and E[e² | regime] (B, K) or NaN."""
        return self._covariance(theta, recursions_at(self.layout, theta))

    def _covariance(self, theta: Floats, recursions: Recursions) -> tuple[Floats, Floats]:
        layout, model, size = self.layout, self.model, self.model.regimes
        if self.integrated:  # exactly on the edge, which rounding must not decide
            return np.zeros(len(theta)), np.full((len(theta), size), np.nan)
        shocks, carried = np.zeros((2, len(theta), max(model.arch, model.garch), size, size))
        each = [slice(i, i + 1) for i in range(size)]
        for earlier in [slice(0, size)] if layout.one_distribution else each:
            distribution = layout.distribution(theta, each[earlier.start])
            for regimes, recursion in recursions:
                alpha, beta = recursion.persistence(distribution)
                shocks[:, : alpha.shape[-1], earlier, regimes] = alpha.swapaxes(1, 2)[:, :, None]
                carried[:, : beta.shape[-1], earlier, regimes] = beta.swapaxes(1, 2)[:, :, None]
        margins, variances = np.empty(len(theta)), np.empty((len(theta), size))
        omega = np.ascontiguousarray(layout.single(theta, "omega"))
        p = np.ascontiguousarray(layout.group(theta, "p"))
        regime_variances(self.parallel, omega, shocks, carried, p, margins, variances)
        if self.logarithmic and model.garch:
            margins *= roots_margin(self._betas(theta)[..., self.logarithmic])
        return margins, variances

    def _betas(self, theta: Floats) -> Floats:
        """(B, garch, K)."""
        return lag_weights(self.layout, theta)[..., : self.model.garch].swapaxes(1, 2)

    def _presample(self, theta: Floats) -> Floats:
        return presample_lags(self.layout, theta, self.model.presample_variance or 1.0)

    def _positivity(self, theta: Floats, regressors: Floats) -> Floats:
        positive = [k for k in range(self.model.regimes) if k not in self.logarithmic]
        parts = self.layout.group(theta, "omega"), self.layout.group(theta, "c"), self._betas(theta)
        margins, levels = np.ones(len(theta)), self._presample(theta)[..., 0]
        for regimes in [[k] for k in positive] if self.parallel else [positive] * bool(positive):
            omega, slopes, beta = (np.ascontiguousarray(part[..., regimes]) for part in parts)
            start = np.ascontiguousarray(levels[:, regimes[0]])
            positivity_margins(omega, slopes, beta, regressors, start, margins)
        return margins

    def _first_variances(self, theta: Floats) -> Floats:
        """(B, K): the log of each regime's variance after lags at their pre-sample values."""
        model, before = self.model, self._presample(theta)
        counts = [model.garch] + [model.arch] * (before.shape[-1] - 1)
        lagged = lag_weights(self.layout, theta) * np.repeat(before, counts, axis=-1)
        level = self.layout.single(theta, "omega") + lagged.sum(axis=-1)
        powers = exponents(self.layout, theta)
        logs = np.log(np.maximum(level, 1e-300)) / np.where(powers == 0, 1.0, powers)
        return np.where(powers == 0, level, logs)

    def _lyapunov(self, theta: Floats, recursion: Recursion) -> Floats:
        """Σ π[i] p[i,k] E log(alpha[k] u² + beta[k]), u of regime i (Bauwens et al., A3)."""
        assert recursion.unit_shocks is not None
        u = np.concatenate([-np.exp(_LOG_NODES), np.exp(_LOG_NODES)])
        slope = sum(
            weight.sum(axis=-1)[..., None] * np.where(u < 0, fall, rise)
            for weight, rise, fall in zip(recursion.weights(), *recursion.unit_shocks, strict=True)
        )
        beta = recursion.betas().sum(axis=-1)[..., None]
        growth = np.log(np.maximum(slope * u**2 + beta, 1e-300))
        p, exponent = self.layout.group(theta, "p"), np.zeros(len(theta))
        for i, share in enumerate(stationary_probabilities(p).T):
            density = np.exp(self.layout.distribution(theta, slice(i, i + 1)).log_pdf(u))
            weights = np.broadcast_to(density * np.abs(u), (len(theta), len(u)))
            weights = weights / weights.sum(axis=1, keepdims=True)
            exponent += share * np.einsum("bk,bkn,bn->b", p[:, i], growth, weights)
        return exponent
