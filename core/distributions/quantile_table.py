"""Quantiles by the million, interpolated from a table of the exact ones.

A symmetric distribution's upper quantile is smooth in its tail probability and in its shape
parameter. The table holds a bicubic polynomial for each cell of a grid over the two. It takes about
10 ns a value, where Student's exact quantile takes 1,000 or more. Each cell is checked against the
exact quantile when it is built, and whatever the table cannot give is computed exactly.
"""

import functools
from collections.abc import Sequence

import numpy as np

from core.arrays import Floats, Ints
from core.compute.jit import kernel
from core.distributions.distribution import Distribution
from core.distributions.symmetric import Symmetric

# Each halving of the tail probability is cut into 2^3 equal cells, so that the leading bits of the
# probability as a double number its cell. 27 halvings reach down to 4e-9.
_SPLIT_BITS, _HALVINGS = 3, 27
_CELLS = _HALVINGS << _SPLIT_BITS
_FRACTION_BITS = 52 - _SPLIT_BITS
_FIRST_CELL = (1022 - _HALVINGS) << _SPLIT_BITS  # 1022 is the biased exponent of 0.5
_HIGHEST = float(np.nextafter(0.5, 0))
_SHAPE_STEP = 0.25  # the width of a cell in log(parameter - its lower bound)
_TOLERANCE = 5e-5  # of the error at a cell's centre, relative to the quantile or to 0.1

# Chebyshev-Lobatto nodes on [0, 1]. They include the ends, so neighbouring cells join.
_NODES = np.array([0.0, 0.25, 0.75, 1.0])
_TO_COEFFICIENTS = np.linalg.inv(np.vander(_NODES, increasing=True))

# What the kernel reads for each vector and regime. Then come three numbers for each side of the
# mode, the left first: a and b of the base's tail probability a + b q, and the scale of u.
_STRIP, _PLACE, _SPLIT, _SHIFT, _SIDES = range(5)


def has_table(distribution: Distribution) -> bool:
    """Whether it has at most one shape parameter, with no bound but a lower one."""
    parameters = distribution.base.parameters
    return len(parameters) <= 1 and all(
        np.isfinite(one.lower) and np.isinf(one.upper) for one in parameters
    )


def interpolated_quantiles(
    by_regime: Sequence[Distribution], vectors: int, vector: Ints, regimes: Ints, q: Floats
) -> Floats:
    """u[n, t]: the quantile q[n, t] of by_regime[regimes[n, t]] at the parameters of vector[n].

    Each distribution `has_table`, and its parameters are arrays (vectors,). The relative error is
    under 1e-4. NaN stands for a value outside the table.
    """
    constants = np.empty((vectors, len(by_regime), _SIDES + 6))
    strips: list[Floats] = []
    for k, distribution in enumerate(by_regime):
        base, position = distribution.base, np.zeros(vectors)
        for one in base.parameters:
            position = np.log(getattr(base, one.name) - one.lower) / _SHAPE_STEP
        used, strip = np.unique(np.floor(position), return_inverse=True)
        (centre, spread), xi = distribution.standardisation, distribution.xi
        left, right = (1 + xi**2) / 2, (1 + xi**-2.0) / 2
        head = len(strips) + strip, position % 1, 1 / (1 + xi**2), -centre / spread
        sides = 0.0, left, -1 / (xi * spread), right, -right, xi / spread
        for offset, values in enumerate((*head, *sides)):
            constants[:, k, offset] = values
        strips += [_strip(type(base), start) for start in used.tolist()]
    u = np.empty(q.shape)
    vector, regimes = (np.ascontiguousarray(x, np.int64) for x in (vector, regimes))
    _look_up(np.array(strips), constants, vector, regimes, np.ascontiguousarray(q, float), u)
    return u


@functools.cache
def _strip(symmetric: type[Symmetric], start: float) -> Floats:
    """(cells, 4, 4): for one step of the shape parameter, each cell's coefficients of the powers of
    the place in its probabilities and of the place in the step. NaN where a cell is too coarse."""
    edges = ((_FIRST_CELL + np.arange(_CELLS + 1)) << _FRACTION_BITS).view(np.float64)

    def exact(places: Floats) -> Floats:
        tails = edges[:-1, None, None] + np.diff(edges)[:, None, None] * places[:, None]
        shapes = np.exp((start + places) * _SHAPE_STEP)
        base = symmetric(**{one.name: one.lower + shapes for one in symmetric.parameters})
        return base.upper_quantile(tails) + np.zeros(len(places))

    with np.errstate(all="ignore"):
        coefficients = _TO_COEFFICIENTS @ exact(_NODES) @ _TO_COEFFICIENTS.T
        powers, centres = 0.5 ** np.arange(4), exact(np.array([0.5]))[:, 0, 0]
        error = np.abs(coefficients @ powers @ powers - centres)
        coefficients[~(error <= _TOLERANCE * np.maximum(centres, 0.1))] = np.nan
    return coefficients


@kernel
def _look_up(
    table: Floats, constants: Floats, vector: Ints, regimes: Ints, q: Floats, u: Floats
) -> None:
    """`Distribution.quantile`, with the base's upper quantile from `table` (strips, cells, 4, 4).

    Indices are unsigned, which spares numba's test for a negative one.
    """
    for n in range(q.shape[0]):
        b = np.uint64(vector[n])
        for t in range(q.shape[1]):
            k = np.uint64(regimes[n, t])
            side = np.uint64(_SIDES + 3 * (q[n, t] >= constants[b, k, _SPLIT]))
            tail = constants[b, k, side] + constants[b, k, side + np.uint64(1)] * q[n, t]
            bits = np.float64(min(tail, _HIGHEST)).view(np.int64)
            cell = np.uint64((bits >> _FRACTION_BITS) - _FIRST_CELL)
            if cell >= np.uint64(_CELLS):
                u[n, t] = np.nan
                continue
            x = (bits & ((1 << _FRACTION_BITS) - 1)) * 2.0**-_FRACTION_BITS
            strip, s, value = np.uint64(constants[b, k, _STRIP]), constants[b, k, _PLACE], 0.0
            for j in range(3, -1, -1):
                in_x = table[strip, cell, 2, j] + x * table[strip, cell, 3, j]
                in_x = table[strip, cell, 0, j] + x * (table[strip, cell, 1, j] + x * in_x)
                value = value * s + in_x
            u[n, t] = constants[b, k, _SHIFT] + constants[b, k, side + np.uint64(2)] * value
