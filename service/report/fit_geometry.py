"""What a fit's charts need beyond its result: its prior's draws, and its stationarity region."""

from dataclasses import dataclass

import numpy as np

from core.arrays import Floats
from core.model.boundary import boundary
from core.model.family import Family
from core.model.space import Space
from service.report.wording import Json

_PRIOR_CELLS = 600_000  # draws times the cells of a parameter vector
_FEWEST_DRAWS = 500
_LAGS = ("alpha", "gamma", "beta")
_LARGEST_REGION = 100  # cells of a parameter vector; past it the boundary takes seconds


@dataclass(frozen=True)
class Region:
    names: tuple[str, str]
    estimate: tuple[float, float]
    boundary: tuple[list[float], list[float]]


def prior_draws(family: Family, prior: Json) -> dict[str, Floats]:
    """The prior that the sampler saw: cut to the stationarity region, and its regimes relabelled.

    Empty where too little of it lies in the region to show a shape.
    """
    layout = family.layout
    given = {
        name: {k: v for k, v in distribution.items() if v is not None}
        for name, distribution in prior.items()
    }
    space = Space(layout, given)
    count = _PRIOR_CELLS // layout.template.size // max(1, layout.template.size // 30)
    theta, log_prior = space.decode(space.draw(max(count, 1), np.random.default_rng(0)))
    theta = theta[np.isfinite(log_prior)]
    if len(theta) < _FEWEST_DRAWS:
        return {}
    margin, turbulence = family.region(theta)
    order = np.tile(np.arange(layout.shape[1]), (len(theta), 1))
    for alike in space.exchangeable():
        order[:, alike] = np.array(alike)[np.argsort(turbulence[:, alike], axis=1)]
    values = layout.report(layout.permute(theta, order)[margin > 0])
    return dict(zip(layout.names, values.T, strict=True)) if len(values) >= _FEWEST_DRAWS else {}


def region_of(family: Family, estimates: dict[str, float]) -> Region | None:
    """In the plane of the calmest and the wildest regime's beta, or else of two other lags."""
    layout = family.layout
    lags = [p.name for p in layout.free if p.term.group in _LAGS]
    betas = [name for name in lags if name.startswith("beta1[")]
    logarithmic = family.has_spikes  # its alpha has no bound to draw
    if len(lags) < 2 or (logarithmic and len(betas) < 2) or layout.template.size > _LARGEST_REGION:
        return None
    x, *_, y = betas if len(betas) > 1 else lags
    theta = layout.assemble(np.array([estimates[name] for name in layout.names]))
    curve = boundary(family, theta, x, y)
    if len(curve["x"]) < 2:
        return None
    return Region((x, y), (estimates[x], estimates[y]), (curve["x"], curve["y"]))
