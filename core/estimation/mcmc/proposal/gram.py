"""Weighted Gram matrices, which are most of the work of fitting a proposal.

BLAS is made for matrices that are large both ways. On a dozen rows of several thousand draws it
spends most of its time packing them, and takes five times as long as this.
"""

import numpy as np

from core.arrays import Floats, Ints
from core.compute.jit import kernel
from core.compute.simd.lanes import fill, lane_count, rows, scratch, skip
from core.compute.simd.reductions import lane_sum

_LANES = lane_count(np.float64)
_CHUNK = 16  # vectors of draws that are taken together: their terms then fit the fastest cache


def weighted_grams(terms: Floats, weights: Floats, sizes: Ints) -> Floats:
    """G[m, i, j] = Σ_n weights[m, n] terms[i, n] terms[j, n], for terms (P, N) and weights (M, N).

    G is (M, P, P). Matrix m is computed for the first sizes[m] terms, and is zero beyond them.
    """
    grams = np.zeros((len(weights), len(terms), len(terms)))
    _add_grams(_in_chunks(terms), _in_chunks(weights), sizes, grams)
    return grams


def _in_chunks(values: Floats) -> Floats:
    """(P, N) to (chunks, P, draws in a chunk), with zeros after the last draw."""
    length = _CHUNK * _LANES
    whole, rest = divmod(values.shape[1], length)
    chunks = np.empty((whole + 1, len(values), length))
    chunks[:-1] = values[:, : whole * length].reshape(len(values), whole, length).swapaxes(0, 1)
    chunks[-1, :, :rest], chunks[-1, :, rest:] = values[:, whole * length :], 0.0
    return chunks


@kernel
def _add_grams(terms: Floats, weights: Floats, sizes: Ints, grams: Floats) -> None:
    weighted = scratch(terms, _CHUNK)
    for chunk in range(len(terms)):
        x = skip(rows(terms), chunk * terms.shape[1] * _CHUNK)
        for m in range(len(sizes)):
            weight = skip(rows(weights), (chunk * len(sizes) + m) * _CHUNK)
            for i in range(sizes[m]):
                for n in range(_CHUNK):
                    weighted[n] = weight[n] * x[i * _CHUNK + n]
                for j in range(i + 1):
                    total = fill(x[0], 0.0)
                    for n in range(_CHUNK):
                        total += weighted[n] * x[j * _CHUNK + n]
                    grams[m, j, i] = grams[m, i, j] = grams[m, i, j] + lane_sum(total)
