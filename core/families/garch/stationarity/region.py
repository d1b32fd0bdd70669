"""The region that bounds the estimation of a GARCH family, for whole batches."""

import numpy as np

from core.arrays import Floats
from core.distributions import DISTRIBUTIONS
from core.families.garch.recursions import RECURSIONS
from core.families.garch.stationarity.solvers import (
    positivity_margins,
    regime_variances,
    root_margins,
)
from core.model.chain import stationary_probabilities
from core.model.layout import Layout

# The trapezoid rule in log |u| converges quickly, even for the log singularity at beta = 0.
_LOG_NODES = np.arange(-16.0, 8.0, 0.2)


def roots_margin(coefficients: Floats) -> Floats:
    """(B,), positive where each regime's autoregression (B, lags, K) is stationary."""
    margins = np.ones(len(coefficients))
    root_margins(np.ascontiguousarray(coefficients), margins)
    return margins


def mean_margin(layout: Layout, theta: Floats) -> Floats | float:
    """Positive where each regime's AR and MA roots lie outside the unit circle, if asked."""
    margin: Floats | float = 1.0
    if layout.model.stationarity != "none":
        for group, sign in (("phi", 1), ("psi", -1)):
            if layout.rows(group).stop:
                margin = margin * roots_margin(sign * layout.group(theta, group))
    return margin


class GarchRegion:
    """`parallel` says that each regime runs its own recursion (Haas). Given the `regressors`
    (T, X) of the variance, the region also keeps the variance positive on each of those days."""

    def __init__(self, layout: Layout, parallel: bool, regressors: Floats | None = None) -> None:
        self.layout, self.model, self.parallel = layout, layout.model, parallel
        self.regressors = regressors
        self.recursions = [RECURSIONS[name] for name in self.model.recursions]
        self.laws = [DISTRIBUTIONS[name] for name in self.model.distributions]
        self.plain = set(self.model.recursions) == {"garch"}
        self.logarithmic = [
            k for k, recursion in enumerate(self.recursions) if recursion.power == 0
        ]
        self.linear = all(recursion.power == 1 for recursion in self.recursions)

    def __call__(self, theta: Floats) -> tuple[Floats, Floats]:
        """See `Family.region`."""
        margin, variances = self.covariance(theta)
        if self.model.stationarity == "strict":
            margin = -np.tanh(self._lyapunov(theta))
        elif self.model.stationarity == "none":
            margin = np.ones(len(theta))
        margin = np.maximum(margin, 0.0) * mean_margin(self.layout, theta)
        if not self.plain:
            alpha, gamma, _ = self._coefficients(theta)
            for k, recursion in enumerate(self.recursions):
                margin *= recursion.margin(alpha[..., k], gamma[..., k])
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
        layout, model, size = self.layout, self.model, self.model.regimes
        alpha, gamma, beta = self._coefficients(theta)
        shocks, carried = np.zeros((2, len(theta), max(model.arch, model.garch), size, size))
        if self.plain:
            shocks[:, : model.arch], carried[:, : model.garch] = alpha[:, :, None], beta[:, :, None]
        else:
            nu, xi = layout.single(theta, "nu"), layout.single(theta, "xi")
            for i, law in enumerate(self.laws):
                for k, recursion in enumerate(self.recursions):
                    shocks[:, : model.arch, i, k], carried[:, : model.garch, i, k] = (
                        recursion.persistence(
                            alpha[..., k], gamma[..., k], beta[..., k], (law, nu[:, i], xi[:, i])
                        )
                    )
        margins, variances = np.empty(len(theta)), np.empty((len(theta), size))
        omega = np.ascontiguousarray(layout.single(theta, "omega"))
        p = np.ascontiguousarray(layout.group(theta, "p"))
        regime_variances(self.parallel, omega, shocks, carried, p, margins, variances)
        if self.logarithmic and model.garch:
            margins *= roots_margin(beta[..., self.logarithmic])
        return margins, variances

    def _positivity(self, theta: Floats, regressors: Floats) -> Floats:
        positive = [k for k in range(self.model.regimes) if k not in self.logarithmic]
        margins = np.ones(len(theta))
        for regimes in [[k] for k in positive] if self.parallel else [positive] * bool(positive):
            start = self.recursions[regimes[0]].presample(self.model.presample_variance or 1.0)[0]
            omega, slopes, beta = (
                np.ascontiguousarray(self.layout.group(theta, group)[..., regimes])
                for group in ("omega", "c", "beta")
            )
            positivity_margins(omega, slopes, beta, regressors, start, margins)
        return margins

    def _coefficients(self, theta: Floats) -> tuple[Floats, Floats, Floats]:
        alpha, gamma, beta = (self.layout.group(theta, g) for g in ("alpha", "gamma", "beta"))
        return alpha, gamma if gamma.size else np.zeros_like(alpha), beta

    def _first_variances(self, theta: Floats) -> Floats:
        """The log of each regime's variance after lags at their pre-sample values."""
        alpha, gamma, beta = (values.sum(axis=1) for values in self._coefficients(theta))
        omega = self.layout.single(theta, "omega")
        logs = np.empty_like(omega)
        for k, recursion in enumerate(self.recursions):
            level, first, second = recursion.presample(self.model.presample_variance or 1.0)
            level = omega[:, k] + alpha[:, k] * first + gamma[:, k] * second + beta[:, k] * level
            logs[:, k] = (
                np.log(np.maximum(level, 1e-300)) / recursion.power if recursion.power else level
            )
        return logs

    def _lyapunov(self, theta: Floats) -> Floats:
        """Σ π[i] p[i,k] E log(alpha[k] u² + beta[k]), u of regime i (Bauwens et al., A3)."""
        alpha, gamma, beta = (values.sum(axis=1)[..., None] for values in self._coefficients(theta))
        u = np.concatenate([-np.exp(_LOG_NODES), np.exp(_LOG_NODES)])
        growth = np.log(np.maximum((alpha + gamma * (u < 0)) * u**2 + beta, 1e-300))
        p = self.layout.group(theta, "p")
        nu, xi = (self.layout.single(theta, group)[..., None] for group in ("nu", "xi"))
        exponent = np.zeros(len(theta))
        for i, (law, share) in enumerate(
            zip(self.laws, stationary_probabilities(p).T, strict=True)
        ):
            weights = np.exp(law.log_pdf(u, nu[:, i], xi[:, i])) * np.abs(u)
            weights /= weights.sum(axis=1, keepdims=True)
            exponent += share * np.einsum("bk,bkn,bn->b", p[:, i], growth, weights)
        return exponent
