"""Slow, plain filters for stochastic volatility. They share no code with the core."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy import integrate, special, stats


@dataclass
class Process:
    """One parameter vector on one series."""

    omega: np.ndarray  # (K,), as are the next three
    rho: np.ndarray
    sigma: np.ndarray
    leverage: np.ndarray
    means: np.ndarray  # (T, K)
    moves: np.ndarray  # (T, K, K): the transition matrix that leads into each day
    distributions: list  # a (name, nu, xi) for each regime
    initial: np.ndarray | None = None  # P(s[0]), if it is not the stationary one

    def starting_in(self, initial):
        """With these probabilities of s[1], which is then s[0] too."""
        moves = np.concatenate([np.eye(len(initial))[None], self.moves[1:]])
        return replace(self, moves=moves, initial=np.array(initial))

    @property
    def start(self):
        if self.initial is not None:
            return self.initial
        size = len(self.omega)
        system = np.vstack([self.moves[0].T - np.eye(size), np.ones(size)])
        return np.linalg.lstsq(system, np.eye(size + 1)[-1])[0].clip(0)

    @property
    def level(self):
        return self.omega / (1 - self.rho)

    @property
    def spread(self):
        return self.sigma / np.sqrt(1 - self.rho**2)


def process(y, parameters, regimes, distribution="normal", regressors=None, presample_mean=0.0):
    def each(name, default=0.0):
        shared = parameters.get(name, default)
        return np.array([parameters.get(f"{name}[{k + 1}]", shared) for k in range(regimes)], float)

    def matrix(name, default):
        labels = range(1, regimes + 1)
        return np.array(
            [[parameters.get(f"{name}[{i},{j}]", default) for j in labels] for i in labels]
        )

    p = matrix("p", np.nan)
    p = np.where(np.isnan(p), 1 - np.nansum(p, axis=1, keepdims=True), p)
    means, moves = np.tile(each("mu"), (len(y), 1)), np.tile(p, (len(y), 1, 1))
    for lag in (1, 2):
        means += np.r_[[presample_mean] * lag, y][: len(y), None] * each(f"phi{lag}")
    for name, x in (regressors or {}).items():
        means += x[:, None] * each(f"b_{name}")
        moves *= np.exp(x[:, None, None] * matrix(f"d_{name}", 0.0))
    names = [distribution] * regimes if isinstance(distribution, str) else distribution
    distributions = list(zip(names, each("nu"), each("xi", 1.0), strict=True))
    moves /= moves.sum(axis=2, keepdims=True)
    return Process(*map(each, ("omega", "rho", "sigma", "leverage")), means, moves, distributions)


@cache
def innovation(name, nu, xi):
    """The log density and the cdf of a standardised Fernández-Steel distribution."""
    if name.endswith("student"):
        base, shape = stats.t, (nu, 0, np.sqrt((nu - 2) / nu))
    elif name.endswith("ged"):
        base, shape = stats.gennorm, (nu, 0, 1 / stats.gennorm.std(nu))
    else:
        base, shape = stats.norm, ()
    half_mean = integrate.quad(lambda x: 2 * x * base.pdf(x, *shape), 0, np.inf)[0]
    mean = half_mean * (xi - 1 / xi)
    sd = np.sqrt(xi**2 - 1 + xi**-2 - mean**2)

    def log_pdf(u):
        x = mean + sd * u
        x = x * np.where(x < 0, xi, 1 / xi)
        # The normal is written out, as scipy.stats would take half of a particle filter's time.
        symmetric = base.logpdf(x, *shape) if shape else -(x * x + np.log(2 * np.pi)) / 2
        return np.log(2 * sd / (xi + 1 / xi)) + symmetric

    def cdf(u):
        x = mean + sd * u
        tail = base.sf(np.where(x < 0, -x * xi, x / xi), *shape)
        return np.where(x < 0, 2 * tail / (1 + xi**2), 1 - 2 * tail / (1 + xi**-2))

    return log_pdf, cdf


def dense_filter(y, model, low=-12.0, high=12.0, step=0.04):
    """Forward and backward over every (regime, node) of one fixed grid."""
    h, size = np.arange(low, high, step), len(model.omega)
    steps = [
        stats.norm.pdf(h, model.omega[k] + model.rho[k] * h[:, None], model.sigma[k]) * step
        for k in range(size)
    ]
    u = (y[:, None] - model.means)[:, :, None] * np.exp(-h / 2)
    distributions = [innovation(*distribution) for distribution in model.distributions]
    density = np.exp(np.stack([distributions[k][0](u[:, k]) for k in range(size)], axis=1) - h / 2)
    cdf = np.stack([distributions[k][1](u[:, k]) for k in range(size)], axis=1)
    state = (
        model.start[:, None] * stats.norm.pdf(h, model.level[:, None], model.spread[:, None]) * step
    )

    def with_leverage(t):
        """[i, j, k, m]: from node j of regime i on the day before t to node m of regime k."""
        last_u = u[t - 1][:, :, None]
        mean = model.omega + model.rho * h[:, None] + model.sigma * model.leverage * last_u
        sd = (model.sigma * np.sqrt(1 - model.leverage**2))[:, None]
        gaps = h / sd - mean[..., None] / sd
        near = np.abs(gaps) < 24  # beyond, the bell is under 1e-125
        bell = np.zeros(gaps.shape)
        bell[near] = np.exp(-(gaps[near] ** 2) / 2)
        bell *= model.moves[t][:, None, :, None] * step / sd / np.sqrt(2 * np.pi)
        return bell

    def forwards(t, mass):
        if t and model.leverage.any():
            return np.tensordot(mass, with_leverage(t))
        entering = model.moves[t].T @ mass
        return [entering[k] @ steps[k] for k in range(size)]

    def backwards(t, values):
        if t and model.leverage.any():
            return np.tensordot(with_leverage(t), values)
        return model.moves[t] @ [steps[k] @ values[k] for k in range(size)]

    predicted, filtered, scale = np.empty_like(u), np.empty_like(u), np.empty(len(y))
    for t in range(len(y)):
        predicted[t] = forwards(t, state)
        scale[t] = (predicted[t] * density[t]).sum()
        filtered[t] = state = predicted[t] * density[t] / scale[t]
    later, smoothed = np.ones_like(state), np.empty((len(y), size))
    for t in reversed(range(len(y))):
        smoothed[t] = (filtered[t] * later).sum(axis=1)
        later = backwards(t, density[t] * later) / scale[t]
    mean = (predicted.sum(axis=2) * model.means).sum(axis=1)
    square = (predicted * (np.exp(h) + model.means[:, :, None] ** 2)).sum(axis=(1, 2))
    return {
        "predicted": predicted.sum(axis=2),
        "filtered": filtered.sum(axis=2),
        "smoothed": smoothed,
        "mean": mean,
        "volatility": np.sqrt(square - mean**2),
        "regime_volatility": np.sqrt(predicted @ np.exp(h) / predicted.sum(axis=2)),
        "log_density": np.log(scale),
        "pit": (predicted * cdf).sum(axis=(1, 2)),
    }


def path_weights(y, model, low=-8.0, high=8.0, step=0.1):
    """P(path | y) for every path of regimes, by path, with normal errors."""
    h, size = np.arange(low, high, step), len(model.omega)
    start = model.start[:, None] * stats.norm.pdf(h, model.level[:, None], model.spread[:, None])
    paths, masses = np.zeros((1, 0), dtype=int), None
    for t in range(len(y)):
        grown = []
        for k in range(size):
            entering = model.moves[0][:, k] @ start if t == 0 else None
            mass = np.zeros((len(paths), len(h)))
            for i in range(size if t else 1):
                last = paths[:, -1] == i if t else [True]
                leverage = model.leverage[k] if t else 0.0
                u = (y[t - 1] - model.means[t - 1, i]) * np.exp(-h / 2)
                mean = model.omega[k] + model.rho[k] * h + model.sigma[k] * leverage * u
                moving = stats.norm.pdf(h, mean[:, None], model.sigma[k] * np.sqrt(1 - leverage**2))
                mass[last] = (masses[last] * model.moves[t][i, k] if t else entering) @ moving
            grown.append(mass * stats.norm.pdf(y[t], model.means[t, k], np.exp(h / 2)))
        paths = np.vstack([np.column_stack([paths, np.full(len(paths), k)]) for k in range(size)])
        masses = np.vstack(grown)
    return dict(zip(map(tuple, paths.tolist()), masses.sum(axis=1) / masses.sum(), strict=True))


def particle_log_likelihood(y, model, count, rng):
    """A bootstrap filter with systematic resampling, for one distribution in all regimes."""
    log_pdf = innovation(*model.distributions[0])[0]
    regime = rng.choice(len(model.omega), count, p=model.start / model.start.sum())
    h, total, u = rng.normal(model.level[regime], model.spread[regime]), 0.0, None
    for t in range(len(y)):
        regime = (rng.random((count, 1)) > model.moves[t].cumsum(axis=1)[regime, :-1]).sum(axis=1)
        v, leverage = rng.standard_normal(count), model.leverage[regime]
        if u is not None:
            v = leverage * u + np.sqrt(1 - leverage**2) * v
        h = model.omega[regime] + model.rho[regime] * h + model.sigma[regime] * v
        u = (y[t] - model.means[t, regime]) * np.exp(-h / 2)
        weights = np.exp(log_pdf(u) - h / 2)
        total += np.log(weights.mean())
        marks = (rng.random() + np.arange(count)) / count * weights.sum()
        chosen = np.searchsorted(weights.cumsum(), marks).clip(max=count - 1)
        regime, h, u = regime[chosen], h[chosen], u[chosen]
    return total


def kim_filter(y, model, approximation, offset):
    """Section 6 of Billio and Cavicchioli, line by line. Arrays over pairs are [i, j]."""
    alpha, noise = special.digamma(0.5) + np.log(2), np.pi**2 / 2
    weight, h, variance = model.start, model.level, model.spread**2
    log_density, predicted, filtered = [], [], []
    for t in range(len(y)):
        squares = (y[t] - model.means[t]) ** 2
        h_ahead = model.omega + model.rho * h[:, None]
        variance_ahead = model.rho**2 * variance[:, None] + model.sigma**2
        eta = np.log(np.where(squares == 0, offset, squares)) - h_ahead - alpha
        f = variance_ahead + noise
        h_now = h_ahead + variance_ahead / f * eta
        variance_now = variance_ahead - variance_ahead**2 / f
        before = weight[:, None] * model.moves[t]
        joint = before * np.exp(-(eta**2) / (2 * f)) / np.sqrt(2 * np.pi * f)
        shares = joint if approximation in (1, 2) else before
        shares = shares / shares.sum(axis=0)
        pair_h, pair_variance = (
            (h_now, variance_now) if approximation in (1, 3) else (h_ahead, variance_ahead)
        )
        h = (shares * pair_h).sum(axis=0)
        variance = (shares * (pair_variance + (pair_h - h) ** 2)).sum(axis=0)
        weight = joint.sum(axis=0) / joint.sum()
        log_density.append(np.log(joint.sum()))
        predicted.append(before.sum(axis=0))
        filtered.append(weight)
    smoothed = [filtered[-1]]
    for t in reversed(range(len(y) - 1)):
        smoothed.append(filtered[t] * (model.moves[t + 1] @ (smoothed[-1] / predicted[t + 1])))
    return {
        "log_density": np.array(log_density),
        "predicted": np.array(predicted),
        "filtered": np.array(filtered),
        "smoothed": np.array(smoothed[::-1]),
    }


def dense_log_likelihood(y, model):
    """The forward pass alone, for normal errors, no leverage and sigma of 0.1 or more."""
    h = np.arange(-9.0, 9.0, 0.1)
    omega, rho, sigma = (x[:, None, None] for x in (model.omega, model.rho, model.sigma))
    steps = np.exp(-(((h - omega - rho * h[:, None]) / sigma) ** 2) / 2) / sigma * 0.1
    steps /= np.sqrt(2 * np.pi)
    densities = stats.norm.pdf(y[:, None, None], model.means[:, :, None], np.exp(h / 2))
    state = model.start[:, None] * stats.norm.pdf(h, model.level[:, None], model.spread[:, None])
    total = np.log(0.1)
    for moves, density in zip(model.moves, densities, strict=True):
        state = ((moves.T @ state)[:, None] @ steps)[:, 0] * density
        total, state = total + np.log(state.sum()), state / state.sum()
    return total
