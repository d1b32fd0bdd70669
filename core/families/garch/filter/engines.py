"""Two ways to run a filter at one resolution: in SIMD lanes, or one vector at a time in bins."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from core.arrays import Floats, Ints
from core.compute.simd.lanes import lane_count
from core.families.garch.filter import bins, kernel
from core.families.garch.filter.offsets import DUEKER, FIRST_BRANCH, LOG_DENSITY, SHARES, Shape

LANES = lane_count(np.float64)
_MOST_UNROLLED = 160  # branches times lags; the loops of a larger model pay for themselves


@dataclass(frozen=True)
class Tape:
    """Some days of a block of vectors. Branch arrays are (days, branches, vectors)."""

    log_density: Floats  # (days, vectors)
    predicted: Floats
    mean: Floats
    sd: Floats
    filtered: Floats
    raw: Floats  # what the engine's smoother reads


class Engine(ABC):
    """States are (B, numbers), and are moved on in place. Branch b leads to regime b mod K."""

    block: int  # vectors that share a tape
    tape_rows: int  # numbers on the tape, for each day and vector
    extra_state: tuple[float, ...] = ()

    def __init__(self, shape: Shape) -> None:
        self.shape = shape
        self.components = shape.histories * shape.nodes
        self.branches = shape.regimes * (self.components if shape.rule >= DUEKER else 1)

    @abstractmethod
    def sums(self, coefficients: Floats, states: Floats, y: Floats, x: Floats) -> Floats:
        """(B,): the log likelihood of these days."""

    @abstractmethod
    def densities(self, coefficients: Floats, states: Floats, y: Floats, x: Floats) -> Floats:
        """(B, days)."""

    @abstractmethod
    def record(self, coefficients: Floats, states: Floats, y: Floats, x: Floats) -> Tape:
        """For one block."""

    @abstractmethod
    def smooth(self, tape: Tape, mass: Floats) -> tuple[Floats, Floats]:
        """P(s[t] = k | y), (days, K, vectors), and P(s[t-1] = i, s[t] = k | y), (days, K, K,
        vectors). `mass` (vectors, components) is carried back to before the tape."""

    @property
    @abstractmethod
    def keeps_paths(self) -> bool:
        """Whether each branch joins one component, and these tell more than the last regime."""

    @abstractmethod
    def _targets(self, tape: Tape) -> Ints:
        """(days, branches): the component that each joins, or -1."""

    def trellis(self, tape: Tape, *, first: bool) -> tuple[Floats, Ints]:
        """The steps and targets of `Viterbi` for the tape's first vector, if `keeps_paths`.

        `first` says that the tape starts the sample. The regime before that is summed over, since
        it is no part of the path and leaves no trace in the lags.
        """
        shape = (len(tape.raw), self.components, self.shape.regimes)
        filtered, targets = tape.filtered[..., 0].reshape(shape), self._targets(tape).reshape(shape)
        weights = np.einsum("tck->tc", tape.predicted[..., 0].reshape(shape))[..., None]
        steps = np.divide(filtered, weights, out=np.zeros(shape), where=weights > 0)
        if first:
            steps[0, 0] = filtered[0].sum(axis=0)
            targets[0, 0] = targets[0, filtered[0].argmax(axis=0), np.arange(shape[2])]
        return steps, targets


class LaneEngine(Engine):
    block = LANES

    def __init__(self, shape: Shape, specialise: bool) -> None:
        """`specialise` asks for a kernel of its own, which pays where it is called many times."""
        super().__init__(shape)
        self.specialise = specialise and self.branches * shape.lags <= _MOST_UNROLLED
        self.tape_rows = (
            FIRST_BRANCH + SHARES * self.branches + self.components * shape.regimes * shape.nodes
        )

    def run(
        self, mode: int, coefficients: Floats, states: Floats, y: Floats, x: Floats, tape: Floats
    ) -> Floats:
        each, totals = np.arange(len(states)), np.zeros(len(states))
        if self.specialise:
            kernel.unrolled(self.shape, mode)(coefficients, states, each, y, x, tape, totals)
        else:
            kernel.advance(
                self.shape, mode, coefficients, states, each, each, y, x, tape, totals, states
            )
        return totals

    def sums(self, coefficients: Floats, states: Floats, y: Floats, x: Floats) -> Floats:
        return self.run(kernel.PLAIN, coefficients, states, y, x, np.empty((1, 0, 0, 0), y.dtype))

    def densities(self, coefficients: Floats, states: Floats, y: Floats, x: Floats) -> Floats:
        tape = np.empty((-(-len(states) // LANES), len(y), 1, LANES))
        self.run(kernel.DENSITIES, coefficients, states, y, x, tape)
        return tape[:, :, 0].transpose(0, 2, 1).reshape(-1, len(y))[: len(states)]

    def record(self, coefficients: Floats, states: Floats, y: Floats, x: Floats) -> Tape:
        raw = np.empty((len(y), self.tape_rows, LANES))
        self.run(kernel.FULL, coefficients, states, y, x, raw[None])
        used = raw[:, : FIRST_BRANCH + SHARES * self.branches, : len(states)]
        predicted, mean, sd, filtered = np.split(used[:, FIRST_BRANCH:], SHARES, axis=1)
        return Tape(used[:, LOG_DENSITY], predicted, mean, sd, filtered, raw)

    def flows(self, tape: Tape, mass: Floats) -> tuple[Floats, Floats]:
        """As `smooth` for every lane, with pairs of a component and a regime: (days, components K,
        lanes)."""
        lanes, days = np.zeros((self.components, LANES)), len(tape.raw)
        lanes[:, : len(mass)] = mass.T
        smoothed = np.empty((days, self.shape.regimes, LANES))
        flows = np.empty((days, self.components * self.shape.regimes, LANES))
        kernel.smooth(self.shape, tape.raw, lanes, smoothed, flows)
        mass[:] = lanes.T[: len(mass)]
        return smoothed, flows

    def smooth(self, tape: Tape, mass: Floats) -> tuple[Floats, Floats]:
        size, (smoothed, flows) = self.shape.regimes, self.flows(tape, mass)
        if self.components > size:
            flows = flows.reshape(len(flows), -1, size, self.shape.nodes, size * LANES)
            flows = np.einsum("toinx->tix", flows)
        return smoothed[..., : len(mass)], flows.reshape(-1, size, size, LANES)[..., : len(mass)]

    @property
    def keeps_paths(self) -> bool:
        return self.shape.nodes == 1 and self.components > self.shape.regimes

    def _targets(self, tape: Tape) -> Ints:
        return np.tile(np.arange(self.branches) % self.components, (len(tape.raw), 1))


class BinEngine(Engine):
    block = 1

    def __init__(self, shape: Shape) -> None:
        super().__init__(shape)
        self.tape_rows = (SHARES + 1) * self.branches
        self.extra_state = (bins.FINEST,) * shape.regimes

    def sums(self, coefficients: Floats, states: Floats, y: Floats, x: Floats) -> Floats:
        return self.densities(coefficients, states, y.astype(float), x.astype(float)).sum(axis=1)

    def densities(self, coefficients: Floats, states: Floats, y: Floats, x: Floats) -> Floats:
        densities = np.empty((len(states), len(y)))
        for vector, state, out in zip(coefficients, states, densities, strict=True):
            bins.advance(self.shape, vector, state, y, x, out, np.empty((0, 0, 0)))
        return densities

    def record(self, coefficients: Floats, states: Floats, y: Floats, x: Floats) -> Tape:
        densities, raw = np.empty(len(y)), np.empty((len(y), SHARES + 1, self.branches))
        bins.advance(self.shape, coefficients[0], states[0], y, x, densities, raw)
        predicted, mean, sd, filtered = (raw[:, row, :, None] for row in range(SHARES))
        return Tape(densities[:, None], predicted, mean, sd, filtered, raw)

    def smooth(self, tape: Tape, mass: Floats) -> tuple[Floats, Floats]:
        pairs = np.zeros((len(tape.raw), self.shape.regimes, self.shape.regimes))
        bins.smooth(self.shape, tape.raw, mass[0], pairs)
        return pairs.sum(axis=1)[..., None], pairs[..., None]

    @property
    def keeps_paths(self) -> bool:
        return True

    def _targets(self, tape: Tape) -> Ints:
        return tape.raw[:, SHARES].astype(np.int64)
