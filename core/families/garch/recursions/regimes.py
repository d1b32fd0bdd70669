"""The recursions of a model's regimes, at a batch of parameter vectors."""

import numpy as np

from core.arrays import Floats
from core.families.garch.recursions import RECURSIONS
from core.families.garch.recursions.recursion import Recursion
from core.model.layout import Layout
from core.model.spec import Model


def recursion_types(model: Model) -> list[type[Recursion]]:
    """One for each regime."""
    return [RECURSIONS[name] for name in model.recursions]


def shock_terms(model: Model) -> int:
    """How many shock terms a set of lags holds: the most that any regime has."""
    return max(recursion.shock_terms for recursion in recursion_types(model))


def recursions_at(layout: Layout, theta: Floats) -> list[tuple[slice, Recursion]]:
    """Regimes with their recursion at theta (B, rows, K). Its arrays are (B, regimes, ...).

    Regimes that all have one recursion are taken together, which spares NumPy calls.
    """
    types, size = recursion_types(layout.model), layout.model.regimes
    blocks = [slice(0, size)] if len(set(types)) == 1 else [slice(k, k + 1) for k in range(size)]
    return [(block, types[block.start](layout.of_regimes(theta, block))) for block in blocks]


def weights_by_lag(recursion: Recursion) -> Floats:
    """(..., lags): its betas and then its weights, in the order of a set of lags."""
    return np.concatenate([recursion.betas(), *recursion.weights()], axis=-1)


def lag_weights(layout: Layout, theta: Floats) -> Floats:
    """(B, K, garch + terms · arch): what multiplies each lagged level, then each shock term."""
    model = layout.model
    weights = np.zeros((len(theta), model.regimes, model.garch + shock_terms(model) * model.arch))
    for regimes, recursion in recursions_at(layout, theta):
        joined = weights_by_lag(recursion)
        weights[:, regimes, : joined.shape[-1]] = joined
    return weights


def presample_lags(layout: Layout, theta: Floats, variance: float) -> Floats:
    """(B, K, 1 + terms): each regime's level and shock terms before the sample."""
    lags = np.zeros((len(theta), layout.model.regimes, 1 + shock_terms(layout.model)))
    for regimes, recursion in recursions_at(layout, theta):
        for index, value in enumerate(recursion.presample(variance)):
            lags[:, regimes, index] = value
    return lags


def exponents(layout: Layout, theta: Floats) -> Floats:
    """(B, K): the power of h that each regime's level is, and 0 for its log."""
    powers = np.empty((len(theta), layout.model.regimes))
    for regimes, recursion in recursions_at(layout, theta):
        powers[:, regimes] = recursion.exponent()
    return powers
