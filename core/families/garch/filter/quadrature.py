"""Replacing many weighted points by their n-point Gauss rule (Golub and Welsch, 1969).

The rule has the same first 2n - 1 moments, so it integrates a smooth function, such as the
likelihood of the days to come, almost exactly. It takes no branch on the data and moves smoothly
with the points, so it runs in SIMD lanes and can be differentiated numerically.
"""

from core.compute.jit import inline
from core.compute.simd.functions import absolute, any_lane, inverse_sqrt, sqrt, where
from core.compute.simd.lanes import Lanes, Rows, fill, skip

_MOST_SWEEPS = 8
_LAGUERRE_STEPS = 3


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
def _nearer_of_two(d: Rows, e: Rows, tiny: float) -> Lanes:
    """Wilkinson's shift: the eigenvalue of the first two rows that is nearer to d[0]."""
    half, square = 0.5 * (d[1] - d[0]), e[0] * e[0]
    radius = sqrt(half * half + square + tiny)
    return d[0] - square / (half + where(half < 0.0, -radius, radius))


@inline
def _lone_of_three(d: Rows, e: Rows, tiny: float) -> Lanes:
    """The eigenvalue of three rows that is furthest from the others (Smith, 1961)."""
    mean = (d[0] + d[1] + d[2]) * (1 / 3)
    a, b, c, upper, lower = d[0] - mean, d[1] - mean, d[2] - mean, e[0] * e[0], e[1] * e[1]
    square = (a * a + b * b + c * c) * (1 / 6) + (upper + lower) * (1 / 3) + tiny
    inverse = inverse_sqrt(square)
    skew = (a * (b * c - lower) - c * upper) * inverse * inverse * inverse
    # The largest root of x³ - 3x = r for r in [0, 2], to 3e-6, by a Chebyshev fit.
    r = absolute(skew)
    x = 0.00546793 + r * (-0.00112210 + r * 0.00012277)
    x = 1.73205328 + r * (0.16661029 + r * (-0.02374761 + r * x))
    return mean + square * inverse * where(skew < 0.0, -x, x)


@inline
def _largest(n: int, d: Rows, e: Rows, tiny: float) -> Lanes:
    """The largest eigenvalue of n rows, by Laguerre's method from Samuelson's bound above it."""
    mean, square = fill(d[0], 0.0), fill(d[0], 0.0)
    for j in range(n):
        mean += d[j] * (1 / n)
    for j in range(n):
        square += (d[j] - mean) * (d[j] - mean)
        if j:
            square += 2.0 * e[j - 1] * e[j - 1]
    square = square * (1 / n) + tiny
    inverse = inverse_sqrt(square)  # the unit, in which the determinants cannot underflow
    x = mean + (n - 1) ** 0.5 * square * inverse
    for _ in range(_LAGUERRE_STEPS):
        zero = fill(x, 0.0)
        value, slope, bend = (x - d[0]) * inverse, fill(x, 1.0), zero
        older, older_slope, older_bend = fill(x, 1.0), zero, zero
        for j in range(1, n):
            gap, link = (x - d[j]) * inverse, e[j - 1] * inverse
            link *= link
            bend, older_bend = gap * bend + 2.0 * slope - link * older_bend, bend
            slope, older_slope = gap * slope + value - link * older_slope, slope
            value, older = gap * value - link * older, value
        root = sqrt(absolute((n - 1) * ((n - 1) * slope * slope - n * value * bend)))
        x -= square * inverse * n * value / (absolute(slope) + root + 1e-6)
    return x


@inline
def _sweep(n: int, top: int, d: Rows, e: Rows, first: Rows, tiny: float, aim: Lanes) -> None:
    """One implicit QL step on rows top..n-1, which brings the eigenvalue near `aim` to the top."""
    g = d[n - 1] - aim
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
        for sweep in range(_MOST_SWEEPS):
            # Aimed at an eigenvalue, one sweep mostly does. Wilkinson's shift always converges.
            if sweep:
                aim = _nearer_of_two(skip(d, top), skip(e, top), tiny)
            elif top == n - 3:
                aim = _lone_of_three(skip(d, top), skip(e, top), tiny)
            else:
                aim = _largest(n - top, skip(d, top), skip(e, top), tiny)
            _sweep(n, top, d, e, first, tiny, aim)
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
