"""The Gauss rule's eigenvalue solver, against LAPACK."""

import numpy as np
import pytest

from core.compute.jit import kernel
from core.compute.simd.lanes import lane_count, rows
from core.families.garch.filter.quadrature import gauss_rule


@kernel
def solve(diagonal, beside, first, tiny, tolerance):
    gauss_rule(len(diagonal), rows(diagonal), rows(beside), rows(first), tiny, tolerance)


@pytest.mark.parametrize("size", [2, 3, 4, 8, 16])
@pytest.mark.parametrize(
    ("dtype", "tiny", "tolerance"), [(np.float32, 1e-30, 1e-4), (np.float64, 1e-280, 1e-9)]
)
def test_the_rule_has_the_nodes_and_moments_of_its_matrix(size, dtype, tiny, tolerance):
    rng = np.random.default_rng(size)
    diagonal, beside = rng.normal(0, 0.2, (2, size, lane_count(dtype))).astype(dtype)
    # The first days have fewer distinct points than nodes, or none apart at all.
    beside[0, 0] = diagonal[:, 1] = beside[:, 1] = beside[:, 2] = diagonal[:, 3] = 0
    nodes, first = diagonal.copy(), np.empty_like(diagonal)
    solve(nodes, beside.copy(), first, tiny, tolerance)
    for lane, (d, e) in enumerate(zip(diagonal.T, beside[:-1].T, strict=True)):
        matrix = (np.diag(d) + np.diag(e, 1) + np.diag(e, -1)).astype(float)
        assert np.sort(nodes[:, lane]) == pytest.approx(np.linalg.eigvalsh(matrix), abs=tolerance)
        for power in range(2 * size):
            moment = first[:, lane] ** 2 @ nodes[:, lane] ** power
            expected = np.linalg.matrix_power(matrix, power)[-1, -1]
            assert moment == pytest.approx(expected, abs=tolerance)
