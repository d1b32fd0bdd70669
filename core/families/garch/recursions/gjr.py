"""h = omega + (alpha + gamma [e < 0]) e² + beta h (Glosten, Jagannathan and Runkle, 1993)."""

import numpy as np

from core.arrays import Floats
from core.compute.jit import inline
from core.compute.simd.functions import minimum
from core.compute.simd.lanes import Lanes
from core.families.garch.recursions.recursion import Innovation, Recursion
from core.model.spec import Model
from core.model.terms import Prior, Term, lag_terms, normal

CODE = 1


@inline
def shocks(e: Lanes) -> tuple[Lanes, Lanes]:
    return e * e, e * minimum(e, 0.0)


class Gjr(Recursion):
    name, code = "gjr", CODE

    def terms(self, model: Model) -> list[Term]:
        def prior(lag: int) -> Prior:
            return normal(0.05 / lag**2, 0.2 / lag**2, lower=-1.0, upper=2.0)

        return super().terms(model) + lag_terms("gamma", model.arch, prior)

    def presample(self, variance: float) -> tuple[float, float, float]:
        return variance, variance, variance / 2

    def persistence(
        self, alpha: Floats, gamma: Floats, beta: Floats, innovation: Innovation
    ) -> tuple[Floats, Floats]:
        law, nu, xi = innovation
        return alpha + gamma * np.reshape(law.negative_square(nu, xi), (-1, 1)), beta

    def margin(self, alpha: Floats, gamma: Floats) -> Floats | float:
        # A fall must not lower the variance. The offset admits alpha + gamma fixed at zero.
        return np.clip(alpha + gamma + 1e-12, 0.0, 1.0).prod(axis=1)
