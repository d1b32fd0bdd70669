"""The kinds of job whose results have more to offer than `Job` does."""

from functools import cached_property
from typing import Any

from regimevol_client.data import KINDS, is_request_data, is_table
from regimevol_client.frames import Frame, frame, frame_of_rows
from regimevol_client.jobs import Job
from regimevol_client.values import Stored


class Forecast(Job):
    @property
    def risk(self) -> Frame:
        """VaR and ES of the sum of the returns up to each step, by horizon and level."""
        rows = [
            {"horizon": step["step"], **risk, "volatility": step["cumulative"]["volatility"]}
            for step in self.result["steps"]
            for risk in step["cumulative"]["risk"]
        ]
        return frame_of_rows(rows, ["horizon", "level"])


class Fit(Job):
    @property
    def parameters(self) -> Frame:
        """A row for each parameter: its estimate, sd and quantiles, and how well it mixed."""
        rows = []
        for name, summary in self.result["parameters"].items():
            quantiles = {f"{100 * float(q):g}%": x for q, x in (summary["quantiles"] or {}).items()}
            first = {"parameter": name, "estimate": summary["estimate"], "sd": summary["sd"]}
            rest = {key: x for key, x in summary.items() if key != "quantiles" and x is not None}
            rows.append(first | quantiles | rest)
        return frame_of_rows(rows, ["parameter"])

    @cached_property
    def draws(self) -> Frame:
        """The posterior sample, by chain and draw, with a column for each parameter."""
        return frame(self.table("draws"), ["chain", "draw"])

    def to_arviz(self) -> Any:
        """The posterior for ArviZ, with one variable of shape (chain, draw) for each parameter."""
        import numpy

        table = self.table("draws")
        chains = len(set(table.pop("chain")))
        del table["draw"]
        posterior = {name: numpy.reshape(draws, (chains, -1)) for name, draws in table.items()}
        try:
            from arviz_base import from_dict
        except ImportError:  # before version 1, ArviZ was one package
            import arviz

            return arviz.from_dict(posterior=posterior)
        return from_dict({"posterior": posterior})

    def forecast(self, data: Any = None, **request: Any) -> Forecast:
        """From the fit's last day, or from the end of longer `data`, without a new fit."""
        return self.client.forecast(data, **self._source(data, request))

    def filter(self, data: Any = None, **request: Any) -> Job:
        return self.client.filter(data, **self._source(data, request))

    def simulate(self, data: Any = None, **request: Any) -> Job:
        return self.client.simulate(data, **self._source(data, request))

    def _source(self, data: Any, request: dict[str, Any]) -> dict[str, Any]:
        """A longer series holds prices, returns or levels, as the fit's own did."""
        whole = isinstance(data, Stored) or is_request_data(data) or is_table(data)
        if data is None or whole or "kind" in request:
            return {"fit": self.wait(), **request}
        own = self.request["data"]
        kinds = [kind for kind in KINDS if own.get(kind)]
        kind = kinds[0] if kinds else self.client.dataset(own["dataset"]).info["kind"]
        return {"fit": self.wait(), "kind": kind, **request}


class Comparison(Job):
    @property
    def ranking(self) -> Frame:
        """Best first, by each model's place in `models`. `fit` is the id of its own job."""
        rows = [
            {name: x for name, x in row.items() if name != "criteria"} | row["criteria"]
            for row in self.result["ranking"]
        ]
        return frame_of_rows(rows, ["index"])


class PortfolioForecast(Job):
    @property
    def risk(self) -> Frame:
        """VaR and ES in money over the whole horizon, by portfolio and level."""
        rows = [
            {"portfolio": name, **risk, "volatility": portfolio["volatility"]}
            for name, portfolio in self.result["portfolios"].items()
            for risk in portfolio["risk"]
        ]
        return frame_of_rows(rows, ["portfolio", "level"])

    @property
    def contributions(self) -> Frame:
        """Each position's share of VaR and ES, by portfolio, level and symbol."""
        rows = [
            {"portfolio": name, "symbol": part["symbol"], "position": part["position"]}
            | part["risk"][at]
            for name, portfolio in self.result["portfolios"].items()
            for at in range(len(portfolio["risk"]))
            for part in portfolio["contributions"]
        ]
        return frame_of_rows(rows, ["portfolio", "level", "symbol"])


class PortfolioFit(Job):
    @property
    def assets(self) -> Frame:
        """A row for each asset that was fitted. The others are in `result["failed"]`."""
        return frame_of_rows(self.result["assets"], ["symbol"])

    def asset(self, symbol: str) -> Fit:
        """The ordinary fit of one asset."""
        fits = {asset["symbol"]: asset["fit"] for asset in self.result["assets"]}
        return Fit(self.client, self.client.job(fits[symbol]).info)

    def forecast(self, portfolios: Any, **request: Any) -> PortfolioForecast:
        """`portfolios` is `{symbol: amount}` or a Series, or one of those for each desk."""
        return self.client.portfolio_forecast(portfolios, fit=self.wait(), **request)


BY_KIND: dict[str, type[Job]] = {
    "fit": Fit,
    "forecast": Forecast,
    "comparison": Comparison,
    "portfolio_fit": PortfolioFit,
    "portfolio_forecast": PortfolioForecast,
}
