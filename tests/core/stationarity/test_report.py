"""The figures against the papers' matrices as printed, closed forms, quadrature and simulation."""

import json
from itertools import product

import numpy as np
import pytest
from scipy import integrate, stats

from core.families import build


def named(p, **groups):
    """Arrays (lags, K), or (K,) for a term without lags, by their names in a request."""
    values = {f"p[{i + 1},{j + 1}]": v for (i, j), v in np.ndenumerate(np.array(p))}
    for group, array in groups.items():
        for index, value in np.ndenumerate(np.array(array, dtype=float)):
            lag = index[0] + 1 if len(index) == 2 else ""
            values[f"{group}{lag}[{index[-1] + 1}]"] = value
    return values


def checked(family, p, kind="garch", model=None, **groups):
    orders = {"arch": len(groups.get("alpha", [])), "garch": len(groups.get("beta", []))}
    spec = {"family": family, "regimes": len(p), "variance": {"type": kind, **orders}}
    built = build(spec | (model or {}))
    return built, built.parse_variance(named(p, **groups))


def figures(family, p, kind="garch", model=None, **groups):
    built, theta = checked(family, p, kind, model, **groups)
    found = built.stationarity(theta)
    json.dumps(found, allow_nan=False)
    return found


def law_of(p):
    return np.linalg.matrix_power(np.array(p), 4096)[0]


def radius_of(matrix):
    return np.abs(np.linalg.eigvals(matrix)).max()


def abramson_cohen(p, omega, alpha, beta, parallel):
    """Equations 12 to 14 and 21 to 23, entry by entry."""
    m, r, pi = len(p), max(len(alpha), len(beta)), law_of(p)
    alpha, beta = (np.vstack([x, np.zeros((r - len(x), m))]) for x in (alpha, beta))
    size = m * m if parallel else m
    psi = np.eye(r * size, k=-size)
    for i, now, then in product(range(r), range(m), range(m)):
        back = pi[then] / pi[now] * np.linalg.matrix_power(p, i + 1)[then, now]
        if parallel:
            block = back * (np.outer(alpha[i], np.eye(m)[then]) + np.diag(beta[i]))
            psi[now * m : (now + 1) * m, i * size + then * m : i * size + (then + 1) * m] = block
        else:
            psi[now, i * m + then] = (alpha[i, now] + beta[i, now]) * back
    inverse = np.linalg.inv(np.eye(r * size) - psi)[:size, :size]
    if parallel:
        return radius_of(psi), (inverse @ np.tile(omega, m)).reshape(m, m).diagonal()
    return radius_of(psi), inverse @ omega


def random_case(rng, regimes=None, orders=None):
    size = regimes or rng.integers(1, 5)
    arch, garch = orders or (rng.integers(1, 4), rng.integers(0, 4))
    return rng.dirichlet(np.ones(size), size), {
        "omega": rng.uniform(0.1, 2, size),
        "alpha": rng.uniform(0, 0.7 / arch, (arch, size)),
        "beta": rng.uniform(0, 1.2 / max(garch, 1), (garch, size)),
    }


@pytest.mark.parametrize("family", ["path_dependent", "klaassen", "dueker", "gray", "haas"])
def test_both_theorems_hold_at_any_order(family):
    rng, verdicts = np.random.default_rng(1), set()
    for _ in range(25):
        p, groups = random_case(rng)
        radius, variances = abramson_cohen(p, **groups, parallel=family == "haas")
        found = figures(family, p, **groups)
        assert found["spectral_radius"] == pytest.approx(radius, rel=1e-9)
        assert found["covariance_stationary"] == (radius < 1)
        assert found["exact"] == (family != "gray" or len(p) == 1)
        assert found["regime_probabilities"] == pytest.approx(law_of(p))
        if radius < 1:
            assert found["regime_variances"] == pytest.approx(variances, rel=1e-8)
            assert found["variance"] == pytest.approx(law_of(p) @ variances, rel=1e-8)
        else:
            assert found["variance"] is None
            assert set(found["regime_variances"]) == {None}
        verdicts.add(radius < 1)
    assert verdicts == {True, False}


