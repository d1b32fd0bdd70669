"""Which bounds shape a posterior: those at which its density is near its highest."""

import math
from collections.abc import Iterator

import numpy as np

from core.arrays import Floats
from core.errors import WarningMessage
from core.estimation.posterior.target import Target
from core.model.priors import PRIOR_FAMILIES

# The first decile of the distance from a bound, in sds of that distance, is 0.21 for a normal that
# is cut at its mode, 0.38 for one cut an sd from it, and 0.11 where the mode is far past the cut.
_NEAR_THE_MODE, _PAST_THE_MODE = 0.3, 0.15
# With several regimes the region's margin is no distance. The persistence then counts as held
# down where a shock takes half of the sample to fade.
_FADING_TIMES = 2.0
_LEAST_DRAWS, _MOST_DRAWS = 50, 2048
_CUT_MASS = 0.01  # of a prior, that the parameter's own range must remove to count as a cut


def binding_bounds(
    target: Target, theta: Floats, spectral_radius: float | None
) -> list[WarningMessage]:
    """Warnings for draws (N, rows, K) that pile up on a floor, a bound or the region's edge.

    The end of a parameter's own range, such as alpha = 0, counts only if it cuts the prior.
    """
    if len(theta) < _LEAST_DRAWS:
        return []
    theta = theta[:: math.ceil(len(theta) / _MOST_DRAWS)]
    edges = list(_parameter_edges(target, theta))
    if _on_the_region_edge(target, theta, spectral_radius):
        positivity = bool(target.layout.model.variance_regressors)
        edges.append("the edge of stationarity" + " or of a positive variance" * positivity)
    if not edges:
        return []
    message = (
        f"The posterior piles up on {'; '.join(edges)}. The bound shapes these figures, where the "
        "data would go further. If it was not meant, give a prior with other bounds, or change "
        "model.stationarity; a floor or a low nu that binds often points to repeated values."
    )
    return [WarningMessage("bound_binds", message)]


def _parameter_edges(target: Target, theta: Floats) -> Iterator[str]:
    space = target.space
    values = space.values(space.encode(theta))
    terms = {parameter.name: parameter.term for parameter in target.layout.free}
    for scalar, draws in zip(space.scalars, values.T, strict=True):
        least_stay = target.layout.model.least_stay
        if scalar.rest and least_stay and scalar.marginal.lower >= least_stay:
            if _piles_up(draws - scalar.marginal.lower, _NEAR_THE_MODE):
                yield f"the bound that min_duration puts on {scalar.name}"
            continue
        if scalar.name not in space.prior:
            continue
        prior, term, marginal = space.prior[scalar.name], terms[scalar.name], scalar.marginal
        for side, bound, natural in (
            ("lower", marginal.lower, term.lower),
            ("upper", marginal.upper, min(term.upper, 1.0) if term.group == "p" else term.upper),
        ):
            if bound == natural and math.isfinite(bound):
                with np.errstate(all="ignore"):
                    below = PRIOR_FAMILIES[marginal.kind].cdf(
                        np.float64(bound), marginal.a, marginal.b
                    )
                beyond = below if side == "lower" else 1 - below
                counts = prior.get(side) != bound and beyond > _CUT_MASS
                what = f"{bound:g}, where the range of {scalar.name} cuts its prior"
            else:
                counts = side in prior
                what = f"the {side} bound of {scalar.name} ({bound:.3g})"
            if counts and _piles_up(_distances(draws, bound, term.lower), _NEAR_THE_MODE):
                yield what


def _distances(draws: Floats, bound: float, least: float) -> Floats:
    """In logs where the range ends below the bound, as it does for a variance's floor."""
    if math.isfinite(least) and bound > least:
        return np.abs(np.log((draws - least) / (bound - least)))
    return np.abs(draws - bound)


def _on_the_region_edge(target: Target, theta: Floats, spectral_radius: float | None) -> bool:
    layout, model = target.layout, target.layout.model
    if model.regimes == 1:
        return _piles_up(target.family.region(theta)[0], _PAST_THE_MODE)
    if model.stationarity == "none":
        return False
    unit_roots = 1 - layout.group(theta, "phi").sum(axis=1)
    if any(_piles_up(gaps, _PAST_THE_MODE) for gaps in unit_roots.T):
        return True
    lasting = 1 - _FADING_TIMES / len(target.data) < (spectral_radius or 0.0) < 1
    return lasting and model.stationarity == "covariance"


def _piles_up(distances: Floats, limit: float) -> bool:
    return bool(np.quantile(distances, 0.1) < limit * distances.std())
