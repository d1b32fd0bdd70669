"""h^(δ/2) = omega + alpha (|e| - gamma e)^δ + beta h^(δ/2) (Ding, Granger and Engle, 1993).

The shock is alpha (1 - gamma)^δ |e|^δ after a rise and alpha (1 + gamma)^δ |e|^δ after a fall: two
shock terms without gamma, so that gamma may switch. Before the sample it is alpha times the
pre-sample variance to the power δ/2, whatever gamma is. A third term holds that, and is 0 later.
"""

import math

import numpy as np

from core.arrays import Floats
from core.compute.jit import inline
from core.compute.simd.functions import absolute, exp, log, where
from core.compute.simd.lanes import Lanes, fill
from core.distributions.distribution import Distribution
from core.distributions.symmetric import Values
from core.errors import InputError
from core.families.garch.recursions.recursion import (
    OMEGA_SPREAD,
    REGRESSOR_SHARE,
    Recursion,
    Shocks,
    omega_share,
    positive_terms,
)
from core.model.scale import Scale
from core.model.spec import Model
from core.model.terms import Prior, Term, lognormal, normal

# Daily estimates of delta lie between 1 and 2. Outside the bounds the powers lose their digits.
_DELTA_PRIOR = lognormal(1.5, 0.4, lower=0.3, upper=4.0)
# gamma is about 0 for currencies, and near its limit of 1 for equity indices.
_GAMMA_PRIOR = normal(0.3, 0.6, lower=-1.0, upper=1.0)
# The trapezoid rule in log |u|, which gives the persistence to about 1e-4.
_STEP = 0.4
_SIZES = np.exp(np.arange(-7.0, 6.0, _STEP))


class Aparch(Recursion):
    title = "APARCH"
    shock_terms = 3
    power = None
    shocks_use_variance = False
    lag_parameters = ("delta",)

    @staticmethod
    @inline
    def inverse_sd(level: Lanes, delta: Lanes, inverse_delta: Lanes) -> Lanes:
        return exp(-inverse_delta * log(level))

    @staticmethod
    @inline
    def level(sd: Lanes, delta: Lanes, inverse_delta: Lanes) -> Lanes:
        return exp(delta * log(sd))

    @staticmethod
    @inline
    def shocks(e: Lanes, u: Lanes, level: Lanes, delta: Lanes, inverse_delta: Lanes) -> Shocks:
        size, zero = exp(delta * log(absolute(e))), fill(e, 0.0)
        return where(e > 0.0, size, zero), where(e < 0.0, size, zero), zero

    @classmethod
    def check(cls, model: Model) -> None:
        if not model.arch:
            raise InputError(
                ("model", "variance", "arch"),
                "With no lagged shock, aparch has no use for delta. Set arch to 1 or more, or "
                "use garch.",
            )

    @classmethod
    def terms(cls, model: Model) -> list[Term]:
        """omega and c are in the returns' unit to the power delta, so their priors carry that
        unit."""

        def omega_prior(scale: Scale) -> Prior:
            spread, lower = scale.log_spread(OMEGA_SPREAD), scale.floor / scale.variance
            return lognormal(
                omega_share(model), spread, lower=lower, unit=math.sqrt(scale.variance)
            )

        def slope(name: str) -> Term:
            def prior(scale: Scale) -> Prior:
                sd = REGRESSOR_SHARE / scale.regressor_sd(name)
                return normal(0.0, sd, unit=math.sqrt(scale.variance))

            return Term(f"c_{name}", "c", prior, has_unit=True, unit_power="delta")

        def gamma(lag: int) -> Term:
            return Term(f"gamma{lag}", "gamma", lambda _: dict(_GAMMA_PRIOR), -1.0, 1.0)

        return [
            Term("omega", "omega", omega_prior, lower=0.0, has_unit=True, unit_power="delta"),
            *(term for term in positive_terms(model) if term.group in ("alpha", "beta")),
            *map(gamma, range(1, model.arch + 1)),
            *map(slope, model.variance_regressors),
            Term("delta", "delta", lambda _: dict(_DELTA_PRIOR), lower=0.0),
        ]

    def exponent(self) -> Values:
        return self.parameters.single("delta") / 2

    def constants(self, distribution: Distribution) -> tuple[Values, Values]:
        delta = self.parameters.single("delta")
        return delta, 1 / delta

    def weights(self) -> tuple[Floats, ...]:
        alpha, gamma, delta = (self.parameters[group] for group in ("alpha", "gamma", "delta"))
        return alpha * (1 - gamma) ** delta, alpha * (1 + gamma) ** delta, alpha

    def presample(self, variance: float) -> tuple[Values, ...]:
        level = variance ** self.exponent()
        return level, 0.0, 0.0, level

    def persistence(self, distribution: Distribution) -> tuple[Floats, Floats]:
        """E (w |u|^δ + beta)^(2/δ), with w that of u's side, which is exact at order one. Above it,
        the sums over the lags stand in, and each lag takes its share."""
        (rise, fall, _), beta, delta = self.weights(), self.betas(), self.parameters["delta"]
        total = beta.sum(axis=-1, keepdims=True)
        carried, negative = total ** (2 / delta), np.expand_dims(distribution.negative_square, -1)
        shock, powers = np.zeros_like(carried), _SIZES**delta
        for sign, weights, square in ((1, rise, 1 - negative), (-1, fall, negative)):
            weight = weights.sum(axis=-1, keepdims=True)
            # The term in u² has a known mean. What is left falls fast enough for any tail.
            leading = weight ** (2 / delta)
            rest = (weight * powers + total) ** (2 / delta) - carried - leading * _SIZES**2
            mass = np.exp(distribution[..., None].log_pdf(sign * _SIZES)) * _SIZES * _STEP
            shock += leading * square + (rest * mass).sum(axis=-1, keepdims=True)
        both = rise + fall
        shares = both / np.maximum(both.sum(axis=-1, keepdims=True), 1e-300)
        return shares * shock, beta / np.maximum(total, 1e-300) * carried
