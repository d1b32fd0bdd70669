"""Warnings for a fit that converged but should not be believed."""

import numpy as np

from core.errors import Notice
from core.filters.filter import Trace

_DAYS_PER_PARAMETER = 20
_LEAST_DAYS = 10  # in a regime


def unrepresentative(log_likelihood: float, mean_deviance: float, parameters: int) -> list[Notice]:
    """The mean of a bell-shaped posterior fits better than its typical draw."""
    shortfall = -mean_deviance / 2 - log_likelihood
    if not shortfall > max(parameters, 4) / 2:
        return []
    message = (
        f"The posterior has several modes or a bent ridge: at its mean the log likelihood is "
        f"{shortfall:.3g} below that of a typical draw. Do not use the estimates as one set of "
        "parameters, nor AIC, BIC or DIC. The draws, the series, the evidence and forecasts hold."
    )
    return [Notice("mean_unrepresentative", message)]


def doubts(trace: Trace, parameters: int, gain: float | None) -> list[Notice]:
    """`gain` is the log likelihood above that of white noise; None for a quasi one."""
    days, regimes = trace.smoothed.shape
    notices = []
    if days < _DAYS_PER_PARAMETER * parameters:
        notices.append(
            Notice(
                "few_observations",
                f"{days} observations are few for {parameters} parameters, so the estimates lean "
                "on the prior or on chance. Send a longer series, or use a smaller model.",
            )
        )
    if regimes == 1 or parameters == 0:
        return notices
    occupancy = trace.smoothed.sum(axis=0)
    if occupancy.min() < _LEAST_DAYS:
        notices.append(
            Notice(
                "empty_regime",
                f"Regime {occupancy.argmin() + 1} holds only about {occupancy.min():.0f} days, too "
                "few to estimate its parameters. Use fewer regimes, or student errors.",
            )
        )
    shares = occupancy / days
    explained = trace.smoothed.var(axis=0).sum() / max(1 - shares @ shares, 1e-12)
    penalty = (parameters - 2) * np.log(days) / 2  # Schwarz's
    if explained < 0.02 or (gain is not None and gain < penalty):
        notices.append(
            Notice(
                "regimes_not_identified",
                "The data give no real evidence of these regimes: they cannot be told apart, or "
                "the model fits no better than white noise. Compare it with a one-regime model.",
            )
        )
    return notices
