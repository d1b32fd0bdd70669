"""Warnings for a fit that converged but should not be believed."""

import numpy as np
from scipy import special

from core.arrays import Floats
from core.errors import WarningMessage
from core.model.filter import Trace

_DAYS_PER_PARAMETER = 20
_LEAST_DAYS = 10  # in a regime
# Normal errors on equities breach a 99% VaR about twice too often, which the residual tests report.
# These multiples of the expected share of days are a failure of another order.
_TOO_OFTEN = {0.99: 2.5, 0.95: 1.8}
_TOO_SELDOM = {0.95: 0.3}
_BY_CHANCE = 1e-3  # the binomial tail below which a count is not put down to luck


def unrepresentative(
    log_likelihood: float, mean_deviance: float, parameters: int
) -> list[WarningMessage]:
    """The mean of a bell-shaped posterior fits better than its typical draw."""
    shortfall = -mean_deviance / 2 - log_likelihood
    if not shortfall > max(parameters, 4) / 2:
        return []
    message = (
        f"The posterior has several modes or a bent ridge: at its mean the log likelihood is "
        f"{shortfall:.3g} below that of a typical draw. Do not use the estimates as one set of "
        "parameters, nor AIC, BIC or DIC. The draws, the series, the evidence and forecasts hold."
    )
    return [WarningMessage("mean_unrepresentative", message)]


def miscalibrated(pit: Floats) -> list[WarningMessage]:
    """Whether the fit's own sample breaches its VaR far too often, or far too seldom.

    pit (T,) is each day's predictive cdf at its return, so a breach at level a is pit < 1 - a.
    """
    days = len(pit)
    for code, limits in (("var_too_low", _TOO_OFTEN), ("var_too_high", _TOO_SELDOM)):
        for level, multiple in limits.items():
            hits, tail = int((pit < 1 - level).sum()), 1 - level
            if multiple > 1:
                far, chance = hits > multiple * tail * days, special.bdtrc(hits - 1, days, tail)
            else:
                far, chance = hits < multiple * tail * days, special.bdtr(hits, days, tail)
            if far and chance < _BY_CHANCE:
                message = (
                    f"In the fit's own sample, {hits / days:.1%} of the days breach the "
                    f"{level:.0%} VaR, where {tail:.0%} should. The VaR is too "
                    f"{code.rpartition('_')[2]}. Look for filled-in days or jumps in the data, "
                    "and try other errors or another number of regimes."
                )
                return [WarningMessage(code, message)]
    return []


def weakly_identified(
    trace: Trace, parameters: int, gain: float | None, informed: bool = False
) -> list[WarningMessage]:
    """`gain` is the log likelihood above that of white noise; None for a quasi one.

    `informed` priors hold a regime that the data say little of, so it needs no warning.
    """
    days, regimes = trace.smoothed.shape
    warnings = []
    if days < _DAYS_PER_PARAMETER * parameters:
        warnings.append(
            WarningMessage(
                "few_observations",
                f"{days} observations are few for {parameters} parameters, so the estimates lean "
                "on the prior or on chance. Send a longer series, or use a smaller model.",
            )
        )
    if regimes == 1 or parameters == 0 or informed:
        return warnings
    occupancy = trace.smoothed.sum(axis=0)
    if occupancy.min() < _LEAST_DAYS:
        warnings.append(
            WarningMessage(
                "empty_regime",
                f"Regime {occupancy.argmin() + 1} holds only about {occupancy.min():.0f} days, too "
                "few to estimate its parameters. Use fewer regimes, or student errors.",
            )
        )
    shares = occupancy / days
    explained = trace.smoothed.var(axis=0).sum() / max(1 - shares @ shares, 1e-12)
    penalty = (parameters - 2) * np.log(days) / 2  # Schwarz's
    if explained < 0.02 or (gain is not None and gain < penalty):
        warnings.append(
            WarningMessage(
                "regimes_not_identified",
                "The data give no real evidence of these regimes: they cannot be told apart, or "
                "the model fits no better than white noise. Compare it with a one-regime model.",
            )
        )
    return warnings
