"""The compiled parts of the recursions, chosen by code."""

from core.compute.jit import inline
from core.compute.simd.functions import exp, inverse_sqrt, log, reciprocal
from core.compute.simd.lanes import Lanes
from core.families.garch.recursions import egarch, garch, gjr, tgarch


@inline
def precision_of(code: int, level: Lanes) -> Lanes:
    """1 / √h from the level v."""
    if code == egarch.CODE:
        return exp(-0.5 * level)
    return reciprocal(level) if code == tgarch.CODE else inverse_sqrt(level)


@inline
def level_of(code: int, sd: Lanes) -> Lanes:
    """The level v from √h."""
    if code == egarch.CODE:
        return 2.0 * log(sd)
    return sd if code == tgarch.CODE else sd * sd


@inline
def shocks_of(code: int, e: Lanes, u: Lanes, absolute_mean: Lanes) -> tuple[Lanes, Lanes]:
    """The terms that alpha and gamma multiply."""
    if code == garch.CODE:
        return garch.shocks(e)
    if code == gjr.CODE:
        return gjr.shocks(e)
    if code == tgarch.CODE:
        return tgarch.shocks(e)
    return egarch.shocks(u, absolute_mean)
