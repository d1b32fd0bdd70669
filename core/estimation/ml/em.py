"""The EM algorithm (Hamilton, 1990), for the families with a closed filter.

The E step is the smoother. The variances depend on every parameter through the lags, so the M step
is numerical. Squared extrapolation (Varadhan and Roland, 2008) shortens EM's slow last stretch.
"""

import numpy as np

from core.arrays import Floats
from core.compute.control import Control
from core.estimation.ml.search import FINAL_BARRIER, Search
from core.estimation.posterior.bfgs import Effort, Runs, ascend

# An M step need only improve, and each starts from the curvature that the last one learnt.
_M_STEP = Effort(FINAL_BARRIER, tolerance=1e-9, iterations=8)
# EM ends when this many cycles gain less than the tolerance each. One alone can be slow by chance.
_TOLERANCE, _LAST_CYCLES = 1e-6, 3
_MOST_CYCLES = 500  # of three EM steps each
_LEAST_STRETCH = 1.5  # a shorter extrapolation gains too little over the plain steps
_PROGRESS_LEFT = 0.97  # after each cycle, since their number is not known


def expectation_maximisation(
    search: Search, start: Runs, control: Control
) -> tuple[Runs, list[float]]:
    """Iterate w ← argmax E[log p(y, regimes | w') | y, w] from the one run in `start`.

    Also returns the log likelihood at the start and after each cycle.
    """
    coordinates, inverse = search.coordinates, start.inverse_hessian.copy()

    def height(w: Floats) -> float:
        theta, margin = coordinates.decode(w)
        return float((search.objective(theta) + FINAL_BARRIER * np.log(margin))[0])

    def em_step(w: Floats) -> Floats:
        expected = search.target.filter.expectation(coordinates.decode(w)[0][0], control)
        assert expected is not None
        run = Runs.at(w.copy(), inverse)
        ascend(coordinates.decode, expected, run, _M_STEP)
        return run.w

    w, history = start.w, [height(start.w)]
    for cycle in range(_MOST_CYCLES):
        control.checkpoint(1 - _PROGRESS_LEFT**cycle, "expectation maximisation")
        once = em_step(w)
        twice = em_step(once)
        first, second = once - w, twice - 2 * once + w
        stretch = np.linalg.norm(first) / (np.linalg.norm(second) + 1e-300)
        plain, extrapolated = height(twice), twice
        while stretch > _LEAST_STRETCH:
            trial = w + 2 * stretch * first + stretch**2 * second
            if height(trial) > plain:
                extrapolated = trial
                break
            stretch /= 2
        w = em_step(extrapolated)
        history.append(height(w))
        gain = history[-1] - history[-1 - _LAST_CYCLES] if cycle >= _LAST_CYCLES - 1 else np.inf
        if gain < _LAST_CYCLES * _TOLERANCE:
            break
    return Runs(w, inverse, search.objective(coordinates.decode(w)[0]), np.array([gain])), history
