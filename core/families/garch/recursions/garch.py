"""h = omega + alpha e² + beta h (Bollerslev, 1986)."""

from core.arrays import Floats
from core.compute.jit import inline
from core.compute.simd.lanes import Lanes
from core.families.garch.recursions.recursion import Innovation, Recursion

CODE = 0


@inline
def shocks(e: Lanes) -> tuple[Lanes, Lanes]:
    return e * e, e * 0.0


class Garch(Recursion):
    name, code, asymmetric = "garch", CODE, False

    def presample(self, variance: float) -> tuple[float, float, float]:
        return variance, variance, 0.0

    def persistence(
        self, alpha: Floats, gamma: Floats, beta: Floats, innovation: Innovation
    ) -> tuple[Floats, Floats]:
        return alpha, beta
