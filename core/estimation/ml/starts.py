"""Where the optimiser starts: random points, perturbed optima, and a smaller model's optimum."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from core.arrays import Floats
from core.compute.control import Control
from core.estimation.ml.reparameterisation import Reparameterisation
from core.estimation.posterior.target import Target
from core.families import build
from core.model.priors import resolve_prior
from core.model.space import Space

_SCREENED = 8  # random points scored for each start that is kept; one costs less than a gradient
_PERTURBED_OPTIMA = 6  # the best few are perturbed, as the highest may be beside any of them
_REDRAWN_SHARE = 1 / 3  # of the coordinates: enough to leave the basin, and keep most of the fit
# Each split of a regime is started this many times, with noise of this sd in z to part its copies.
_COPIES, _SPLIT_NOISE = 4, 0.3


def random_starts(
    coordinates: Reparameterisation, typical: Floats, count: int, rng: Generator
) -> Floats:
    """Starts w (count, D), each the best of a few draws from the prior.

    Half have regimes that come and go within days. A few starts use the `typical` draws of z.
    """
    target = coordinates.target
    z = typical if count < _SCREENED else target.draw_prior(count * _SCREENED, rng)[0]
    if "p" in target.space.prior:
        flat = {"type": "dirichlet", "concentration": np.ones((target.layout.shape[1],) * 2)}
        brief = Space(target.layout, {**target.space.prior, "p": flat}, target.space.sampled)
        chain = [j for j, scalar in enumerate(brief.scalars) if scalar.rest]
        z[::2, chain] = brief.draw(len(z[::2]), rng)[:, chain]
    w = coordinates.off_bounds(coordinates.from_z(z))
    theta, margin = coordinates.decode(w)
    values = target.log_likelihood(theta, target.smooth_resolutions[0], margin > 0)
    lots = np.arange(len(z) // count * count).reshape(-1, count)
    return w[lots[values[lots].argmax(axis=0), np.arange(count)]]


def perturbed_starts(
    coordinates: Reparameterisation, optima: Floats, count: int, rng: Generator
) -> Floats:
    """Starts w (count, D) from `optima` (n, D), best first, with some coordinates drawn afresh."""
    fresh = coordinates.from_z(coordinates.target.draw_prior(count, rng)[0])
    w = optima[rng.integers(min(len(optima), _PERTURBED_OPTIMA), size=count)]
    w = coordinates.off_bounds(np.where(rng.random(w.shape) < _REDRAWN_SHARE, fresh, w))
    return np.where(coordinates.decode(w)[1][:, None] > 0, w, fresh)


def smaller_target(target: Target, control: Control) -> Target | None:
    """The same model with a regime fewer, if it has several and this one contains it."""
    model, regimes = target.family.model, target.layout.model.regimes
    alike = [len(members) for members in target.exchangeable]
    if regimes < 3 or alike not in ([regimes], [regimes - 1]):
        return None
    if any("[" in name for name in model.fixed) or len(set(model.distributions)) > 1:
        return None
    if len(set(model.recursions)) > 1 or model.transition_regressors or model.initial:
        return None
    fewer = replace(
        model,
        regimes=regimes - 1,
        recursions=model.recursions[1:],
        distributions=model.distributions[1:],
    )
    family = build(fewer)
    prior = {name: target.space.prior[name] for name in family.layout.names if name[:2] != "p["}
    prior["p"] = resolve_prior(family.layout, target.data, {})["p"]
    return Target(family, target.data, prior, control, sampled=False)


def split_starts(coordinates: Reparameterisation, smaller: Floats, rng: Generator) -> Floats:
    """Vectors (n, rows, K) from the smaller model's optimum, with each regime split in turn.

    The first has no noise, so its likelihood is exactly that optimum's.
    """
    space, regimes = coordinates.target.space, smaller.shape[1]
    first_p, starts = coordinates.target.layout.rows("p").start, []
    for k in reversed(range(regimes)):
        copies = [*range(regimes), k]
        theta = np.vstack([smaller[:first_p], smaller[first_p:][copies]])[:, copies]
        theta[first_p:, [k, regimes]] /= 2
        starts.append(theta)
    z = space.encode(np.repeat(starts, _COPIES, axis=0))
    z[1:] += rng.standard_normal(z[1:].shape) * np.where(coordinates.bounded, _SPLIT_NOISE, 0.0)
    return space.decode(z)[0]
