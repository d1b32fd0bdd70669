"""The compiled log density of an innovation."""

from core.compute.jit import inline
from core.compute.simd.functions import where
from core.compute.simd.lanes import Lanes, Rows
from core.distributions import ged, normal, student

CONSTANTS = 7  # how many values `Distribution.constants` gives


@inline
def log_density(code: int, skewed: bool, constants: Rows, u: Lanes) -> Lanes:
    """`code` is the symmetric law's; `constants` starts at those of `Distribution.constants`."""
    if skewed:
        u = constants[3] + constants[4] * u
        u = u * where(u < 0.0, constants[5], constants[6])
    if code == normal.CODE:
        return constants[0] + normal.log_kernel(u * u)
    if code == student.CODE:
        return constants[0] + student.log_kernel(u * u, constants[1], constants[2])
    return constants[0] + ged.log_kernel(u * u, constants[1], constants[2])
