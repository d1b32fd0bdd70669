"""Plain laws and a plain simulation, which share no code with the core."""

import numpy as np
from scipy import integrate, optimize, stats


def density(name, nu, xi):
    """Of the innovation, standardised by quadrature."""
    base = {"normal": stats.norm(), "student": stats.t(nu), "ged": stats.gennorm(nu)}
    pdf = base[name.removeprefix("skew_")].pdf

    def raw(x):
        return 2 / (xi + 1 / xi) * pdf(np.where(x < 0, x * xi, x / xi))

    mean, square = (integral(lambda x, n=n: x**n * raw(x), [-np.inf, 0, np.inf]) for n in (1, 2))
    sd = np.sqrt(square - mean**2)
    return (lambda u: sd * raw(mean + sd * u)), -mean / sd


def integral(f, edges):
    edges = np.sort(edges)
    return integrate.tanhsinh(f, edges[:-1], edges[1:], atol=1e-13, rtol=1e-12).integral.sum()


def var_and_es(pdf, kinks, level):
    def below(f, q):
        return integral(f, [-np.inf, *(kink for kink in kinks if kink < q), q])

    q = optimize.brentq(lambda q: below(pdf, q) - (1 - level), -200, 200, xtol=1e-11)
    return -q, -below(lambda y: y * pdf(y), q) / (1 - level)


def simulate(model, values, returns, horizon, paths, seed):
    """Returns and regimes (horizon, paths), for two regimes and lags of order one.

    Paths are drawn through the data from the prior, and resampled by their likelihood.
    """
    rng = np.random.default_rng(seed)
    family, recursion = model["family"], model.get("variance", {}).get("type", "garch")

    def both(name, absent=0.0):
        return np.array([values.get(f"{name}[{k}]", values.get(name, absent)) for k in (1, 2)])

    mu, phi, psi, omega, alpha, gamma, beta, rho, sigma = map(
        both, ("mu", "phi1", "psi1", "omega", "alpha1", "gamma1", "beta1", "rho", "sigma")
    )
    g, nu = both("g", 1.0), values.get("nu")
    law = stats.t(nu, scale=np.sqrt(1 - 2 / nu)) if nu else stats.norm()
    stay = np.array([values["p[1,1]"], values["p[2,2]"]])
    s = (rng.random(paths) < (1 - stay[0]) / (2 - stay.sum())).astype(int)
    start, everyone = model["presample"]["variance"], np.arange(paths)
    y, e = np.full(paths, model["presample"]["mean"]), np.zeros((2, paths))
    h, square, fall = (np.full((2, paths), x) for x in (start, start, start / 2))
    if family == "sv":
        h = omega[s] / (1 - rho[s]) + sigma[s] / np.sqrt(1 - rho[s] ** 2) * rng.normal(
            size=(2, paths)
        )
    u, weight, drawn = None, np.zeros(paths), []
    for t in range(len(returns) + horizon):
        s = np.where(rng.random(paths) < stay[s], s, 1 - s)
        k = np.array([[0], [1]]) if family == "haas" else np.array([s, s])
        m = mu[k] + phi[k] * y + psi[k] * e
        if family == "sv":
            h = omega[k] + rho[k] * h[0] + sigma[k] * rng.normal(size=paths)
        elif recursion == "egarch":
            shock = 0 if u is None else alpha[k] * (abs(u) - law.expect(abs)) + gamma[k] * u
            h = np.exp(omega[k] + shock + beta[k] * np.log(h))
        else:
            h = omega[k] + alpha[k] * square + gamma[k] * fall + beta[k] * h
        mean, sd = m[s, everyone], np.sqrt(g[s] * (np.exp(h) if family == "sv" else h)[s, everyone])
        if t < len(returns):
            y = np.full(paths, returns[t])
            weight += law.logpdf((y - mean) / sd) - np.log(sd)
        else:
            y = mean + sd * law.rvs(paths, random_state=rng)
            drawn.append((y, s))
        e = y - m
        square = e**2 / g[s]
        fall, u = square * (e < 0), e / np.sqrt(np.abs(h))
        if t == len(returns) - 1:
            chances = np.exp(weight - weight.max())
            kept = rng.choice(paths, paths, p=chances / chances.sum())
            s, e, h, square, fall, u = (x[..., kept] for x in (s, e, h, square, fall, u))
    return np.array([y for y, _ in drawn]), np.array([s for _, s in drawn])
