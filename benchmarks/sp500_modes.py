"""The posterior of Bauwens et al.'s restricted MS-GARCH on the S&P 500, which has two modes.

python -m benchmarks.sp500_modes [--write]

Importance sampling with the exact likelihood, and no code from core/. Regime 1 has no lags, so the
variance depends on the path only through the days since it was last visited, and the sum over
paths has T terms. --write replaces tests/reference/sp500_modes.json.
"""

import json
import math
import sys
from pathlib import Path

import numba
import numpy as np
from scipy import optimize, special, stats

HERE = Path(__file__).parent
OUTPUT = HERE.parent / "tests" / "reference" / "sp500_modes.json"
# The bounds of each uniform prior, and a guess at each mode.
PARAMETERS = {
    "mu[1]": (-0.3, 0.3, 0.08, -0.15),
    "mu[2]": (-0.3, 0.3, -0.04, 0.05),
    "omega[1]": (0.15, 0.6, 0.32, 0.55),
    "omega[2]": (0.001, 0.3, 0.06, 0.004),
    "alpha1[2]": (0.0, 0.2, 0.06, 0.055),
    "beta1[2]": (0.7, 0.99, 0.91, 0.94),
    "p[1,1]": (0.0, 1.0, 0.98, 0.6),
    "p[2,2]": (0.0, 1.0, 0.985, 0.995),
}
LOWER, UPPER, *GUESSES = np.array(list(PARAMETERS.values())).T
CUT = 0.014  # of omega[2]: the trough between the modes
PILOT, DRAWS = 1500, 10_000  # for each mode


@numba.njit(error_model="numpy")
def log_likelihood(y, mu1, mu2, omega1, omega2, alpha, beta, p11, p22):
    """Entry n is the path that last entered regime 2 on day n."""
    weights, variances = np.zeros(len(y)), np.zeros(len(y))
    calm = (1 - p22) / (2 - p11 - p22)  # the chance of regime 1 today, before its return
    weights[0], variances[0] = 1 - calm, omega2 + (alpha + beta) * y.var()
    total, oldest = 0.0, 0
    for t in range(len(y)):
        first, second = (y[t] - mu1) ** 2, (y[t] - mu2) ** 2
        calm *= math.exp(-first / (2 * omega1)) / math.sqrt(omega1)
        turbulent = 0.0
        for n in range(oldest, t + 1):
            weights[n] *= math.exp(-second / (2 * variances[n])) / math.sqrt(variances[n])
            turbulent += weights[n]
        density = calm + turbulent
        total += math.log(density / math.sqrt(2 * math.pi))
        for n in range(oldest, t + 1):
            weights[n] *= p22 / density
            variances[n] = omega2 + alpha * second + beta * variances[n]
        # Paths whose variances have met are one from here on.
        while oldest < t and abs(variances[oldest] / variances[oldest + 1] - 1) < 1e-6:
            weights[oldest + 1] += weights[oldest]
            oldest += 1
        if t + 1 < len(y):
            weights[t + 1] = calm * (1 - p11) / density
            variances[t + 1] = omega2 + alpha * first + beta * omega1
        calm = (calm * p11 + turbulent * (1 - p22)) / density
    return total


def values_of(z):
    """The prior is standard normal in z."""
    return LOWER + (UPPER - LOWER) * special.ndtr(z)


def log_target(y, z):
    likelihoods = [log_likelihood(y, *values) for values in values_of(np.atleast_2d(z))]
    return np.nan_to_num(likelihoods, nan=-np.inf) + stats.norm.logpdf(z).sum(axis=-1)


def proposal_for(y, guess, rng):
    """A t distribution at the mode nearest the guess, matched twice to the weighted draws on its
    side."""
    start = special.ndtri((guess - LOWER) / (UPPER - LOWER))
    mode = optimize.minimize(
        lambda z: -log_target(y, z)[0], start, options={"eps": 1e-4, "gtol": 0.05}
    )
    distribution = stats.multivariate_t(mode.x, mode.hess_inv, df=5)
    for _ in range(2):
        z = distribution.rvs(PILOT, random_state=rng)
        z = z[(values_of(z)[:, 3] < CUT) == (guess[3] < CUT)]
        weights = special.softmax(log_target(y, z) - distribution.logpdf(z))
        distribution = stats.multivariate_t(weights @ z, np.cov(z.T, aweights=weights), df=5)
    return distribution


def summary(values, log_weights):
    """Draws outside the part have a log weight of minus infinity."""
    weights = special.softmax(log_weights)
    mean = weights @ values
    sd = np.sqrt(weights @ (values - mean) ** 2)
    error = np.sqrt(weights**2 @ (values - mean) ** 2)
    return {
        "log_evidence": round(special.logsumexp(log_weights) - math.log(len(weights)), 3),
        "log_evidence_se": round(math.sqrt(weights @ weights - 1 / len(weights)), 3),
        "effective_size": round(1 / (weights @ weights)),
        "posterior": {
            name: {"mean": round(mean[j], 5), "sd": round(sd[j], 5), "mcse": round(error[j], 6)}
            for j, name in enumerate(PARAMETERS)
        },
    }


def main():
    y = np.loadtxt(HERE / "replication/data/sp500_bpr.csv", delimiter=",", skiprows=1, usecols=1)
    rng = np.random.default_rng(1)
    distributions = [proposal_for(y, guess, rng) for guess in GUESSES]
    z = np.vstack([distribution.rvs(DRAWS, random_state=rng) for distribution in distributions])
    log_weights = (
        log_target(y, z)
        - np.logaddexp(*(distribution.logpdf(z) for distribution in distributions))
        + math.log(2)
    )
    values = values_of(z)
    low = values[:, 3] < CUT
    prior = {
        name: {"type": "uniform", "lower": lower, "upper": upper}
        for name, (lower, upper, *_) in PARAMETERS.items()
        if not name.startswith("p[")
    }
    found = {
        "source": "python -m benchmarks.sp500_modes",
        "data": "benchmarks/replication/data/sp500_bpr.csv",
        "model": {
            "family": "path_dependent",
            "stationarity": "none",
            "fixed": {"alpha1[1]": 0, "beta1[1]": 0},
        },
        "prior": prior | {"p": {"type": "dirichlet", "concentration": [[1, 1], [1, 1]]}},
        **summary(values, log_weights),
        "cut": {"omega[2]": CUT},
        "mass_below": round(special.softmax(log_weights)[low].sum(), 3),
        "below": summary(values, np.where(low, log_weights, -np.inf)),
        "above": summary(values, np.where(low, -np.inf, log_weights)),
    }
    print(text := json.dumps(found, indent=1))
    if "--write" in sys.argv:
        OUTPUT.write_text(text + "\n")


if __name__ == "__main__":
    main()
