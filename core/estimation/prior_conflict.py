"""Whether a series is unlike those from which the empirical priors were estimated."""

import math

import numpy as np
from scipy import special

from core.arrays import Floats
from core.errors import WarningMessage
from core.estimation.posterior.target import Target
from core.model.empirical_prior import empirical_prior
from core.model.scale import Scale

# As a normal score under its prior. No estimate from those 68 series was beyond 3.3.
_FARTHEST = 4.5
# A mean of 0.1 sds moves a 99% VaR by 4%. Daily returns have about 0.03, and weekly ones 0.1.
_LEAST_DRIFT, _DRIFT_STANDARD_ERRORS = 0.1, 3.5
_PIT_EDGE = 1e-6  # keeps one wild day from passing for a drift


def prior_conflicts(target: Target, theta: Floats, pit: Floats) -> list[WarningMessage]:
    """For the posterior mean theta (rows, K), and each day's predictive cdf at its return (T,)."""
    model, space = target.layout.model, target.space
    if not model.default_prior:
        return []
    empirical = empirical_prior(Scale(model, target.data))
    in_use = {name for name, prior in space.prior.items() if prior in empirical.values()}
    warnings, far = [], []
    for scalar, value in zip(
        space.scalars, space.values(space.encode(theta[None]))[0], strict=True
    ):
        is_empirical = ("p" if scalar.rest else scalar.name) in in_use
        ends = scalar.marginal.quantile(special.ndtr(np.array([-_FARTHEST, _FARTHEST])))
        far += [scalar.name] * bool(is_empirical and not ends[0] < value < ends[1])
    if far:
        message = (
            f"This series is unlike those that the recommended model was tested on: the data pull "
            f"{', '.join(far)} far outside the prior. A peg, a break or many unchanged days does "
            "that. Backtest the VaR before you rely on it, and compare a model of your own."
        )
        warnings.append(WarningMessage("prior_conflict", message))
    drift = float(special.ndtri(np.clip(pit, _PIT_EDGE, 1 - _PIT_EDGE)).mean())
    noticeable = abs(drift) > max(_LEAST_DRIFT, _DRIFT_STANDARD_ERRORS / math.sqrt(len(pit)))
    if noticeable and any(name.partition("[")[0] == "mu" for name in in_use):
        wide = f'{{"type": "normal", "mean": 0, "sd": {np.abs(target.data.returns).mean():.2g}}}'
        message = (
            f"The recommended model holds the mean near 0, but these returns lie {abs(drift):.2f} "
            f"sds {'above' if drift > 0 else 'below'} their forecasts on average, so the VaR of a "
            f"{'short' if drift > 0 else 'long'} position is too low. To estimate the mean, set "
            f"prior.mu to {wide}."
        )
        warnings.append(WarningMessage("drift_ignored", message))
    return warnings
