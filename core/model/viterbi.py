"""The most likely path of regimes (Viterbi, 1967).

A *state* is whatever a filter keeps apart on one day: a regime, the last few regimes, or a group of
paths with the same lags. Regime k leads from state c to state targets[t, c, k], or nowhere if that
is negative. A path's probability is proportional to the product of its steps[t, c, k].
"""

import numpy as np

from core.arrays import Floats, Ints
from core.compute.jit import kernel

_LEAST_PAIR = 1e-300  # so that some path is left, whatever rounding has done to the probabilities


class Viterbi:
    """Takes the days in chunks: all of them in order, and then the same ones from last to first.
    Its memory is that of one chunk. Every path starts from state 0."""

    def __init__(self, states: int) -> None:
        self._scores = [np.eye(1, states)[0]]  # of the best path into each state, before each chunk
        self._state: int | None = None

    def forward(self, steps: Floats, targets: Ints) -> None:
        """Both are (days, states, K)."""
        self._scores.append(self._scores[-1].copy())
        _decode(steps, targets, self._scores[-1], 0, np.empty(0, dtype=np.int64))

    def backward(self, steps: Floats, targets: Ints) -> Ints:
        """The regimes (days,), from 0, of the last chunk that has not been given yet."""
        after = self._scores.pop()
        state = int(after.argmax()) if self._state is None else self._state
        regimes = np.empty(len(steps), dtype=np.int64)
        self._state = _decode(steps, targets, self._scores[-1].copy(), state, regimes)
        return regimes


def path_from_pairs(first_day: Floats, pairs: Floats) -> Ints:
    """The regimes (T,), from 0, that maximise P(s[1] | y) Π P(s[t] | s[t-1], y).

    first_day (K,) is P(s[1] = k | y), and pairs (T - 1, K, K) is P(s[t-1] = i, s[t] = k | y). This
    is the most likely path where the regimes are a Markov chain given y, as they are in a hidden
    Markov model. Elsewhere it is that of the Markov chain with the same pairs.
    """
    size = len(first_day)
    if size == 1:
        return np.zeros(len(pairs) + 1, dtype=np.int64)
    steps = np.fmax(np.concatenate([np.tile(first_day, (1, size, 1)), pairs]), _LEAST_PAIR)
    steps /= steps.sum(axis=2, keepdims=True)
    targets, viterbi = np.tile(np.arange(size), (len(steps), size, 1)), Viterbi(size)
    viterbi.forward(steps, targets)
    return viterbi.backward(steps, targets)


@kernel
def _decode(steps: Floats, targets: Ints, scores: Floats, state: int, regimes: Ints) -> int:
    """Move `scores` over the days. Unless `regimes` is empty, fill it with the best path that ends
    in `state`, and return the state that it starts from."""
    days, states, size = steps.shape
    best, came_by = np.empty(states), np.empty((days, states), dtype=np.int64)
    for t in range(days):
        top = 0.0
        for c in range(states):
            best[c], came_by[t, c] = 0.0, 0
        for c in range(states):
            for k in range(size):
                target, score = targets[t, c, k], scores[c] * steps[t, c, k]
                if target >= 0 and score > best[target]:
                    best[target], came_by[t, target] = score, c * size + k
                    top = max(top, score)
        for c in range(states):
            scores[c] = best[c] / top
    for t in range(len(regimes) - 1, -1, -1):
        regimes[t] = came_by[t, state] % size
        state = came_by[t, state] // size
    return state
