"""√h = omega + alpha max(e, 0) + gamma max(-e, 0) + beta √h (Zakoïan, 1994)."""

import math

import numpy as np

from core.arrays import Floats
from core.compute.jit import inline
from core.compute.simd.functions import maximum, reciprocal
from core.compute.simd.lanes import Lanes
from core.distributions.distribution import Distribution
from core.distributions.symmetric import Values
from core.families.garch.recursions.recursion import (
    Recursion,
    Shocks,
    positive_terms,
    shock_weight_terms,
)
from core.model.spec import Model
from core.model.terms import Term


class Tgarch(Recursion):
    title = "TGARCH"
    shock_terms = 2
    power = 0.5
    shocks_use_variance = False
    unit_shocks = (1.0, 0.0), (0.0, 1.0)

    @staticmethod
    @inline
    def inverse_sd(level: Lanes, a: Lanes, b: Lanes) -> Lanes:
        return reciprocal(level)

    @staticmethod
    @inline
    def level(sd: Lanes, a: Lanes, b: Lanes) -> Lanes:
        return sd

    @staticmethod
    @inline
    def shocks(e: Lanes, u: Lanes, level: Lanes, a: Lanes, b: Lanes) -> Shocks:
        return maximum(e, 0.0), maximum(-e, 0.0), e * 0.0

    @classmethod
    def terms(cls, model: Model) -> list[Term]:
        return positive_terms(model, power=0.5) + shock_weight_terms("gamma", model)

    def weights(self) -> tuple[Floats, ...]:
        return self.parameters["alpha"], self.parameters["gamma"]

    def presample(self, variance: float) -> tuple[Values, ...]:
        root = math.sqrt(variance)
        return root, root / 2, root / 2

    def persistence(self, distribution: Distribution) -> tuple[Floats, Floats]:
        # E(alpha u⁺ + gamma u⁻ + beta)², exact at order one. Above it, the sums over the lags stand
        # in, and each lag takes its share.
        (alpha, gamma), beta = self.weights(), self.betas()
        up, down, carried = alpha.sum(axis=-1), gamma.sum(axis=-1), beta.sum(axis=-1)
        negative = distribution.negative_square
        shock = up**2 * (1 - negative) + down**2 * negative
        shock = shock + carried * (up + down) * distribution.absolute_mean
        share = (alpha + gamma) / np.maximum(up + down, 1e-300)[..., None]
        return share * shock[..., None], beta * carried[..., None]
