"""The GARCH families, slowly and plainly, with no code from core/.

A model is a request's `model`, with its pre-sample values. Parameters are a dict by flat name, with
every entry of p. Each day, every component (a weight, its last regime and its lags) meets every
regime k in a branch. A family says which lags a branch sees and how branches merge; merging none
enumerates all paths.
"""

import math
from collections import namedtuple
from functools import cached_property
from types import SimpleNamespace

import numpy as np
from scipy import integrate, special, stats

Component = namedtuple("Component", "log_weight path lags")
Branch = namedtuple("Branch", "log_weight path seen mean level sd")
# Rows of a set of lags, each newest first. SPREAD is the Kalman variance of the kim filter.
# The shock of aparch and nagarch holds gamma, so from WHOLE on there is a row for each regime and
# lag that may read it.
LEVEL, FIRST, SECOND, RESIDUAL, SPREAD, WHOLE = range(6)
KNOWN = {"garch", "gjr", "tgarch", "egarch", "aparch", "nagarch", "igarch"}


class Law:
    """An innovation with mean 0 and variance 1. Its moments come from quadrature."""

    def __init__(self, name, nu=None, xi=1.0):
        self.base, self.nu, self.xi = name.removeprefix("skew_"), nu, xi
        self.width, self.centre, self.spread = 1.0, 0.0, 1.0
        if self.base == "student":
            self.width = math.sqrt((nu - 2) / nu)
        if self.base == "ged":
            self.width = math.sqrt(math.gamma(1 / nu) / math.gamma(3 / nu))
        if xi != 1:
            half = _integral(lambda z: z * math.exp(self._symmetric(z)), 0, math.inf)
            self.centre = 2 * half * (xi - 1 / xi)
            self.spread = math.sqrt(xi**2 - 1 + xi**-2 - self.centre**2)

    def _symmetric(self, z):
        z, nu = z / self.width, self.nu
        if self.base == "normal":
            return -(z * z + math.log(2 * math.pi)) / 2
        if self.base == "ged":
            return math.log(nu / (2 * self.width)) - math.lgamma(1 / nu) - abs(z) ** nu
        constant = math.lgamma((nu + 1) / 2) - math.lgamma(nu / 2) - math.log(nu * math.pi) / 2
        return constant - math.log(self.width) - (nu + 1) / 2 * math.log1p(z * z / nu)

    @cached_property
    def _scipy(self):
        if self.base == "normal":
            return stats.norm()
        return (stats.t if self.base == "student" else stats.gennorm)(self.nu, scale=self.width)

    def log_pdf(self, u):
        x, xi = self.centre + self.spread * u, self.xi
        side = self._symmetric(x * xi if x < 0 else x / xi)
        return side + math.log(2 * self.spread / (xi + 1 / xi))

    def cdf(self, u):
        x, xi = self.centre + self.spread * u, self.xi
        left, right = self._beyond(x * xi), xi**2 * self._beyond(x / xi)
        return np.where(x < 0, 2 * left / (1 + xi**2), 1 - 2 * right / (1 + xi**2))

    def _beyond(self, z):
        """The symmetric tail beyond |z|. scipy.stats takes fifty times as long for one value."""
        z = np.abs(z) / self.width
        if self.base == "ged":
            return special.gammaincc(1 / self.nu, z**self.nu) / 2
        return special.ndtr(-z) if self.base == "normal" else special.stdtr(self.nu, -z)

    def draws(self, count, rng):
        size = np.abs(self._scipy.rvs(count, random_state=rng))
        x = np.where(rng.random(count) < 1 / (1 + self.xi**2), -size / self.xi, size * self.xi)
        return (x - self.centre) / self.spread

    def _below_zero(self, order):
        kink = min(-self.centre / self.spread, 0.0)
        parts = (-math.inf, kink), (kink, 0.0)
        return sum(_integral(lambda u: u**order * math.exp(self.log_pdf(u)), *p) for p in parts)

    @cached_property
    def absolute_mean(self):
        return -2 * self._below_zero(1)

    @cached_property
    def negative_square(self):
        return self._below_zero(2)


def _integral(function, lower, upper):
    return integrate.quad(function, lower, upper, epsabs=1e-12, epsrel=1e-12, limit=200)[0]


def stationary(p):
    size = len(p)
    return np.linalg.solve((np.eye(size) - p + 1).T, np.ones(size))


