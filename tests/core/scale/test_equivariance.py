"""A change of unit, of origin or of a known slope changes a fit only as it must."""

import numpy as np
import pytest

from core.model.data import Data
from tests.core.garch.cases import codes, column, fitted
from tests.core.scale.test_ordinary_series import garch_series

MEAN = {"ar": 1, "regressors": ["x"]}
MODELS = {
    "garch": {"family": "haas", "regimes": 1, "mean": MEAN, "variance": {"regressors": ["v"]}},
    "tgarch": {"family": "haas", "regimes": 1, "mean": MEAN, "variance": {"type": "tgarch"}},
    "egarch": {"family": "haas", "regimes": 1, "mean": MEAN, "variance": {"type": "egarch"}},
    "switching": {
        "family": "haas",
        "mean": MEAN,
        "variance": {"arch": 0, "garch": 0},
        "transitions": {"regressors": ["v"]},
    },
}


def series(rng, days=600):
    x, v = rng.standard_normal(days), rng.exponential(size=days)
    e = garch_series(days, rng, added=0.3 * v) * np.repeat([1, 2.5, 1], days // 3)
    y = np.zeros(days)
    for t in range(1, days):
        y[t] = 0.9 * y[t - 1] + 0.5 * x[t] + e[t]
    return Data(y, {"x": x, "v": v})


def changes(data, rng):
    """By name: the changed data, the factor on the returns, and what is added to their mean."""
    y, (x, v) = data.returns, data.regressors.values()
    unit, origin, slope = 10 ** rng.uniform(-5, 6), rng.uniform(1e3, 1e5), rng.uniform(-500, 500)
    return {
        "rescaled returns": (Data(y * unit, data.regressors), unit, 0.0),
        "rescaled regressors": (Data(y, {"x": -x * unit, "v": v / unit}), 1.0, 0.0),
        "shifted returns": (Data(y + origin, data.regressors), 1.0, origin),
        "shifted regressor": (Data(y, {"x": x + origin, "v": v}), 1.0, 0.0),
        "added multiple": (Data(y + slope * x, data.regressors), 1.0, slope * x),
    }


@pytest.mark.parametrize("method", ["ml", "mcmc"])
@pytest.mark.parametrize("name", MODELS)
def test_a_fit_changes_only_as_it_must(name, method):
    rng = np.random.default_rng(list(MODELS).index(name))
    data = series(rng)
    # Under an AR term, a multiple of x in y brings in the lag of x too, which is another model.
    static = MODELS[name] | {"mean": {"regressors": ["x"]}}
    before = {
        False: fitted(MODELS[name], data, type=method),
        True: fitted(static, data, type=method),
    }
    noise = 1e-3 if method == "ml" else 0.05  # MCMC's series rests on 128 draws
    for change, (changed, unit, added) in changes(data, rng).items():
        is_static = change == "added multiple"
        old, new = (
            before[is_static],
            fitted(static if is_static else MODELS[name], changed, type=method),
        )
        assert new.converged and codes(new) == codes(old), change
        gaps = np.r_[
            ((new.trace.mean - added) / unit - old.trace.mean) / old.trace.volatility,
            new.trace.volatility / unit / old.trace.volatility - 1,
        ]
        assert np.sqrt(np.mean(gaps**2)) < noise, change
        jacobian = len(data) * np.log(unit)
        if method == "ml":
            assert new.log_likelihood + jacobian == pytest.approx(old.log_likelihood, abs=1e-3)
        else:
            evidence = new.criteria["log_evidence"] + jacobian
            assert evidence == pytest.approx(old.criteria["log_evidence"], abs=0.15), change
        if is_static:
            slope = added[0] / data.regressors["x"][0]
            found, known = (column(x, "estimate")["b_x[1]"] for x in (new, old))
            assert found - slope == pytest.approx(known, abs=0.2 * column(old, "sd")["b_x[1]"])
