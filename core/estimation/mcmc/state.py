"""What the sampler's phases are given, and the one state that they pass on."""

import math
from dataclasses import dataclass, field

from numpy.random import Generator

from core.arrays import Floats
from core.compute.control import Control
from core.estimation.mcmc.metropolis import Acceptance, Metropolis
from core.estimation.mcmc.modes import ImportanceSample
from core.estimation.mcmc.population import ISLANDS
from core.estimation.mcmc.proposal.cross_fitted import Proposal
from core.estimation.posterior.convergence import Mixing
from core.estimation.posterior.results import Method
from core.estimation.posterior.target import Target

LEAST_DRAWS = 32  # of each walker, so that a trend within a round can be seen
_DRAWS_PER_ESS = 2  # the thinning aims at kept draws that are about half independent


@dataclass(frozen=True)
class Run:
    """What stays the same through a fit."""

    target: Target
    method: Method
    rng: Generator
    control: Control

    def walker_count(self, about: int) -> int:
        """The nearest number of walkers that the islands and the chains share evenly."""
        unit = math.lcm(ISLANDS, self.method.chains)
        return unit * max(round(about / unit), 1)

    def round_length(self, walkers: int) -> int:
        """How many draws of each walker a new round keeps."""
        return max(LEAST_DRAWS, math.ceil(_DRAWS_PER_ESS * self.method.min_ess / walkers))


@dataclass(frozen=True)
class Diagnosis:
    """What the check phase found in the kept draws."""

    chains: Floats  # (chains, draws, columns): each chain is several walkers, end to end
    mixing: Mixing
    drifts: bool  # whether the walkers' later draws differ from their earlier ones
    misses_mode: bool  # whether the draws lack a mode that the search found
    shortfall: float  # about how many times longer the run must be; at most 1 is enough
    steps_left: int  # for each walker, under the cap

    @property
    def in_equilibrium(self) -> bool:
        """If not, more draws cannot mend the round, and a new one must begin."""
        return not (self.drifts or self.misses_mode)


@dataclass(frozen=True)
class State:
    """All that the sampler knows. A phase returns a new one, and writes into no array of the old.

    The walkers step by `metropolis`, whose likelihood may be a cheap surrogate. Their draws follow
    the posterior at `resolution` all the same: see `walkers.py`.
    """

    metropolis: Metropolis
    walkers: Floats  # a population (W, columns), with the likelihood of `metropolis`
    resolution: str
    log_likelihood: Floats  # (W,) of the walkers, at `resolution`
    thinning: int  # steps for each draw
    steps: int = 0  # of each walker, so far
    progress: float = 0.0  # from 0 to 1, only to report
    candidates: ImportanceSample | None = None  # of modes that only the optimiser found

    # What the proposal and the surrogate's correction are adapted to.
    adaptation_sample: Floats | None = None  # (n, 2, columns): a point of each half, side by side
    recent_draws: tuple[Floats, ...] = ()  # each (W, n, columns), since the last adaptation
    adapted_at: int = 0  # `steps` at that adaptation
    acceptance: Acceptance = field(default_factory=Acceptance)  # since then
    comparisons: tuple[Floats, ...] = ()  # each (n, D + 2): z, its fine and its coarse likelihood

    # The present round.
    kept: Floats | None = None  # (W, n, columns), with the likelihood at `resolution`
    held_out: Proposal = field(default_factory=Proposal)  # fitted to none of `kept`
    diagnosis: Diagnosis | None = None  # from the last check
    planned_resolution: str | None = None  # in a pilot run on the surrogate: the one to follow it
    likelihood_error: float | None = None  # of `kept`, once no finer resolution is needed
