import numpy as np
import pytest

from core.families import build
from core.model.filter import Predictive
from core.risk.mixture import Mixture
from tests.core.risk import plain

SHAPES = {"normal": (None, None), "student": (3.5, 11.0), "ged": (0.9, 1.7)}


def mixture_of(name, weights, means, sds):
    """Two vectors of two regimes, with the plain density of that mixture and its kinks."""
    family = build({"family": "haas", "distribution": name, "variance": {"arch": 0, "garch": 0}})
    nus, xis = SHAPES[name.removeprefix("skew_")], (0.8, 1.3) if "skew" in name else (1.0, 1.0)
    sample, parts = [], []
    for b in range(2):
        values = {"mu": 0, "omega": 1, "p[1,1]": 0.9, "p[2,2]": 0.9}
        for k in range(2):
            nu, xi = nus[(b + k) % 2], xis[k]
            values |= {f"nu[{k + 1}]": nu} if nu else {}
            values |= {f"xi[{k + 1}]": xi} if xi != 1 else {}
            parts.append(
                (weights[b][k] / 2, means[b][k], sds[b][k], *plain.density(name, nu or 1, xi))
            )
        sample.append(family.parse(values))
    arrays = (np.array(x, dtype=float)[:, None] for x in (weights, means, sds))
    mixture = Mixture(family, np.array(sample), Predictive(*arrays, np.arange(2)))

    def pdf(y):
        return sum(w * f((y - m) / s) / s for w, m, s, f, _ in parts)

    return mixture, pdf, [m + s * mode for _, m, s, _, mode in parts]


@pytest.mark.parametrize("name", [prefix + base for prefix in ("", "skew_") for base in SHAPES])
def test_one_step_figures_equal_quadrature(name):
    mixture, pdf, kinks = mixture_of(
        name, [[0.9, 0.1], [0.97, 0.03]], [[0.1, -0.8], [0.05, -2.0]], [[0.6, 2.5], [0.9, 4.0]]
    )
    for level in (0.6, 0.975, 0.9999):
        assert np.ravel(mixture.risk(level)) == pytest.approx(
            plain.var_and_es(pdf, kinks, level), abs=1e-6
        )
    edges = [-np.inf, *kinks, np.inf]
    mean = plain.integral(lambda y: y * pdf(y), edges)
    assert mixture.mean == pytest.approx(mean, abs=1e-6)
    variance = plain.integral(lambda y: (y - mean) ** 2 * pdf(y), edges)
    assert mixture.volatility == pytest.approx(np.sqrt(variance), abs=1e-6)
    assert mixture.log_density(np.array([-3.0])) == pytest.approx(np.log(pdf(-3.0)), abs=1e-6)


@pytest.mark.parametrize(
    ("means", "sds"), [([0, -80], [1, 0.01]), ([0, 0], [1e-6, 1e60]), ([5, -5], [1e-3, 1e-3])]
)
@pytest.mark.parametrize("rare", [0.005, 0.02])
def test_the_quantile_is_found_between_components_far_apart(means, sds, rare):
    mixture, _, _ = mixture_of("normal", [[1 - rare, rare]] * 2, [means] * 2, [sds] * 2)
    var, es = mixture.risk(0.99)
    assert mixture.cdf(-var) == pytest.approx(0.01, rel=1e-8)
    assert var <= es < np.inf


def test_an_overflow_gives_no_figure_unless_it_has_no_weight():
    lost, _, _ = mixture_of("normal", [[0.5, 0.5]] * 2, [[0, 0]] * 2, [[1, 1e300]] * 2)
    assert np.isnan([*lost.risk(0.99), lost.volatility]).all()
    spared, _, _ = mixture_of("normal", [[1, 0]] * 2, [[0, 0]] * 2, [[1, 1e300]] * 2)
    assert spared.risk(0.99)[0] == pytest.approx(2.3263478740)
