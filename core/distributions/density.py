"""The compiled log density of an innovation, for any registered distribution."""

from core.compute.jit import inline, switch
from core.compute.simd.functions import where
from core.compute.simd.lanes import Lanes, Rows
from core.distributions import SKEW, SYMMETRIC

# The offsets of what `Distribution.constants` gives, and how many there are.
LOG_CONSTANT, A, B, CENTRE, SPREAD, XI, INVERSE_XI, CONSTANTS = range(8)

_log_kernel = switch(__name__, [symmetric.log_kernel for symmetric in SYMMETRIC.seal()])


def density_code(name: str) -> int:
    """The number that `log_density` takes for the distribution with this name."""
    return 2 * SYMMETRIC.code(name.removeprefix(SKEW)) + name.startswith(SKEW)


@inline
def log_density(code: int, constants: Rows, u: Lanes) -> Lanes:
    """log f(u). `constants` points at those of `Distribution.constants`."""
    if code & 1:
        u = constants[CENTRE] + constants[SPREAD] * u
        u = u * where(u < 0.0, constants[XI], constants[INVERSE_XI])
    return constants[LOG_CONSTANT] + _log_kernel(code >> 1, u * u, constants[A], constants[B])
