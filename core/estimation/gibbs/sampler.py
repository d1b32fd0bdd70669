"""Running the chains of either sampler until a stopping rule is met."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from core.arrays import Floats, Ints
from core.compute.control import Control, Span
from core.compute.parallel import map_blocks
from core.estimation.gibbs import coverage
from core.estimation.gibbs.chain import Chain, prior_grids
from core.estimation.gibbs.path import Regimes, empty_history, equations_of
from core.estimation.gibbs.plans import Step, first_steps, plan_of, whole_sweep
from core.estimation.gibbs.prior import priors_of, scalars_with_priors
from core.estimation.gibbs.start import starting_point
from core.estimation.posterior import convergence
from core.estimation.posterior.results import Estimate, Method
from core.model.data import Data
from core.model.family import Family
from core.model.space import Space
from core.model.terms import Prior

WARMUP = 1000  # sweeps, unless the request gives a number
MAX_SWEEPS = 100_000  # of each chain, under `min_ess`
_FIRST_CHECK = 500  # sweeps. Single moves seldom meet the rule sooner
# After a check the run grows by its shortfall and a margin, within limits, as that is noisy.
_MARGIN, _LEAST_GROWTH, _MOST_GROWTH = 1.1, 1.25, 2.0
_TYPICAL_SWEEPS, _TYPICAL_CHECKS = 20 * WARMUP, 8  # only to report progress
_DRAWS_PER_ESS = 10  # that thinning leaves at least
_LEAST_TUNING = 10  # sweeps that a grid can be fitted to
_KEPT_CELLS, _KEPT_DRAWS = 10_000_000, 40_000  # under `min_ess`, a longer run is thinned to these
_TUNINGS = (0.05, 0.15, 0.4, 1.0)  # shares of the warm-up after which the grids are fitted


@dataclass(frozen=True)
class Sampler:
    """A Gibbs sampler. The two differ only in how they draw the mean and variance parameters."""

    name: str
    parameter_steps: Callable[[Space], list[Step]]

    def check(self, family: Family, prior: Mapping[str, Prior]) -> None:
        """Raise InputError for a model that this sampler does not cover. It takes any prior."""
        coverage.check(self.name, family)

    def sample(
        self, family: Family, data: Data, space: Space, method: Method, seed: int, control: Control
    ) -> Estimate:
        """Warm the chains up, and sweep until `method.draws` or the stopping rule is met."""
        steps = whole_sweep(space, self.parameter_steps)
        run = _Run(family, data, space, steps, method, seed, Span(control, 0.0, 0.0))
        warmup = WARMUP if method.warmup is None else method.warmup
        begun = warmup / (warmup + (method.draws or _TYPICAL_SWEEPS))
        run.warm_up(warmup, Span(control, 0.0, begun))
        warmup_work = run.work

        names, sweeps, reached = family.layout.names, 0, begun
        target = method.draws or _FIRST_CHECK
        while True:
            ahead = 1.0 if method.draws else reached + (1 - reached) / _TYPICAL_CHECKS
            run.extend(target - sweeps, Span(control, reached, ahead))
            sweeps, reached = target, ahead
            thinning = 1 if method.draws else _thinning(method, sweeps, len(names))
            draws = run.draws(thinning)
            mixing = convergence.mixing(draws)
            missing = 0.0 if method.draws else convergence.shortfall(mixing, method.min_ess)
            if missing <= 1 or sweeps >= MAX_SWEEPS:
                break
            target = min(
                int(sweeps * np.clip(_MARGIN * missing, _LEAST_GROWTH, _MOST_GROWTH)), MAX_SWEEPS
            )

        remedy = (
            "Ask for more draws"
            if method.draws
            else f"The run stopped at its cap of {MAX_SWEEPS} sweeps a chain. Give it fixed draws"
        ) + ", or set sampler to auto, which mixes far better."
        converged, warnings = convergence.verdict(names, mixing, method.min_ess, remedy)
        accepted = np.sum([chain.state.accepted for chain in run.chains], axis=0)
        return Estimate(
            theta=family.layout.assemble(draws.mean(axis=(0, 1))),
            resolution=family.filter(data).resolutions[-1],
            converged=converged,
            parameters=convergence.summarise(names, draws, mixing),
            draws=draws,
            details={
                "sampler": self.name,
                "chains": method.chains,
                "warmup": warmup,
                "sweeps": sweeps,
                "thinning": thinning,
                "warmup_share": warmup_work / run.work,
                "acceptance": {
                    name: float(accepted[step]) / (sweeps * method.chains)
                    for name, step in first_steps(space, steps).items()
                },
            },
            warnings=warnings,
            smoothed=run.occupancy / (sweeps * method.chains),
        )


def _thinning(method: Method, sweeps: int, parameters: int) -> int:
    kept = min(max(_KEPT_DRAWS, _DRAWS_PER_ESS * method.min_ess), _KEPT_CELLS / max(parameters, 1))
    return math.ceil(method.chains * sweeps / kept)


class _Run:
    """The chains, their relabelled draws, and how often each day was in each regime."""

    def __init__(
        self,
        family: Family,
        data: Data,
        space: Space,
        steps: list[Step],
        method: Method,
        seed: int,
        control: Control,
    ) -> None:
        self.family, self.exchangeable = family, space.exchangeable()
        eq, plan = equations_of(family, data), plan_of(steps)
        priors = priors_of(space, eq)
        history, grids = empty_history(family, eq), prior_grids(scalars_with_priors(space))
        self.chains = []
        for rng in np.random.default_rng(seed).spawn(method.chains):
            theta, regimes = starting_point(family, space, eq, priors, method.start, rng, control)
            self.chains.append(Chain(eq, priors, plan, theta, regimes, history, grids, rng))
        self.occupancy = np.zeros((len(data), family.model.regimes))
        self._draws: list[list[Floats]] = [[] for _ in self.chains]

    @property
    def work(self) -> int:
        return sum(chain.work for chain in self.chains)

    def draws(self, thinning: int) -> Floats:
        return np.stack([np.concatenate(parts)[::thinning] for parts in self._draws])

    def warm_up(self, sweeps: int, control: Control) -> None:
        begun = 0
        for end in [round(share * sweeps) for share in _TUNINGS]:
            if end - begun < _LEAST_TUNING and end < sweeps:
                continue
            seen: list[list[Floats]] = [[] for _ in self.chains]
            span = Span(control, begun / max(sweeps, 1), end / max(sweeps, 1))
            for n, thetas, _ in self._chunks(end - begun, span, "warming up"):
                seen[n].append(thetas)
            for chain, parts in zip(self.chains, seen, strict=True):
                if parts:
                    chain.tune(np.concatenate(parts))
            begun = end

    def extend(self, sweeps: int, control: Control) -> None:
        layout = self.family.layout
        for n, thetas, paths in self._chunks(sweeps, control, "sampling"):
            order = self._calmest_first(thetas)
            self._draws[n].append(layout.report(layout.permute(thetas, order)))
            for label, old in enumerate(order.T.astype(np.int8)):
                self.occupancy[:, label] += (paths == old[:, None]).sum(axis=0)

    def _calmest_first(self, thetas: Floats) -> Ints:
        order = np.tile(np.arange(self.family.model.regimes), (len(thetas), 1))
        if self.exchangeable:
            turbulence = self.family.region(thetas)[1]
            for members in self.exchangeable:
                order[:, members] = np.take(members, turbulence[:, members].argsort(axis=1))
        return order

    def _chunks(
        self, sweeps: int, control: Control, stage: str
    ) -> Iterator[tuple[int, Floats, Regimes]]:
        """Take every chain `sweeps` further, yielding each chain's draws in order."""
        left = np.full(len(self.chains), sweeps)
        behind: list[int] = []
        chunks: dict[int, tuple[Floats, Regimes]] = {}

        def advance(part: slice) -> None:
            for n in behind[part]:
                chunks[n] = self.chains[n].advance(int(left[n]))

        while left.any():
            control.checkpoint(1 - left.mean() / sweeps, stage)
            behind[:] = [n for n in np.argsort(-left).tolist() if left[n]][: control.threads()]
            map_blocks(advance, len(behind), 1, control)
            for n in behind:
                thetas, paths = chunks.pop(n)
                left[n] -= len(thetas)
                if len(thetas):
                    yield n, thetas, paths