def density(name, nu, xi):
    """Fernández and Steel's law, standardised by quadrature."""
    base = {
        "normal": stats.norm(),
        "student": stats.t(nu),
        "ged": stats.gennorm(nu),
    }[name.removeprefix("skew_")]
    sizes = np.exp(np.linspace(-25, 25, 2501))
    first, second = (2 * 0.02 * (base.pdf(sizes) * sizes ** (n + 1)).sum() for n in (1, 2))
    mean = first * (xi - 1 / xi)
    sd = np.sqrt(second * (xi**3 + xi**-3) / (xi + 1 / xi) - mean**2)

    def pdf(u):
        x = mean + sd * u
        return 2 * sd / (xi + 1 / xi) * base.pdf(x * np.where(x < 0, xi, 1 / xi))

    def draw(rng, size):
        side = np.where(rng.random(size) < 1 / (1 + xi**2), -1 / xi, xi)
        return (np.abs(base.rvs(size, random_state=rng)) * side - mean) / sd

    return pdf, draw, sorted({0.0, -mean / sd})


def expect(function, law):
    pdf, _, breaks = law
    edges = np.array([-np.inf, *breaks, np.inf])
    parts = integrate.tanhsinh(lambda u: function(u) * pdf(u), edges[:-1], edges[1:], rtol=1e-11)
    return parts.integral.sum()


GROWTH = {
    "garch": lambda u, a, g, b: a * u * u + b,
    "gjr": lambda u, a, g, b: (a + g * (u < 0)) * u * u + b,
    "tgarch": lambda u, a, g, b: (a * np.maximum(u, 0) + g * np.maximum(-u, 0) + b) ** 2,
}


