"""h = omega + alpha e² + beta h (Bollerslev, 1986)."""

from core.arrays import Floats
from core.compute.jit import inline
from core.compute.simd.lanes import Lanes
from core.distributions.distribution import Distribution
from core.distributions.symmetric import Values
from core.families.garch.recursions.recursion import Shocks, VarianceRecursion, positive_terms
from core.model.spec import Model
from core.model.terms import Term


class Garch(VarianceRecursion):
    title = "GARCH"
    shock_terms = 1
    shocks_use_variance = False
    linear_in_variance = symmetric = True
    unit_shocks = (1.0,), (1.0,)

    @staticmethod
    @inline
    def shocks(e: Lanes, u: Lanes, level: Lanes, a: Lanes, b: Lanes) -> Shocks:
        return e * e, e * 0.0, e * 0.0

    @classmethod
    def terms(cls, model: Model) -> list[Term]:
        return positive_terms(model)

    def weights(self) -> tuple[Floats, ...]:
        return (self.parameters["alpha"],)

    def presample(self, variance: float) -> tuple[Values, ...]:
        return variance, variance

    def persistence(self, distribution: Distribution) -> tuple[Floats, Floats]:
        return self.parameters["alpha"], self.betas()

    def expected_shocks(self, level: Floats, square: Floats, fall: Floats) -> tuple[Floats, ...]:
        return (square,)
