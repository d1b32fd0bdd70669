"""The hand-written exp and log, in lanes of both precisions and on plain floats."""

import numpy as np
import pytest

from core.compute.jit import kernel
from core.compute.simd.functions import exp, log
from core.compute.simd.lanes import rows, width

COUNT = 1 << 16
# The clamp of exp, the range of log, and the relative errors allowed to exp and log.
LIMITS = {np.float64: (600, 700, 1e-13, 1e-14), np.float32: (60, 85, 1e-6, 5e-7)}


@kernel
def in_lanes(x, exps, logs):
    source, first, second = rows(x), rows(exps), rows(logs)
    for row in range(len(x) // width(source)):
        first[row], second[row] = exp(source[row]), log(source[row])


@kernel
def one_by_one(x, exps, logs):
    for n in range(len(x)):
        exps[n], logs[n] = exp(x[n]), log(x[n])


def both(function, values, dtype):
    x = np.resize(np.asarray(values, dtype), COUNT)
    exps, logs = np.empty_like(x), np.empty_like(x)
    function(x, exps, logs)
    return x.astype(float), exps, logs


pytestmark = pytest.mark.parametrize(
    ("function", "dtype"),
    [(in_lanes, np.float64), (in_lanes, np.float32), (one_by_one, np.float64)],
    ids=["double", "single", "scalar"],
)


def test_exp_is_accurate_up_to_its_clamp(function, dtype):
    limit, _, tolerance, _ = LIMITS[dtype]
    x, found, _ = both(function, np.linspace(-1.2 * limit, 1.2 * limit, COUNT), dtype)
    np.testing.assert_allclose(found, np.exp(np.clip(x, -limit, limit)), rtol=tolerance)


def test_log_is_accurate_everywhere_and_near_one(function, dtype):
    _, reach, _, tolerance = LIMITS[dtype]
    for span in (reach, 1.0, 1e-4):
        x, _, found = both(function, np.exp(np.linspace(-span, span, COUNT)), dtype)
        np.testing.assert_allclose(found, np.log(x), rtol=tolerance)


def test_an_overflow_is_not_hidden(function, dtype):
    _, exps, logs = both(function, [np.nan, np.inf], dtype)
    assert np.isnan([exps[0], logs[0], logs[1]]).all()
