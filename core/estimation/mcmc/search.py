"""The search phase: find the posterior's modes, with no starting values."""

import math

import numpy as np

from core.compute.control import Control
from core.errors import InputError
from core.estimation.mcmc.population import ISLANDS
from core.estimation.mcmc.state import Run, State
from core.estimation.mcmc.tempering import temper
from core.estimation.mcmc.warm_up import initial_state

# A mixture's scale matrices have about D² entries, so the particles grow with that, in blocks.
_BLOCK, _ENTRIES_PER_BLOCK = 128, 20
_FEWEST_BLOCKS, _MOST_BLOCKS = 4, 24


def search(run: Run, control: Control) -> tuple[State, int]:
    """The sampler's first state, and the number of tempering stages that led to it.

    It sets out from the prior even with `method.start`, whose draws lack any mode that is new.
    """
    target, rng, size = run.target, run.rng, run.target.space.dimension
    blocks = min(max(size * size // _ENTRIES_PER_BLOCK, _FEWEST_BLOCKS), _MOST_BLOCKS)
    z = target.draw_prior(_BLOCK * blocks, rng)[0]
    earlier = z[:0]
    if (start := run.method.start) is not None:
        start = start[:: math.ceil(len(start) / len(z))]
        earlier = target.space.encode(target.relabel(start), rng)
        z[:ISLANDS] = earlier[-1]
    tempered = temper(target, z, rng, control)
    if tempered is None:
        raise InputError(
            ("prior",),
            "The likelihood overflows wherever this prior has mass. Check that the priors and the "
            "fixed values suit the unit of the data.",
        )
    metropolis, points, acceptance, stages = tempered
    doubled = metropolis.evaluate(np.repeat(earlier, 2, axis=0)) if len(earlier) else points[:0]
    return initial_state(run, metropolis, points, acceptance, doubled), stages
