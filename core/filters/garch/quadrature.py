"""Replacing many weighted points by the n-point Gauss rule of their law (Golub and Welsch, 1969).

The rule has the same first 2n - 1 moments, so it integrates a smooth function, such as the
likelihood of the days to come, almost exactly. It takes no branch on the data and moves smoothly
with the points, so it runs in SIMD lanes and can be differentiated numerically.
"""

from core.jit import inline
from core.simd.functions import absolute, any_lane, inverse_sqrt, sqrt, where
from core.simd.lanes import Lanes, Rows, fill, skip

_MOST_SWEEPS = 8


@inline
def jacobi_matrix(
    count: int, n: int, w: Rows, z: Rows, tiny: float, basis: Rows, diagonal: Rows, beside: Rows
) -> None:
    """The Stieltjes procedure for weights that sum to one and points of mean zero.

    basis[j * count + a] becomes the j-th orthonormal polynomial at point a, and beside[j] the entry
    between rows j and j + 1. With fewer than n distinct points, the spare nodes get no weight.
    """
    diagonal[0] = 0.0
    for a in range(count):
        basis[a] = 1.0
    for j in range(1, n):
        new, old = skip(basis, j * count), skip(basis, (j - 1) * count)
        norm, centre = fill(z[0], tiny), fill(z[0], 0.0)
        for a in range(count):
            value = (z[a] - diagonal[j - 1]) * old[a]
            if j > 1:
                value -= beside[j - 2] * old[a - count]
            new[a] = value
            mass = w[a] * value * value
            norm += mass
            centre += mass * z[a]
        inverse = inverse_sqrt(norm)
        beside[j - 1] = norm * inverse
        diagonal[j] = centre * inverse * inverse
        for a in range(count):
            new[a] *= inverse


@inline
def _sweep(n: int, top: int, d: Rows, e: Rows, first: Rows, tiny: float) -> None:
    """One implicit QL step on rows top..n-1, with Wilkinson's shift."""
    half = 0.5 * (d[top + 1] - d[top])
    square = e[top] * e[top]
    radius = sqrt(half * half + square + tiny)
    g = d[n - 1] - d[top] + square / (half + where(half < 0.0, -radius, radius))
    sine, cosine, shift = fill(g, 1.0), fill(g, 1.0), fill(g, 0.0)
    for i in range(n - 2, top - 1, -1):
        f, b = sine * e[i], cosine * e[i]
        square = f * f + g * g
        g = where(square < tiny, 1e6 * tiny**0.5, g)  # nothing to rotate
        square = f * f + g * g
        inverse = inverse_sqrt(square)
        e[i + 1] = square * inverse
        sine, cosine = f * inverse, g * inverse
        g = d[i + 1] - shift
        turn = (d[i] - g) * sine + 2.0 * cosine * b
        shift = sine * turn
        d[i + 1] = g + shift
        g = cosine * turn - b
        lower = first[i + 1]
        first[i + 1] = sine * first[i] + cosine * lower
        first[i] = cosine * first[i] - sine * lower
    d[top] -= shift
    e[top] = g


@inline
def gauss_rule(n: int, d: Rows, e: Rows, first: Rows, tiny: float, tolerance: float) -> None:
    """Turn the diagonal d into the nodes, and `first` into the roots of their weights, signed.

    The matrix is given last row first, so that what a sweep leaves over touches only high moments.
    """
    for j in range(n):
        first[j] = 1.0 if j == n - 1 else 0.0
    for top in range(n - 2):
        for _ in range(_MOST_SWEEPS):
            _sweep(n, top, d, e, first, tiny)
            if not any_lane(absolute(e[top]) > tolerance):
                break
    top = n - 2  # the last pair needs one rotation
    half = 0.5 * (d[top + 1] - d[top])
    radius = sqrt(half * half + e[top] * e[top] + tiny)
    tangent = e[top] / (half + where(half < 0.0, -radius, radius))
    cosine = inverse_sqrt(1.0 + tangent * tangent)
    d[top] -= tangent * e[top]
    d[top + 1] += tangent * e[top]
    lower = first[top + 1]
    first[top + 1] = cosine * (lower + tangent * first[top])
    first[top] = cosine * (first[top] - tangent * lower)


@inline
def node_shares(
    count: int,
    n: int,
    w: Rows,
    basis: Rows,
    diagonal: Rows,
    beside: Rows,
    node: Lanes,
    shares: Rows,
) -> None:
    """How much of a node each point makes up (Christoffel and Darboux). They sum to one, and an
    average with them is the polynomial regression on z, read at the node."""
    older, value = fill(node, 0.0), fill(node, 1.0)
    for a in range(count):
        shares[a] = w[a]
    for j in range(1, n):
        following = (node - diagonal[j - 1]) * value
        if j > 1:
            following -= beside[j - 2] * older
        older, value = value, where(beside[j - 1] > 1e-5, following / beside[j - 1], 0.0)
        for a in range(count):
            shares[a] += w[a] * basis[j * count + a] * value