@pytest.mark.parametrize(
    ("kind", "name", "nus", "xis"),
    [
        ("garch", "normal", None, None),
        ("garch", "student", [9.5, 30], None),
        ("gjr", "skew_student", [11, 20], [0.7, 1.4]),
        ("tgarch", "skew_ged", [0.8, 6], [0.6, 1.1]),
        ("gjr", "skew_normal", None, [2.0, 0.5]),
    ],
)
def test_order_one_is_bauwens_with_the_previous_regimes_law(kind, name, nus, xis):
    p = np.array([[0.9, 0.1], [0.3, 0.7]])
    alpha, gamma, beta = [0.05, 0.3], [0.1, 0.2], [0.8, 0.0]
    groups = {"omega": [0.1, 1], "alpha": [alpha], "beta": [beta]}
    groups |= {"gamma": [gamma]} if kind != "garch" else {}
    groups |= {key: value for key, value in (("nu", nus), ("xi", xis)) if value}
    found = figures("path_dependent", p, kind, {"distribution": name}, **groups)
    laws = [density(name, (nus or [5, 5])[i], (xis or [1, 1])[i]) for i in range(2)]

    def matrix(transform):
        def entry(i, k):
            return expect(
                lambda u: transform(GROWTH[kind](u, alpha[k], gamma[k], beta[k])), laws[i]
            )

        return p * np.array([[entry(i, k) for k in range(2)] for i in range(2)])

    assert found["exact"]
    assert found["spectral_radius"] == pytest.approx(radius_of(matrix(lambda x: x)), rel=1e-7)
    assert found["lyapunov_exponent"] == pytest.approx(law_of(p) @ matrix(np.log).sum(1), rel=1e-7)
    for moment in found["moments"]:
        radius = radius_of(matrix(lambda x, n=moment["order"] // 2: x**n))
        assert moment["spectral_radius"] == pytest.approx(radius, rel=1e-6)
        assert moment["exists"] == (radius < 1)


@pytest.mark.parametrize("family", ["path_dependent", "haas", "gray"])
@pytest.mark.parametrize("unit", [1.0, 1e-8])
def test_one_regime_is_bollerslevs(family, unit):
    omega, a, b = 0.2 * unit, 0.1, 0.8
    found = figures(family, [[1.0]], omega=[omega], alpha=[[a]], beta=[[b]])
    assert found["variance"] == pytest.approx(omega / (1 - a - b), rel=1e-12, abs=0)
    fourth = found["moments"][0]
    assert fourth["spectral_radius"] == pytest.approx(3 * a * a + 2 * a * b + b * b)
    kurtosis = 3 * (1 - (a + b) ** 2) / (1 - (a + b) ** 2 - 2 * a * a)
    assert fourth["value"] / found["variance"] ** 2 == pytest.approx(kurtosis)
    assert found["expected_durations"] == [None]


def test_arch_is_strictly_stationary_up_to_nelsons_bound():
    bound = 2 * np.exp(np.euler_gamma)
    for alpha in (0.999 * bound, 1.001 * bound):
        found = figures("path_dependent", [[1.0]], omega=[1], alpha=[[alpha]])
        assert found["lyapunov_exponent"] == pytest.approx(np.log(alpha / bound), abs=1e-9)
        assert found["strictly_stationary"] == (alpha < bound)
        assert not found["covariance_stationary"]


@pytest.mark.parametrize("nu", [4.001, 4.3, 8.0])
def test_a_moment_near_the_limit_of_a_student_law(nu):
    found = figures("haas", [[1.0]], model={"distribution": "student"}, omega=[2], nu=[nu])
    fourth, _, eighth = found["moments"]
    assert fourth["value"] == pytest.approx(4 * 3 * (nu - 2) / (nu - 4), rel=1e-7)
    assert (eighth["exists"], eighth["spectral_radius"]) == (False, None)


def test_a_regime_without_memory_makes_any_other_strictly_stationary():
    p = [[0.5, 0.5], [0.01, 0.99]]
    found = figures("path_dependent", p, omega=[1, 1], alpha=[[0, 5]], beta=[[0, 5]])
    assert (found["lyapunov_exponent"], found["strictly_stationary"]) == (None, True)
    assert found["expected_durations"] == pytest.approx([2, 100])


@pytest.mark.parametrize("family", ["path_dependent", "haas"])
def test_a_regime_that_is_never_visited_does_not_count(family):
    p = [[0.9, 0.1], [0.0, 1.0]]
    found = figures(family, p, omega=[1, 1], alpha=[[3, 0.1]], beta=[[3, 0.4]])
    assert found["regime_variances"] == [None, pytest.approx(2)]


def simulated_moments(family, kind, p, law, omega, alpha, gamma, beta, g):
    """E e² and E e⁴ with their standard errors, over independent paths."""
    rng, paths, days, size = np.random.default_rng(3), 6000, 160, len(p)
    levels, firsts, seconds = np.ones((2, paths, size)), *np.ones((2, 2, paths, 1))
    regime, every = np.zeros(paths, dtype=int), np.arange(paths)
    sums = np.zeros((2, paths))
    for day in range(days):
        regime = (rng.random((paths, 1)) > np.cumsum(p, axis=1)[regime]).sum(axis=1)
        level = omega + sum(
            alpha[i] * firsts[i] + gamma[i] * seconds[i] + beta[i] * levels[i] for i in range(2)
        )
        own = level[every, regime]
        e = (own if kind == "tgarch" else np.sqrt(own)) * law[1](rng, paths)
        shocks = (e * e, e * e * (e < 0)) if kind != "tgarch" else (e * (e > 0), -e * (e < 0))
        levels = [level if family == "haas" else own[:, None], levels[0]]
        firsts, seconds = [shocks[0][:, None], firsts[0]], [shocks[1][:, None], seconds[0]]
        if day >= 60:
            sums += (g[regime] * e * e) ** [[1], [2]] / (days - 60)
    return sums.mean(axis=1), sums.std(axis=1) / np.sqrt(paths)


@pytest.mark.parametrize("family", ["path_dependent", "haas", "swarch"])
@pytest.mark.parametrize("kind", ["gjr", "tgarch"])
def test_moments_of_higher_orders_with_skew_match_simulation(family, kind):
    p, g = [[0.9, 0.1], [0.3, 0.7]], np.array([1, 3 if family == "swarch" else 1])
    groups = {
        "omega": np.array([0.2, 1.0]),
        "alpha": np.array([[0.02, 0.05], [0.04, 0.01]]),
        "gamma": np.array([[0.06, 0.05], [0.01, 0.12]]),
        "beta": np.array([[0.5, 0.1], [0.1, 0.3]]),
    }
    if family == "haas" and kind == "tgarch":  # its fourth moment at order 2 is too large a system
        groups = {name: x * [[1], [0]] if x.ndim == 2 else x for name, x in groups.items()}
    given = {name: x[:1] if x.ndim == 2 and not x[1].any() else x for name, x in groups.items()}
    model = {"distribution": "skew_normal", "fixed": {"xi": 0.6}}
    if family == "swarch":
        groups = {name: x[..., [0, 0]] for name, x in groups.items()}
        built = build({"family": family, "variance": {"type": kind, "arch": 2, "garch": 2}} | model)
        values = {name.removesuffix("[1]"): v for name, v in named(p, **groups).items()}
        values = {name: v for name, v in values.items() if not name.endswith("[2]")}
        found = built.stationarity(built.parse_variance(values | {"g[2]": 3}))
    else:
        found = figures(family, p, kind, model, **given)
    means, errors = simulated_moments(family, kind, p, density("normal", 5, 0.6), **groups, g=g)
    assert found["exact"]
    assert (errors < 0.02 * means).all()
    assert (np.abs([found["variance"], found["moments"][0]["value"]] - means) < 4 * errors).all()


def test_what_has_no_closed_form_says_so():
    p = [[0.9, 0.1], [0.2, 0.8]]
    groups = {"omega": [0.1, 0.2], "alpha": [[0.1, 0.1]], "beta": [[0.5, 0.8]]}
    gamma = {"gamma": [[0.1, 0.1]]}
    for family, kind in [("haas", "egarch"), ("klaassen", "tgarch"), ("haas", ["gjr", "tgarch"])]:
        found = figures(family, p, kind, **groups, **gamma)
        assert (found["exact"], found["variance"]) == (False, None)
        assert found["covariance_stationary"] and found["notes"]
    varying = figures("haas", p, model={"transitions": {"regressors": ["x"]}}, **groups)
    assert not varying["exact"]
    assert varying["variance"] == figures("haas", p, **groups)["variance"]
    driven = figures("haas", p, model={"variance": {"regressors": ["x"]}}, **groups, c_x=[1, 1])
    assert (driven["exact"], driven["variance"]) == (True, None)


@pytest.mark.parametrize("value", [1e30, 1e300])
def test_absurd_values_give_nulls(value):
    for family, kind in product(["haas", "path_dependent"], GROWTH):
        groups = {key: [[value] * 2] for key in ["alpha", "beta"] + ["gamma"] * (kind != "garch")}
        found = figures(family, [[0.5, 0.5]] * 2, kind, omega=[value, 1 / value], **groups)
        assert not found["covariance_stationary"]
        assert not any(moment["exists"] for moment in found["moments"])


@pytest.mark.parametrize(
    ("family", "kind", "orders"),
    [
        *product(["path_dependent", "haas", "klaassen"], ["garch", "gjr", "egarch"], [None]),
        ("path_dependent", "tgarch", (1, 1)),
        ("gray", "tgarch", None),
    ],
)
def test_estimation_is_bound_to_the_reported_region(family, kind, orders):
    rng, verdicts = np.random.default_rng(5), set()
    for _ in range(30):
        p, groups = random_case(rng, orders=orders)
        groups["beta"] *= 1.3 if kind in ("egarch", "tgarch") else 0.8
        groups |= {"gamma": groups["alpha"][:, ::-1] / 2} if kind != "garch" else {}
        groups |= {"nu": rng.uniform(3, 12, len(p)), "xi": rng.uniform(0.5, 2, len(p))}
        built, theta = checked(family, p, kind, {"distribution": "skew_student"}, **groups)
        stationary = built.stationarity(theta)["covariance_stationary"]
        assert built.covariance_stationary(theta[None])[0] == stationary
        assert (built.region(theta[None])[0][0] > 0) == stationary
        verdicts.add(stationary)
    assert verdicts == {True, False}


@pytest.mark.parametrize("name", ["normal", "student"])
def test_the_strict_bound_of_estimation_is_where_the_exponent_is_zero(name):
    model = {"stationarity": "strict", "distribution": name}
    shape = {"nu": [3.0, 8.0]} if name == "student" else {}
    p, betas = [[0.9, 0.1], [0.2, 0.8]], np.linspace(0.6, 1.0, 81)
    verdicts = []
    for beta in betas:
        groups = {"omega": [1, 1], "alpha": [[0.2, 0.6]], "beta": [[beta, 0.6]], **shape}
        built, theta = checked("path_dependent", p, model=model, **groups)
        verdicts.append(built.stationarity(theta)["strictly_stationary"])
        assert (built.region(theta[None])[0][0] > 0) == verdicts[-1]
    assert set(verdicts) == {True, False}
