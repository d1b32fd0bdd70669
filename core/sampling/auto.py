"""The `auto` sampler: tempering finds the modes, then walkers draw until the rule is met."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from core.arrays import Floats
from core.control import Control, Span
from core.errors import InputError
from core.estimation.results import Estimate, Method
from core.estimation.target import Target
from core.filters.run import TOLERANCE
from core.sampling import convergence
from core.sampling.evidence import evidence
from core.sampling.mixture import Mixture, fit_mixture
from core.sampling.moves import STRIDES, Mover, Population
from core.sampling.tempering import change_resolution, temper
from core.sampling.walkers import Record, Walkers

_WALKERS = 64
_FIRST_DRAWS = 64  # of each walker, which is also the least that a verdict rests on
_MOST_STEPS = 40_000  # of each walker
_MOST_WORK = 3e11  # in the filter's nominal nanoseconds, at the default min_ess
_MOST_TRAINING = 8192
_PROBES = 32


def sample(target: Target, method: Method, rng: Generator, control: Control) -> Estimate:
    mover, points, mixture, stages = _search(target, method, rng, Span(control, 0.0, 0.4))
    resolution, _ = choose_resolution(target, points.theta, mover.resolution)
    ladder = target.filter.ladder
    if resolution == ladder[min(ladder.index(mover.resolution) + 1, len(ladder) - 2)]:
        points = change_resolution(mover, points, resolution, 1.0, method.chains)
    run = _Run(target, method, mover, points, mixture, resolution, Span(control, 0.4, 0.97))
    chains, state, error = run.until_done()

    names = target.layout.names
    theta = target.space.decode(chains.z.reshape(-1, target.space.dimension))[0]
    draws = target.layout.report(theta).reshape(method.chains, len(chains), len(names))
    remedy = (
        "Raise method.draws, or leave it out to run until they converge."
        if method.draws
        else f"The sampler stopped at its cap of {run.most_steps} steps for each walker. Use fewer "
        "regimes, share or fix parameters, tighten the priors, or raise min_ess to lift the cap."
    )
    converged, warnings = convergence.verdict(names, state, method.min_ess, remedy)
    control.checkpoint(0.97, "computing the evidence")
    rates = mover.accepted / np.maximum(mover.tried, 1)
    return Estimate(
        theta=theta.mean(axis=0),
        resolution=run.walkers.resolution,
        converged=converged and error <= TOLERANCE,
        parameters=convergence.summarise(names, draws, state),
        draws=draws,
        criteria=evidence(target, chains, run.mixture, run.walkers.resolution, rng),
        details={
            "sampler": "auto",
            "chains": method.chains,
            "draws": len(chains),
            "walkers": len(run.walkers.points),
            "thinning": run.thin,
            "steps": run.walkers.steps,
            "most_steps": run.most_steps,
            "tempering_stages": stages,
            "likelihood_evaluations": target.evaluations,
            "resolution": run.walkers.resolution,
            "acceptance": {f"stride {s:g}": float(r) for s, r in zip(STRIDES, rates, strict=True)},
        },
        warnings=warnings,
        likelihood_error=error,
    )


def _search(
    target: Target, method: Method, rng: Generator, control: Control
) -> tuple[Mover, Population, Mixture, int]:
    """Temper from an earlier posterior if one is given and still near, or else from the prior."""
    size = target.space.dimension
    count = math.ceil(128 * min(max(size // 2, 3), 16) / method.chains) * method.chains
    start = method.start
    earlier = None if start is None else target.space.encode(target.relabel(start), rng)
    if earlier is not None and len(earlier) >= 10 * size:
        earlier = earlier[:: math.ceil(len(earlier) / _MOST_TRAINING)]
        base = fit_mixture(earlier, _components(len(earlier), size), 8, rng)
        mover = Mover(target, rng, base)
        if found := temper(mover, base.draw(count, rng), method.chains, 4, control):
            return mover, *found
    z = target.draw_prior(count, rng)[0]
    if earlier is not None:
        z[:: count // method.chains] = earlier[-1]
    mover = Mover(target, rng)
    if found := temper(mover, z, method.chains, 1000, control):
        return mover, *found
    raise InputError(
        ("prior",),
        "The likelihood overflows wherever this prior has mass. Check that the priors and the "
        "fixed values suit the unit of the data.",
    )


def choose_resolution(target: Target, theta: Floats, least: str) -> tuple[str, float]:
    """The first rung from `least` on with a safely small error over these draws, and that."""
    bound = target.filter
    probes = theta[np.linspace(0, len(theta) - 1, _PROBES).astype(np.int64)]
    known: dict[str, Floats] = {}
    for resolution in bound.ladder[bound.ladder.index(least) :]:
        finer = bound.finer(resolution)
        if finer is None:
            return resolution, 0.0
        for name in {resolution, finer} - known.keys():
            known[name] = target.log_likelihood(probes, name)
        error = float(np.sqrt(np.mean((known[resolution] - known[finer]) ** 2)))
        if error <= 0.7 * TOLERANCE:
            break
    return resolution, error


def _components(draws: int, size: int) -> int:
    return max(min(draws // (40 * size), 16), 1)


@dataclass
class _Run:
    """Rounds of drawing. The proposal is frozen within a round; one far from the rule is warm-up,
    and teaches the next."""

    target: Target
    method: Method
    mover: Mover
    points: Population
    mixture: Mixture
    resolution: str
    control: Control

    def __post_init__(self) -> None:
        self.thin, self.progress = 2, 0.0
        training = []
        for _ in range(3):
            self.mover.move(self.points, self.mixture, 1.0, 1)
            training.append(self.points.z.copy())
        self._learn(np.concatenate(training), len(self.points))
        chains = self.method.chains
        own = self.mover.rng.permuted(np.arange(len(self.points)).reshape(chains, -1), axis=1)
        chosen = self.points.take(own[:, : math.ceil(_WALKERS / chains)].ravel())
        self.walkers = Walkers(self.mover, chosen, self.resolution)

    @property
    def most_steps(self) -> int:
        bound, walkers = self.target.filter, self.walkers
        cost = bound.cost(self.mover.resolution) + bound.cost(walkers.resolution) / self.thin
        steps = min(_MOST_STEPS, _MOST_WORK / (cost * len(self.target.data) * len(walkers.points)))
        return int(max(steps, 16 * _FIRST_DRAWS) * max(self.method.min_ess / 400, 1))

    def until_done(self) -> tuple[Record, convergence.Mixing, float]:
        method = self.method
        per_chain = len(self.walkers.points) // method.chains
        self._draw(math.ceil((method.warmup or 0) / per_chain) + 3)
        while True:
            if method.draws is None:
                chains, state = self._until_converged()
            else:
                self._restart(self._draw(_FIRST_DRAWS), 1)
                record = self._draw(math.ceil(method.draws / per_chain), last=True)
                chains = record.by_chain(method.chains, method.draws)
                state = self._mixing(chains)
            z = chains.z.reshape(-1, self.target.space.dimension)
            theta = self.target.space.decode(z[:: math.ceil(len(z) / 256)])[0]
            needed, error = choose_resolution(self.target, theta, self.walkers.resolution)
            if needed == self.walkers.resolution:
                return chains, state, error
            self.walkers.retarget(needed)

    def _until_converged(self) -> tuple[Record, convergence.Mixing]:
        method, count = self.method, len(self.walkers.points)
        most_draws = max(2 * _FIRST_DRAWS, math.ceil(6 * method.min_ess / count))
        record = self._draw(max(_FIRST_DRAWS, math.ceil(2 * method.min_ess / count)))
        while True:
            chains = record.by_chain(method.chains)
            state = self._mixing(chains)
            # Ten effective draws from each walker, so that where they started is forgotten.
            short = max(
                convergence.shortfall(state, method.min_ess), 10 * count / state.ess_bulk.min()
            )
            left = self.most_steps - self.walkers.steps
            if short <= 1 or left < 2 * self.thin:
                return chains, state
            if not short < 2.5 and left > 4 * len(record) * self.thin:
                self._restart(record, 2 * len(record) * self.thin / _FIRST_DRAWS)
                record = self._draw(_FIRST_DRAWS)
                continue
            more = (
                len(record) * min(max(1.15 * short - 1, 0.3), 1.5) if short < 1e9 else len(record)
            )
            record = record.extended(self._draw(math.ceil(min(more, left / self.thin))))
            if len(record) > most_draws:
                record, self.thin = record.thinned(2), 2 * self.thin

    def _restart(self, record: Record, least_thin: float) -> None:
        ess = np.nan_to_num(self._mixing(record.by_chain(self.method.chains)).ess_bulk.min(), nan=1)
        z = record.z.reshape(-1, record.z.shape[2])
        if self.method.draws:  # about one effective draw in three
            least_thin = min(self.thin * len(z) / ess / 3, 32)
        self.thin = math.ceil(least_thin)
        self._learn(z[:: math.ceil(len(z) / _MOST_TRAINING)], len(z))

    def _learn(self, z: Floats, distinct: int) -> None:
        components = _components(2 * distinct, z.shape[1])
        self.mixture = fit_mixture(z, components, 6, self.mover.rng, self.mixture)
        self.mover.tune()

    def _draw(self, draws: int, last: bool = False) -> Record:
        start = self.progress
        self.progress = 1.0 if last else start + (1 - start) * (0.3 if draws > 8 else 0.02)
        return self.walkers.run(
            self.mixture, draws, self.thin, Span(self.control, start, self.progress)
        )

    def _mixing(self, chains: Record) -> convergence.Mixing:
        theta = self.target.space.decode(chains.z.reshape(-1, chains.z.shape[2]))[0]
        return convergence.mixing(self.target.layout.report(theta).reshape(*chains.z.shape[:2], -1))
