"""The risk of portfolios over the days ahead, from one set of joint scenarios."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from core.arrays import Floats
from core.compute.control import Control
from core.compute.parallel import ordered_map
from core.portfolio.contributions import Contributions, Positions, Standalone, contributions
from core.portfolio.dependence import Dependence
from core.portfolio.margins import Margin, stratified_quantiles
from core.portfolio.scenarios import in_order_of, unit_profits
from core.risk.tails import Risk, sample_risks

_ASSETS_AT_ONCE = 32  # so many fits are held in memory, for the threads to share


@dataclass(frozen=True)
class ScenarioSettings:
    horizon: int
    paths: int
    prices: bool  # whether the series are the percent log returns of prices
    seed: int


def joint_returns(
    dependence: Dependence,
    margin_of: Callable[[int], Margin],
    settings: ScenarioSettings,
    control: Control,
) -> Floats:
    """(assets, paths) in single precision: each asset's return over the horizon, from its last day.

    `margin_of` loads an asset's model, on this thread. The row of an asset that overflows is NaN.
    """
    seed, paths = settings.seed, settings.paths
    rng = np.random.default_rng([seed, 3])
    scenarios = dependence.sample(dependence.shocks(paths, settings.horizon, rng))
    quantiles = stratified_quantiles(paths, settings.horizon, seed)

    def fill(task: tuple[int, Margin]) -> None:
        asset, margin = task
        (returns,) = margin.forecasts([len(margin.returns)], quantiles, seed, Control())
        ordered = in_order_of(scenarios[asset], returns, settings.prices)
        scenarios[asset] = np.nan if ordered is None else ordered

    for first in range(0, len(scenarios), _ASSETS_AT_ONCE):
        assets = range(first, min(first + _ASSETS_AT_ONCE, len(scenarios)))
        tasks = [(asset, margin_of(asset)) for asset in assets]
        for asset, _ in zip(assets, ordered_map(fill, tasks, control), strict=True):
            control.checkpoint((asset + 1) / len(scenarios), "simulating")
    return scenarios


@dataclass(frozen=True)
class PortfolioRisk:
    """In money. Lists run over the levels, but `standalone` first over the positions."""

    mean: float
    volatility: float
    risk: list[Risk]
    contributions: list[Contributions]
    standalone: list[list[Risk]]


def portfolio_risks(
    returns: Floats,
    prices: bool,
    portfolios: Sequence[Positions],
    levels: Sequence[float],
    control: Control,
) -> list[PortfolioRisk]:
    """Revalues each portfolio in each scenario of `returns` (assets, paths)."""
    profits = unit_profits(returns, prices)
    standalone, answers = Standalone(profits, levels), []
    for done, positions in enumerate(portfolios):
        control.checkpoint(done / len(portfolios), "revaluing")
        profit = positions.profit(profits)
        risks = sample_risks(profit, levels)
        parts = [contributions(positions, profits, profit, risk) for risk in risks]
        held = zip(positions.assets.tolist(), positions.amounts.tolist(), strict=True)
        alone = [standalone.risks(asset, amount) for asset, amount in held]
        answers.append(
            PortfolioRisk(float(profit.mean()), float(profit.std()), risks, parts, alone)
        )
    return answers
