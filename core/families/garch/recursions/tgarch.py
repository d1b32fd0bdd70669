"""√h = omega + alpha max(e, 0) + gamma max(-e, 0) + beta √h (Zakoïan, 1994)."""

import math

import numpy as np

from core.arrays import Floats
from core.compute.jit import inline
from core.compute.simd.functions import maximum
from core.compute.simd.lanes import Lanes
from core.families.garch.recursions.recursion import Innovation, Recursion, shock_terms
from core.model.spec import Model
from core.model.terms import Term

CODE = 2


@inline
def shocks(e: Lanes) -> tuple[Lanes, Lanes]:
    return maximum(e, 0.0), maximum(-e, 0.0)


class Tgarch(Recursion):
    name, code, power = "tgarch", CODE, 0.5

    def terms(self, model: Model) -> list[Term]:
        return super().terms(model) + shock_terms("gamma", model)

    def presample(self, variance: float) -> tuple[float, float, float]:
        root = math.sqrt(variance)
        return root, root / 2, root / 2

    def persistence(
        self, alpha: Floats, gamma: Floats, beta: Floats, innovation: Innovation
    ) -> tuple[Floats, Floats]:
        # E(alpha u⁺ + gamma u⁻ + beta)², exact at order one. Above it, the sums over the lags stand
        # in, and each lag takes its share.
        law, nu, xi = innovation
        up, down, carried = alpha.sum(axis=1), gamma.sum(axis=1), beta.sum(axis=1)
        negative = law.negative_square(nu, xi)
        shock = up**2 * (1 - negative) + down**2 * negative
        shock = shock + carried * (up + down) * law.absolute_mean(nu, xi)
        share = (alpha + gamma) / np.maximum(up + down, 1e-300)[:, None]
        return share * shock[:, None], beta * carried[:, None]
