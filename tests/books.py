"""Simulated panels with a known joint distribution."""

import numpy as np


def business_days(count):
    return np.busday_offset("2015-01-01", np.arange(count), roll="forward")


def one_factor(loadings):
    correlation = np.outer(loadings, loadings)
    np.fill_diagonal(correlation, 1.0)
    return correlation


def normal_returns(days, correlation, seed):
    """(days, assets), each with mean 0 and variance 1."""
    normals = np.random.default_rng(seed).standard_normal((days, len(correlation)))
    return normals @ np.linalg.cholesky(correlation).T


def garch_returns(days, assets, seed):
    """Percent returns with one volatility that clusters, and a correlation of 0.5."""
    shocks, variance = normal_returns(days, one_factor(np.full(assets, 0.5**0.5)), seed), 1.0
    for row in shocks:
        row *= variance**0.5
        variance = 0.05 + 0.08 * np.mean(row**2) + 0.87 * variance
    return shocks


def prices_of(returns):
    """With a first row of 100."""
    return 100 * np.exp(np.vstack([np.zeros(returns.shape[1]), returns.cumsum(axis=0)]) / 100)


def wide_csv(values, symbols, first=0):
    """A wide file, from the business day `first`. NaN is an empty cell."""
    quoted = ('"' + symbol.replace('"', '""') + '"' for symbol in symbols)
    lines = [",".join(["date", *quoted])]
    for day, row in zip(business_days(first + len(values))[first:], values.tolist(), strict=True):
        lines.append(",".join([str(day), *("" if x != x else f"{x:.10g}" for x in row)]))
    return ("\n".join(lines) + "\n").encode()


def upload(service, values, symbols, kind="prices"):
    query = {"symbols": "*", "kind": kind}
    response = service.post("/v1/datasets", params=query, content=wide_csv(values, symbols))
    assert response.status_code == 201, response.text
    return response.json()["id"]