class Plain:
    def __init__(self, model, values):
        self.values, self.size = values, model.get("regimes", 2)
        self.presample, self._known = model["presample"], {}
        likelihood = model.get("likelihood", "exact")
        self.rule = model["family"] if likelihood == "exact" else likelihood
        self.by_path = self.rule in ("path_dependent", "swarch")
        mean, variance = model.get("mean", {}), model.get("variance", {})
        self.in_mean, self.in_variance = mean.get("regressors", []), variance.get("regressors", [])
        self.in_transitions = model.get("transitions", {}).get("regressors", [])
        self.initial = model.get("transitions", {}).get("initial")
        self.ar = mean.get("ar", 0)
        self.depth = max(mean.get("ma", 0), variance.get("arch", 1), variance.get("garch", 1), 1)
        self.types = self._each(variance.get("type", "garch"))
        assert set(self.types) <= KNOWN, "the plain implementation lacks this recursion"
        self.laws = [
            Law(name, self.get("nu", k), self.get("xi", k, 1.0) if "skew" in name else 1.0)
            for k, name in enumerate(self._each(model.get("distribution", "normal")))
        ]
        labels = range(1, self.size + 1)
        self.p = np.array([[values.get(f"p[{i},{j}]", 1.0) for j in labels] for i in labels])
        lags = range(1, self.depth + 1)
        self.slopes = [
            np.array([[self.get(f"{g}{n}", k) for n in lags] for g in ("beta", "alpha", "gamma")])
            for k in range(self.size)
        ]
        for k, slopes in enumerate(self.slopes):
            if self.types[k] == "igarch":
                slopes[LEVEL, 0] = 1 - slopes[FIRST, 0]
            if self.types[k] in ("aparch", "nagarch"):
                slopes[FIRST:] = 0
        self.risk = mean.get("in_mean")
        self.psi = [[self.get(f"psi{n}", k) for n in lags] for k in range(self.size)]

    def _each(self, choice):
        return [choice] * self.size if isinstance(choice, str) else choice

    def get(self, name, k, default=0.0):
        if (key := (name, k, default)) not in self._known:
            self._known[key] = self.values.get(f"{name}[{k + 1}]", self.values.get(name, default))
        return self._known[key]

    def level_of(self, k, h):
        if self.types[k] == "egarch":
            return math.log(h)
        return h ** (self._delta(k) / 2)

    def variance_of(self, k, level):
        return math.exp(level) if self.types[k] == "egarch" else level ** (2 / self._delta(k))

    def _delta(self, k):
        return {"tgarch": 1, "aparch": self.get("delta", k)}.get(self.types[k], 2)

    def _whole_shocks(self, e, h):
        """For each regime and lag. With no e, before the sample."""
        shocks = np.zeros((self.size, self.depth))
        for k, n in np.ndindex(shocks.shape):
            gamma, delta = self.get(f"gamma{n + 1}", k), self._delta(k)
            if self.types[k] == "aparch":
                shocks[k, n] = h ** (delta / 2) if e is None else (abs(e) - gamma * e) ** delta
            if self.types[k] == "nagarch":
                shocks[k, n] = (1 + gamma**2) * h if e is None else (e - gamma * h**0.5) ** 2
        return shocks.ravel()

    def transitions(self, x):
        p = self.p.copy()
        for name in self.in_transitions:
            for i, j in np.ndindex(p.shape):
                p[i, j] *= math.exp(self.values.get(f"d_{name}[{i + 1},{j + 1}]", 0.0) * x[name])
        return p / p.sum(axis=1, keepdims=True)

    def _start(self, x):
        variance, root = self.presample["variance"], math.sqrt(self.presample["variance"])
        shocks = {"gjr": (variance, variance / 2), "tgarch": (root / 2, root / 2), "egarch": (0, 0)}

        def before(k):
            own = self.level_of(k, variance), *shocks.get(self.types[k], (variance, 0)), 0, 0
            return *own, *self._whole_shocks(None, variance)

        return [
            Component(_log(share), (k,), np.outer(before(k), np.ones(self.depth)))
            for k, share in enumerate(self.initial or stationary(self.transitions(x)))
        ]

    def _seen(self, components, own, k, p):
        if self.rule == "haas":
            return components[k].lags
        if self.rule == "klaassen":
            return _average([c.log_weight + _log(p[c.path[-1], k]) for c in components], components)
        if self.rule == "simplified_klaassen":
            return _average([c.log_weight for c in components], components)
        return own.lags

    def _branches(self, components, past, x):
        p, branches = self.transitions(x), []
        if self.initial and not len(past):
            p[:] = self.initial
        past = [*past[::-1][: self.ar], *[self.presample["mean"]] * self.ar]
        for k in range(self.size):
            drift = self.get("mu", k) + sum(self.get(f"b_{n}", k) * x[n] for n in self.in_mean)
            drift += sum(self.get(f"phi{n + 1}", k) * past[n] for n in range(self.ar))
            base = self.get("omega", k)
            base += sum(self.get(f"c_{n}", k) * x[n] for n in self.in_variance)
            for own in components:
                if (chance := p[own.path[-1], k]) == 0 or own.log_weight == -math.inf:
                    continue
                seen = self._seen(components, own, k, p)
                level = base + np.vdot(self.slopes[k], seen[:RESIDUAL])
                for n in range(self.depth):
                    level += self.get(f"alpha{n + 1}", k) * seen[WHOLE + k * self.depth + n, n]
                sd = math.sqrt(self.get("g", k, 1.0) * self.variance_of(k, level))
                mean = drift + np.dot(self.psi[k], seen[RESIDUAL])
                mean += self.get("lambda", k) * (sd**2 if self.risk == "variance" else sd)
                weight = own.log_weight + math.log(chance)
                branches.append(Branch(weight, (*own.path, k), seen, mean, level, sd))
        return branches

    def _push(self, k, lags, level, e, sd, absolute_mean=None, spread=0.0):
        inner = e / math.sqrt(self.get("g", k, 1.0))
        if self.types[k] == "egarch":
            shocks = abs(e / sd) - (absolute_mean or self.laws[k].absolute_mean), e / sd
        elif self.types[k] == "tgarch":
            shocks = max(inner, 0), max(-inner, 0)
        else:
            shocks = inner**2, inner**2 * (inner < 0)
        pushed = np.empty_like(lags)
        whole = self._whole_shocks(inner, sd**2 / self.get("g", k, 1.0))
        pushed[:, 0], pushed[:, 1:] = (level, *shocks, e, spread, *whole), lags[:, :-1]
        return pushed

    def _after(self, branch, log_weight, y):
        k, e, level, spread = branch.path[-1], y - branch.mean, branch.level, 0.0
        if self.rule == "kim":
            spread = self.get("beta1", k) ** 2 * branch.seen[SPREAD, 0]
            gain = spread / (spread + 2 * level**2)
            level, spread = level + gain * (e * e - level), (1 - gain) * spread
        lags = self._push(k, branch.seen, level, e, branch.sd, spread=spread)
        return Component(log_weight, branch.path, lags)

    def _gray(self, branches, y):
        q = [(math.exp(b.log_weight), b) for b in branches]
        mean = sum(w * b.mean for w, b in q)
        h = sum(w * (b.sd**2 + (b.mean - mean) ** 2) for w, b in q)
        centre = self.types[0] == "egarch" and sum(
            w * self.laws[b.path[-1]].absolute_mean for w, b in q
        )
        level = self.level_of(0, h)
        return self._push(0, branches[0].seen, level, y - mean, math.sqrt(h), centre)

    def _update(self, branches, y):
        """The day's log density, the branches after it, and the next day's components."""
        joint = [
            b.log_weight + self.laws[b.path[-1]].log_pdf((y - b.mean) / b.sd) - math.log(b.sd)
            for b in branches
        ]
        density = np.logaddexp.reduce(joint)
        after = [self._after(b, w - density, y) for b, w in zip(branches, joint, strict=True)]
        if self.by_path and len(after[0].path) > 2:  # the regime before the sample leaves no trace
            return density, after, after
        merged = []
        for k in range(self.size):
            group = [c for c in after if c.path[-1] == k]
            if not group:
                continue
            weights = [c.log_weight for c in group]
            lags = self._gray(branches, y) if self.rule == "gray" else _average(weights, group)
            if self.rule == "kim":
                gaps = [(c.lags[LEVEL, 0] - lags[LEVEL, 0]) ** 2 for c in group]
                lags[SPREAD, 0] += special.softmax(weights) @ gaps
            merged.append(
                Component(np.logaddexp.reduce(weights), (k, k) if self.by_path else (k,), lags)
            )
        return density, after, merged

    def filter(self, returns, regressors=None):
        """The columns of the `series` table. Path-dependent families take K^T steps."""
        rows, pairs = [], []
        days = _days(regressors, len(returns))
        components = self._start(days[0])
        for t, y in enumerate(returns):
            branches = self._branches(components, returns[:t], days[t])
            density, after, components = self._update(branches, y)
            q = np.exp([b.log_weight for b in branches])
            k, means, sds = np.array([(b.path[-1], b.mean, b.sd) for b in branches]).T
            pair = np.zeros((self.size, self.size))
            for c in after:
                pair[c.path[-2:]] += math.exp(c.log_weight)
            pairs.append(pair)
            u = (y - means) / sds
            rows.append(
                {
                    "log_density": density,
                    "predicted": np.bincount(k.astype(int), q, self.size),
                    "filtered": pair.sum(axis=0),
                    "mean": q @ means,
                    "volatility": math.sqrt(q @ (sds**2 + (means - q @ means) ** 2)),
                    "regime_volatility": [
                        _mixture_sd(q[k == n], means[k == n], sds[k == n]) for n in range(self.size)
                    ],
                    "pit": sum(q[k == n] @ law.cdf(u[k == n]) for n, law in enumerate(self.laws)),
                }
            )
        table = {name: np.array([row[name] for row in rows]) for name in rows[0]}
        return SimpleNamespace(**table, smoothed=self._smoothed(components, pairs))

    def path_weights(self, returns, regressors=None):
        """log P(path | returns) for every path of regimes, by path. In a collapsed filter a day's
        density depends on the filter's own lags, and on the path through two regimes at most."""
        days = _days(regressors, len(returns))
        components, paths = self._start(days[0]), {}
        for t, y in enumerate(returns):
            before = {c.path[-1]: c.log_weight for c in components}
            _, after, components = self._update(self._branches(components, returns[:t], days[t]), y)
            if self.by_path or t == 0:
                paths = {c.path[-t - 1 :]: c.log_weight for c in components}
                continue
            moves = [(*c.path[-2:], c.log_weight - before[c.path[-2]]) for c in after]
            paths = {
                (*path, k): weight + step
                for path, weight in paths.items()
                for i, k, step in moves
                if i == path[-1]
            }
        return paths

    def _smoothed(self, components, pairs):
        if self.by_path:
            paths = np.eye(self.size)[[c.path[1:] for c in components]]
            return np.tensordot(np.exp([c.log_weight for c in components]), paths, 1)
        smoothed = [pairs[-1].sum(axis=0)]  # Kim's (1994)
        for pair in pairs[:0:-1]:
            smoothed.append(pair @ (smoothed[-1] / np.maximum(pair.sum(axis=0), 1e-300)))
        return np.array(smoothed[::-1])

    def simulate(self, length, rng, regressors=None):
        """Returns whose density is the likelihood: each day's is drawn from its branches."""
        days, returns = _days(regressors, length), []
        components = self._start(days[0])
        shocks = [law.draws(length, rng) for law in self.laws]
        for t in range(length):
            branches = self._branches(components, returns, days[t])
            weights = np.array([b.log_weight for b in branches])
            chosen = branches[np.argmax(weights + rng.gumbel(size=len(branches)))]
            returns.append(chosen.mean + chosen.sd * shocks[chosen.path[-1]][t])
            components = self._next(branches, chosen, returns[-1])
        return np.array(returns)

    def along(self, returns, regimes, regressors=None):
        """Each day's mean and sd, given the regimes."""
        days, moments = _days(regressors, len(returns)), []
        components = self._start(days[0])
        for t, y in enumerate(returns):
            branches = self._branches(components, returns[:t], days[t])
            known = tuple(regimes[max(t - 1, 0) : t + 1])
            chosen = next(b for b in branches if b.path[-len(known) :] == known)
            moments.append((chosen.mean, chosen.sd))
            components = self._next(branches, chosen, y)
        return np.transpose(moments)

    def _next(self, branches, chosen, y):
        return [self._after(chosen, 0.0, y)] if self.by_path else self._update(branches, y)[2]

    def regime_variances(self):
        """E[e² | regime] for garch or gjr of order (1, 1); None where it is not finite."""
        size, p, law = self.size, self.p, stationary(self.p)
        omega = np.array([self.get("omega", k) for k in range(size)])
        beta, alpha, gamma = np.array(self.slopes)[:, :, 0].T
        negative = [own.negative_square if gamma.any() else 0.5 for own in self.laws]
        shock = alpha + np.outer(negative, gamma)  # [i, k]: on a day after regime i
        if self.rule == "haas":  # the unknowns are E[h_k; s = i]
            matrix = np.zeros((size,) * 4)
            for j, k, i in np.ndindex(size, size, size):
                matrix[j, k, i, i] += p[i, j] * shock[i, k]
                matrix[j, k, i, k] += p[i, j] * beta[k]
            matrix, constant = matrix.reshape(size**2, -1), np.outer(law, omega).ravel()
        else:  # E[h; s = k]
            matrix, constant = (p * (shock + beta)).T, law * omega
        if np.abs(np.linalg.eigvals(matrix)).max() >= 1:
            return None
        moments = np.linalg.solve(np.eye(len(matrix)) - matrix, constant)
        moments = moments[:: size + 1] if self.rule == "haas" else moments
        return moments / law * [self.get("g", k, 1.0) for k in range(size)]


def _log(chance):
    return math.log(chance) if chance > 1e-15 else -math.inf


def _mixture_sd(weights, means, sds):
    if not len(weights):
        return math.nan
    mean = np.average(means, weights=weights)
    return math.sqrt(np.average(sds**2 + (means - mean) ** 2, weights=weights))


def _average(log_weights, components):
    top = max(log_weights)
    shares = [math.exp(weight - top) for weight in log_weights]
    return sum(share * c.lags for share, c in zip(shares, components, strict=True)) / sum(shares)


def _days(regressors, length):
    return [{name: x[t] for name, x in (regressors or {}).items()} for t in range(length)]
