"""One-regime fits with AR terms and regressors, beside `arch` and statsmodels, on real panels."""

import numpy as np
import pytest
from arch import arch_model
from statsmodels.api import OLS

from core.model.data import Data
from tests.core.garch.cases import column, fitted
from tests.panels import panel_column, panel_returns

DAYS = 1500
# The panel, the series, its regressor, and how they are taken.
SERIES = [
    *(("treasury_yields", name, "level") for name in ("DGS1", "DGS2", "DGS5", "DGS10", "DGS30")),
    *(("ecb_fx_prices", name, "log") for name in ("DKK", "CHF", "USD", "JPY", "HKD")),
    *(("ecb_fx_prices", name, "return") for name in ("DKK", "GBP", "SEK")),
    *(("world_indices12_prices", name, "log") for name in ("SP500", "DAX", "NIKKEI")),
    *(("ftse64_prices", name, "log") for name in ("AAL.L", "BP.L")),
    *(("ftse64_prices", name, "return") for name in ("ABF.L", "ANTO.L")),
    ("crypto2_prices", "BTC", "log"),
    ("ecb_fx_prices", "DKK", "level"),
]
REGRESSORS = {
    "treasury_yields": "DGS20",
    "ecb_fx_prices": "NOK",
    "world_indices12_prices": "FTSE",
    "ftse64_prices": "AHT.L",
    "crypto2_prices": "ETH",
}


@pytest.fixture(params=SERIES, ids="-".join)
def data(request):
    panel, name, form = request.param
    values = panel_returns(panel, name) if form == "return" else panel_column(panel, name)
    y = np.log(values[-DAYS:]) if form == "log" else values[-DAYS:]
    return Data(y, {"x": np.diff(panel_column(panel, REGRESSORS[panel]))[-DAYS:]})


def design(data):
    """With the first observation before the sample, as the model has it."""
    y = data.returns
    return np.column_stack([np.r_[y[0], y[:-1]], np.r_[y[0], y[0], y[:-2]], data.regressors["x"]])


def model(**variance):
    mean = {"ar": 2, "regressors": ["x"]}
    spec = {"family": "haas", "regimes": 1, "stationarity": "none"}
    return spec | {"mean": mean, "variance": variance}


@pytest.mark.parametrize("method", ["ml", "mcmc"])
def test_a_constant_variance_is_least_squares(data, method):
    peer = OLS(data.returns, np.column_stack([np.ones(DAYS), design(data)])).fit()
    result = fitted(model(arch=0, garch=0), data, type=method)
    *slopes, variance = column(result, "estimate").values()
    assert result.converged
    assert np.abs((slopes - peer.params) / peer.bse).max() < (0.01 if method == "ml" else 0.2)
    assert variance == pytest.approx(peer.ssr / DAYS, rel=1e-3 if method == "ml" else 0.02)


def test_garch_is_that_of_arch(data):
    result = fitted(model(), data, type="ml")
    # arch bounds the variance's persistence and leaves the AR terms free, which we can match only
    # with both free or both bound. Its AR terms are held at ours in the second case.
    bound = not result.stationarity["covariance_stationary"]
    if bound:
        result = fitted(model() | {"stationarity": "covariance"}, data, type="ml")
    # arch's optimiser needs columns that are centred and of unit size, so it is given those.
    unit, columns = result.model["presample"]["variance"] ** 0.5, design(data)
    basis = np.linalg.qr(columns - columns.mean(axis=0))[0] * DAYS**0.5
    y = (data.returns - data.returns.mean()) / unit
    explained = basis @ (basis.T @ y) / DAYS
    peer = arch_model(y - explained, basis, mean="LS", rescale=False)
    if bound and 1 - sum(column(result, "estimate")[f"phi{n}[1]"] for n in (1, 2)) > 1e-4:
        bound = False  # the AR terms are inside their bound
    if bound:
        peer = arch_model((data.returns - result.trace.mean) / unit, mean="Zero", rescale=False)
    found = peer.fit(disp="off", backcast=1.0, tol=1e-10, options={"maxiter": 1000})
    assert result.converged
    gain = result.log_likelihood + DAYS * np.log(unit) - found.loglikelihood
    assert gain > -0.01
    if gain < 0.01:
        assert result.trace.volatility == pytest.approx(
            found.conditional_volatility * unit, rel=0.02
        )
        return
    # Ours is the higher optimum, and arch must give the same likelihood there.
    mean = np.linalg.lstsq(
        np.column_stack([np.ones(DAYS), basis]),
        (result.trace.mean - data.returns.mean()) / unit - explained,
    )[0]
    *_, omega, alpha, beta = column(result, "estimate").values()
    start = np.r_[[] if bound else mean, omega / unit**2, alpha, beta]
    again = peer.fit(disp="off", backcast=1.0, starting_values=start)
    assert again.loglikelihood == pytest.approx(found.loglikelihood + gain, abs=0.01)
