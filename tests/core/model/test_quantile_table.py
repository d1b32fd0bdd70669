import numpy as np
import pytest

from core.distributions import distribution_names
from core.distributions.distribution import Distribution
from core.distributions.quantile_table import interpolated_quantiles
from core.families import build
from core.model.innovations import innovations_at

VECTORS, SHAPE = 50, (2000, 10)


def probabilities(rng):
    """Half are uniform, and half lie far out in either tail."""
    far = 10 ** rng.uniform(-12, -1, SHAPE)
    return np.choose(rng.integers(4, size=SHAPE), [far, 1 - far, *rng.random((2, *SHAPE))])


@pytest.mark.parametrize("name", distribution_names())
def test_the_table_gives_every_ordinary_quantile_to_four_digits(name):
    rng = np.random.default_rng(0)
    nu = 2 + np.geomspace(0.05, 500, VECTORS) if "student" in name else np.geomspace(0.8, 20, 50)
    values = {"nu": nu, "xi": rng.lognormal(0, 0.4, VECTORS)}
    distribution, q = Distribution.named(name, values.get), probabilities(rng)
    vector = rng.integers(VECTORS, size=len(q))
    u = interpolated_quantiles([distribution], VECTORS, vector, np.zeros(SHAPE, int), q)
    given, exact = ~np.isnan(u), distribution[vector[:, None]].quantile(q)
    assert given[(q > 1e-7) & (q < 1 - 1e-7)].mean() > 0.98
    np.testing.assert_allclose(u[given], exact[given], rtol=1e-4, atol=2e-5)


def test_innovations_follow_their_own_vector_and_regime_even_beyond_the_table():
    rng = np.random.default_rng(1)
    layout = build({"family": "haas", "distribution": ["skew_student", "ged"]}).layout
    theta = layout.assemble(rng.uniform(0.3, 0.9, (VECTORS, len(layout.names))))
    layout.group(theta, "nu")[:, 0] = rng.uniform([2.1, 0.2], [9, 3], (VECTORS, 2))
    vector, regimes = rng.integers(VECTORS, size=SHAPE[0]), rng.integers(2, size=SHAPE)
    q = probabilities(rng)
    exact = [layout.distribution(theta, k)[vector[:, None]].quantile(q) for k in range(2)]
    u = innovations_at(layout, theta, vector, regimes, q)
    np.testing.assert_allclose(u, np.choose(regimes, exact), rtol=1e-4, atol=2e-5)
